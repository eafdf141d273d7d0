//! What the two convergence studies share: the row that each run gives, and how the run is timed.
//!
//! Both studies have one member, with no inputs. Errors are L2 norms over the span, as in the paper.

use super::probe::BackEndProbe;
use crate::{
    base::error::Result,
    method::{Method, Stepping},
    model::System,
    problem::{Problem, Progress, Record, Tracking},
};
use indexmap::IndexMap;
use serde::Serialize;
use std::time::{Duration, Instant};

/// An error gives a dependable order only if it is more than this many times its estimated round-off. Round-off is then
/// at most 1% of it.
pub const CLEARANCE: f64 = 100.0;
/// A run is repeated for this long and the quickest counts, since a single short run is mostly noise.
const TIMING: Duration = Duration::from_millis(10);

/// The error of the solution or of one invariant, in one run.
#[derive(Debug, Clone, Copy, Default, Serialize)]
pub struct MeasuredError {
    /// There is none if the member failed, or the invariant was undefined. With equal steps, a member that an event stopped
    /// has none for the solution.
    pub l2: Option<f64>,
    /// The order of convergence from the previous row's steps to this row's.
    pub order: Option<f64>,
    /// Whether the error is so near round-off that the order is spoilt.
    pub round_off: bool,
}

/// One run of a study.
#[derive(Debug, Clone, Serialize)]
pub struct Row {
    pub method: Method,
    /// Under step control, this is the average step.
    pub dt: f64,
    pub steps: u32,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rtol: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rejected: Option<u64>,
    pub status: &'static str,
    /// Whether the reference finished the run in the kernel's place.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub on_reference: bool,
    /// The time of the integration alone, with drift measured at every step.
    pub seconds: f64,
    pub solution: MeasuredError,
    pub invariants: IndexMap<String, MeasuredError>,
}

impl Row {
    /// The row of a finished member. It has the norms of the drifts, and no error of the solution and no orders yet.
    pub(super) fn of(member: &Record, seconds: f64) -> Self {
        let problem = member.problem;
        let steps = match problem.stepping.equal_steps() {
            Some(steps) => steps.count,
            None => member.steps() as u32,
        };
        let dt = match problem.stepping.equal_steps() {
            Some(steps) => steps.dt(),
            None => (member.t_final() - problem.span().t_start) / f64::from(steps.max(1)),
        };
        let mut invariants = IndexMap::new();
        for (invariant, name) in problem.system.model.invariants().enumerate() {
            let l2 = member.drift(invariant).map(|drift| drift.l2);
            invariants.insert(name.to_owned(), MeasuredError { l2, ..MeasuredError::default() });
        }
        let control = problem.stepping.control();
        Self {
            method: problem.method,
            dt,
            steps,
            rtol: control.map(|control| control.rtol),
            rejected: control.map(|_| member.rejected()),
            status: member.status().name(),
            on_reference: member.progress.has(Progress::CARRIED),
            seconds,
            solution: MeasuredError::default(),
            invariants,
        }
    }

    /// The error of the solution and then those of the invariants, each with its name.
    pub fn errors(&self) -> impl Iterator<Item = (&str, &MeasuredError)> {
        let of_invariants = self.invariants.iter().map(|(name, error)| (name.as_str(), error));
        [("solution", &self.solution)].into_iter().chain(of_invariants)
    }

    fn errors_mut(&mut self) -> impl Iterator<Item = &mut MeasuredError> {
        [&mut self.solution].into_iter().chain(self.invariants.values_mut())
    }

    /// Enters the orders. `order_of` gets the factor by which an error has fallen since the `previous` row.
    pub(super) fn measure_orders(&mut self, previous: &Self, order_of: impl Fn(f64) -> f64) {
        for (error, (_, earlier)) in self.errors_mut().zip(previous.errors()) {
            if let (Some(earlier), Some(l2)) = (earlier.l2, error.l2) {
                let order = order_of(earlier / l2);
                error.order = order.is_finite().then_some(order);
            }
        }
    }

    /// Marks the errors that are near round-off. `least_clear` gets an error's response, and returns the least error
    /// that is clear of it.
    pub(super) fn mark_round_off(&mut self, responses: &Responses, least_clear: impl Fn(f64) -> f64) {
        let responses = [&responses.solution].into_iter().chain(&responses.invariants);
        for (error, &response) in self.errors_mut().zip(responses) {
            error.round_off = error.l2.is_some_and(|l2| l2 <= least_clear(response));
        }
    }
}

/// For the solution and for each invariant, the error that one rounding causes, in units of the precision's epsilon.
/// The numbers are sums of squares while they are gathered, and L2 norms after `into_norms`.
pub struct Responses {
    pub solution: f64,
    invariants: Vec<f64>,
}

impl Responses {
    pub fn zero(system: &System) -> Self {
        Self { solution: 0.0, invariants: vec![0.0; system.invariants()] }
    }

    /// Adds the squared size of each invariant's terms at these states, with this weight.
    pub fn add_invariants(&mut self, system: &System, states: &[f64], weight: f64) {
        for (invariant, sum) in self.invariants.iter_mut().enumerate() {
            *sum += weight * system.round_off(invariant, states, &[]).powi(2);
        }
    }

    /// Turns each sum of squares into a norm.
    pub fn into_norms(self, norm_of: impl Fn(f64) -> f64) -> Self {
        Self { solution: norm_of(self.solution), invariants: self.invariants.into_iter().map(norm_of).collect() }
    }
}

/// How many roundings those of this many steps add up to. They add up as a random walk does, and a step's own is taken
/// as a tenth of one.
pub fn accumulated_roundings(steps: u32) -> f64 {
    (0.1 * f64::from(steps).sqrt()).max(1.0)
}

/// The squared distance between the user's own states in two vectors.
pub fn squared_distance(system: &System, exact: &[f64], found: &[f64]) -> f64 {
    exact[..system.own_states()].iter().zip(found).map(|(exact, found)| (exact - found).powi(2)).sum()
}

/// The problem of one run of a study, in which drift is measured at every step.
pub fn problem_of_run(system: &System, method: Method, stepping: Stepping) -> Result<Problem> {
    Problem::new(system.clone(), method, stepping, Tracking { monitor_every: 1, ..Tracking::default() })
}

/// Runs the probe over the span a few times, and returns the seconds of the quickest run. The probe is left at the end.
pub fn time_runs(probe: &mut BackEndProbe) -> Result<f64> {
    probe.prepare()?;
    let began = Instant::now();
    let mut quickest = Duration::MAX;
    loop {
        let started = Instant::now();
        probe.restart();
        probe.run_to_end()?;
        quickest = quickest.min(started.elapsed());
        if began.elapsed() >= TIMING {
            return Ok(quickest.as_secs_f64());
        }
    }
}
