//! Integrates ensembles of ODEs on any GPU or CPU, and shows how well their invariants hold.
//!
//! A [`Model`] and an [`Ensemble`] make a [`Sweep`]. Running it gives a [`Summary`], and
//! [`Sweep::run_with`] also shows each [`Member`] as it streams past. [`Sweep::collect`] gives the [`Results`] as arrays,
//! and takes a [`Monitor`] for progress and cancellation.
//!
//! ```
//! use driftgrid::{Ensemble, Method, Model, Sweep};
//!
//! let model = Model::open("lv-bihamiltonian")?;
//! let ensemble = Ensemble::new().grid("u1", 0.5, 1.5, 16).grid("u2", 1.4, 2.4, 16);
//! let sweep = Sweep::new(model, ensemble).span(0.0, 100.0).dt(0.1).method(Method::sdc(7, 6));
//! let summary = sweep.run_with(|member| println!("{}: {:?}", member.index(), member.state()))?;
//!
//! assert!(summary.passed() && summary.warnings.is_empty());
//! let worst = summary.invariant("H1").and_then(|h| h.max.max);
//! assert!(worst.is_some_and(|drift| drift < 1e-11));
//! # Ok::<(), driftgrid::Error>(())
//! ```
//!
//! The library prints nothing: whatever a user should know is in [`Summary::warnings`]. Mesa's
//! drivers do print on a headless Linux machine, unless `XDG_RUNTIME_DIR` is set to some path.
//! If a GPU is lost, wgpu panics. The library catches the panic and tries again, but leaves the panic
//! hook alone, so the program's hook still sees it.
//!
//! The default feature `cli` builds the command. Turn it off to do without clap and its kin.

// Merging, importing and the other studies are reached only through the command so far.
#![cfg_attr(not(feature = "cli"), allow(dead_code, unused_imports))]

mod analysis;
mod backend;
mod base;
#[cfg(feature = "cli")]
#[doc(hidden)]
#[allow(missing_docs)]
pub mod binding;
#[cfg(feature = "cli")]
mod cli;
mod ensemble;
#[cfg(fuzzing)]
pub mod fuzzing;
mod kernel;
mod method;
mod model;
mod problem;
mod report;
mod results;
mod settings;
mod store;
mod sweep;
mod table;
mod tape;

pub use analysis::{audit::Accuracy, check::Agreement, sketch::Statistics};
pub use backend::Backend;
pub use base::{
    error::{Error, ErrorKind, Result},
    notes::{Monitor, Note},
    warning::WarningKind,
};
/// The command's entry point, for `main.rs` and the Python package. It is no part of the library's interface.
#[cfg(feature = "cli")]
#[doc(hidden)]
pub use cli::main as command_line;
pub use ensemble::{Ensemble, Sampling};
pub use method::{Corrector, Family, Method, Tuning};
pub use model::Model;
pub use problem::{Drift, Period, Precision, Regime, StateRange, Status};
pub use results::{
    Arrays, BudgetSummary, Column, Columns, ControlSummary, InvariantSummary, Member, Seconds, StatusCounts, Summary,
    Trajectories,
};
pub use settings::Sweep;
pub use sweep::Results;
pub use table::{Decimal, Delimiter};
