//! Integrates ensembles of quadratic ODEs on any GPU or CPU, and shows how well their invariants hold.
//!
//! A [`Model`] and an [`Ensemble`] make a [`Sweep`]. Running it gives a [`Summary`], and
//! [`Sweep::run_with`] also shows each [`Member`] as it streams past.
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
//! assert!(summary.invariant("H1").and_then(|h| h.max.max) < Some(1e-11));
//! # Ok::<(), driftgrid::Error>(())
//! ```
//!
//! The library prints nothing: whatever a user should know is in [`Summary::warnings`]. Mesa's
//! drivers do print on a headless Linux machine, unless `XDG_RUNTIME_DIR` is set to some path.

mod analysis;
mod backend;
mod base;
mod cli;
mod ensemble;
#[cfg(fuzzing)]
pub mod fuzzing;
mod method;
mod model;
mod output;
mod problem;
mod sweep;
mod table;
mod tape;

pub use analysis::{check::Agreement, sketch::Statistics};
pub use backend::{Backend, Drift, Member, Period, Precision, StateRange, Status};
pub use base::error::{Error, ErrorKind, Result};
/// The command's entry point, for `main.rs`. It is no part of the library's interface.
#[doc(hidden)]
pub use cli::main as command_line;
pub use ensemble::{Ensemble, Sampling};
pub use method::{Corrector, Method};
pub use model::Model;
pub use output::summary::{InvariantSummary, Seconds, StatusCounts, Summary};
pub use sweep::Sweep;
