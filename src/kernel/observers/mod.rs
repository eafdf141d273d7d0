//! What a kernel keeps track of along a trajectory. Each file has a counterpart in `reference/observers`.

mod coordinates;
mod drift;
mod local_error;
mod lyapunov;
pub mod observer;
mod period;
mod range;
mod regime;
mod rest;
mod returns;
mod section;

use crate::problem::{Feature, Problem};
use observer::Observer;

/// The observer that fills in a feature's cells. Some observers also fill in those of the features that they rest on.
fn of_feature(feature: Feature) -> Option<&'static dyn Observer> {
    match feature {
        Feature::Drift => Some(&drift::Drift),
        Feature::Range => Some(&range::Range),
        Feature::Period => Some(&period::Period),
        Feature::LocalError => Some(&local_error::LocalError),
        Feature::Lyapunov => Some(&lyapunov::Lyapunov),
        Feature::Rest => Some(&rest::Rest),
        Feature::Regime => Some(&regime::Regime),
        _ => None,
    }
}

/// The problem's observers, in the order of the record. They see each step in that order, so one may read the cells of
/// those before it.
pub fn of(problem: &Problem) -> Vec<&'static dyn Observer> {
    Feature::ALL.into_iter().filter(|&feature| problem.layout.has(feature)).filter_map(of_feature).collect()
}
