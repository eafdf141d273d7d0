//! What is learnt from members' records.
//!
//! - Statistics of a whole ensemble: `tally`, `sketch`, `distribution`, `outliers`, `maps` and `scatter`.
//! - Whether a run can be trusted: `check` holds a kernel against the reference, and `audit` holds the answer against a
//!   much more accurate one. `compare` lines up two records for both.
//! - Settings that the user has left open: `pilot`, and `budget` for the passes of `--max-drift`.
//! - Studies of one member: `converge` and `tolerances`, which share `study` and the `exact` solution; and `orbit`.
//! - Invariants: `conservation` and `discover`.
//!
//! Whatever needs a side run of a few members makes it with a `probe`.

pub mod audit;
pub mod budget;
pub mod check;
mod compare;
pub mod conservation;
pub mod converge;
pub mod discover;
pub mod distribution;
mod exact;
pub mod maps;
pub mod orbit;
pub mod outliers;
pub mod pilot;
mod probe;
pub mod scatter;
pub mod sketch;
pub mod stall;
mod study;
pub mod tally;
mod taylor;
pub mod tolerances;
