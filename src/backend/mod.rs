//! Back ends turn batches of members into records.
//!
//! The host has one call, `Integrator::advance`, which takes a `Batch` towards its `Stops`.
//!
//! The reference decides whether a member has failed. At a step that looks wrong (a small pivot, a negative density, a huge
//! state) a kernel leaves the member at its last good state, and the reference takes over from there. So statuses mean the same
//! everywhere, and kernels need no pivoting.

mod auto;
mod batch;
mod cache;
mod choice;
pub(crate) mod cpu;
mod fast_path;
pub(crate) mod gpu;
mod handover;
mod integrator;
mod kept;
mod log;
mod members;
mod passes;
mod placing;
pub(crate) mod reference;
mod saved;
mod stops;
#[cfg(test)]
mod tests;

pub(crate) use auto::Workload;
pub(crate) use batch::Batch;
pub use choice::Backend;
pub(crate) use choice::{DeviceTime, Placement, Request};
use fast_path::{FastPath, Quota};
pub(crate) use integrator::{Allowance, Integrator};
pub(crate) use kept::{KeptRecord, StoredProgress};
pub(crate) use log::{EventLog, LOG_BYTES, LOG_ROWS, LoggedEvent};
use members::{MemberMut, OpenBatch};
pub(crate) use passes::Retry;
pub(crate) use placing::thread_pool;
pub(crate) use saved::SavedStates;
pub(crate) use stops::Stops;
