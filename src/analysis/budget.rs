//! A drift budget, which `--max-drift` sets: whether it makes sense, and which members must run again to meet it.
//!
//! The sweep itself is pass 0. Each later pass runs some members again with half the step, or a quarter of the
//! tolerance.

use super::{conservation::broken_invariants, probe::InputRows};
use crate::{
    backend::{Batch, Retry},
    base::{
        error::{Result, refuse},
        flags::{DT, MAX_DRIFT, PRECISION},
        message, text,
    },
    ensemble::Members,
    method::{Saves, Stepping},
    problem::{Precision, Progress, Record, Status},
};

/// A budget and its pilot look at the ensemble's corners, and at this many members from all over it. More would cost
/// the pilot work, and fewer would leave more members to run again.
pub const PILOT_MEMBERS: u64 = 48;
/// The last pass of a member whose drift is more than the budget. Equal steps are then 256 times as many.
const LAST_PASS: u16 = 8;
/// The last pass of a member that has failed. It comes sooner, since the solution itself may have a pole.
const LAST_PASS_AFTER_FAILURE: u16 = 3;
/// A pass has clearly helped if it leaves less than this share of the drift. Round-off alone scatters a drift a little.
const CLEAR_GAIN: f64 = 0.9;

/// A bound on drift that makes sense for an ensemble.
#[derive(Debug, Clone, Copy)]
pub struct Budget {
    pub max_drift: f64,
    /// The largest size of an invariant's terms at the start. Times a precision's epsilon, it is that invariant's
    /// round-off.
    pub size_of_terms: f64,
}

impl Budget {
    /// Refuses a budget that no step could meet.
    pub fn new(members: &Members, max_drift: f64) -> Result<Self> {
        let system = &members.system;
        if !(max_drift.is_finite() && max_drift > 0.0) {
            refuse!("{MAX_DRIFT} is {}, and must be a finite number above 0", text::number(max_drift));
        }
        if system.invariants() == 0 {
            refuse!(
                "{MAX_DRIFT} needs an invariant, and the model declares none. `driftgrid invariants` may find one to add; otherwise set {DT}"
            );
        }
        let indices = members.representatives(PILOT_MEMBERS);
        if let Some(broken) = broken_invariants(members, &indices)?.first() {
            refuse!("no step can meet {MAX_DRIFT}: {}", broken.warning.marked());
        }

        let mut sizes = Vec::new();
        for inputs in InputRows::of(members, &indices)?.rows() {
            let start = system.start(inputs);
            sizes.extend((0..system.invariants()).map(|invariant| system.round_off(invariant, &start, inputs)));
        }
        let Some(size_of_terms) = sizes.into_iter().filter(|size| size.is_finite()).reduce(f64::max) else {
            refuse!(
                "{MAX_DRIFT} needs an invariant, and each is undefined at the start of every member tried. Set {DT} instead"
            );
        };
        Ok(Self { max_drift, size_of_terms })
    }

    /// Refuses a budget that the precision cannot even measure.
    pub fn validate(self, precision: Precision) -> Result<()> {
        /// The message suggests a budget of this many roundings, since roundings add up over the steps.
        const SUGGESTED_ROUNDINGS: f64 = 30.0;
        let floor = self.size_of_terms * precision.epsilon();
        if self.max_drift < floor {
            let named = if precision.is_narrow() { precision } else { Precision::F64 };
            let or_finer = if precision.is_narrow() { format!(", or use a finer {PRECISION}") } else { String::new() };
            refuse!(
                "{} is under the round-off of {named}, which is about {floor:.0e} for these invariants. Allow at least {:.0e}{or_finer}",
                message::with_value(MAX_DRIFT, format_args!("{:e}", self.max_drift)),
                SUGGESTED_ROUNDINGS * floor
            );
        }
        Ok(())
    }
}

/// The largest drift of any invariant; 0 if the member has none.
pub fn worst_drift(member: &Record) -> f64 {
    let drifts = (0..member.problem.system.invariants()).filter_map(|invariant| member.drift(invariant));
    drifts.map(|drift| drift.max).fold(0.0, f64::max)
}

/// The drift that one rounding of each operation may give a member.
fn one_rounding(member: &Record, precision: Precision) -> f64 {
    let system = &member.problem.system;
    let sizes = (0..system.invariants()).map(|invariant| system.round_off(invariant, member.state(), member.inputs));
    sizes.fold(0.0, f64::max) * precision.epsilon()
}

/// The drift that round-off alone gives a member if its errors are random: one rounding of the invariant, and a random
/// walk of the steps.
pub fn round_off(member: &Record, precision: Precision) -> f64 {
    /// A step's error is taken to be `one_rounding` divided by this. An estimate that is too high would deny a member a
    /// pass that could help.
    const STEP_DIVISOR: f64 = 16.0;
    one_rounding(member, precision) * (1.0 + (member.steps() as f64).sqrt() / STEP_DIVISOR)
}

/// Whether round-off could explain the member's drift, if the errors of all steps had one sign. Near an equilibrium
/// they do.
pub fn may_be_round_off(member: &Record, precision: Precision) -> bool {
    worst_drift(member) <= one_rounding(member, precision) * (1.0 + member.steps() as f64)
}

/// Whether a member's `latest` pass has less than `share` times the drift of its `best` pass before. Anything beats a
/// failure.
fn beats(latest: &Record, best: &Record, share: f64) -> bool {
    best.failed() || (!latest.failed() && worst_drift(latest) < share * worst_drift(best))
}

/// Whether a member's `latest` pass, beside its `best` before, gives hope for another pass.
fn gives_hope(latest: &Record, best: &Record, precision: Precision) -> bool {
    // A drift that is far more than round-off may not fall until the step is short enough, so one pass without gain is
    // forgiven.
    let follows_best = latest.problem.pass == best.problem.pass + 1;
    beats(latest, best, CLEAR_GAIN) || (follows_best && !may_be_round_off(latest, precision))
}

/// Whether a member needs another pass, and could gain from one with the `next` stepping.
fn needs_pass(member: &Record, next: &Stepping, max_drift: f64, precision: Precision) -> bool {
    let pass = member.problem.pass;
    let control = member.problem.stepping.control();
    match member.status() {
        Status::Ok | Status::Stopped => {
            let can_be_finer = match (control, next.control()) {
                (Some(now), Some(next)) => next.rtol < now.rtol && next.rtol >= precision.least_tolerance(),
                _ => true,
            };
            let drift = worst_drift(member);
            pass < LAST_PASS && can_be_finer && drift > max_drift && drift > round_off(member, precision)
        }
        // Step control has already tried shorter steps on a member that failed.
        Status::Diverged | Status::Negative => control.is_none() && pass < LAST_PASS_AFTER_FAILURE,
        Status::Stalled => false,
    }
}

/// Decides what follows a pass over a batch. That pass is the batch's own, or else the retry that has `finished`. Each
/// member's best result is kept in the batch. Returns the next pass, if some members have more drift than `max_drift`
/// and may yet meet it.
pub fn next_pass(
    batch: &mut Batch,
    finished: Option<Retry>,
    max_drift: f64,
    precision: Precision,
    saves: Option<&Saves>,
) -> Option<Retry> {
    let pass = finished.as_ref().map_or(0, |retry| retry.batch.problem.pass) + 1;
    let stepping = batch.problem.stepping.in_pass(pass);
    let needs_next = |member: &Record| stepping.is_some_and(|next| needs_pass(member, &next, max_drift, precision));
    let mut places = Vec::new();
    if let Some(retry) = finished {
        for (place_in_retry, &place) in retry.places.iter().enumerate() {
            let latest = retry.batch.record(place_in_retry);
            let best = batch.record(place);
            if gives_hope(&latest, &best, precision) && needs_next(&latest) {
                places.push(place);
            }
            if beats(&latest, &best, 1.0) {
                batch.copy_member(place, &retry.batch, place_in_retry);
            } else {
                batch.progress[place].flags |= Progress::KEPT_EARLIER_PASS;
            }
        }
    } else {
        places.extend((0..batch.len()).filter(|&place| needs_next(&batch.record(place))));
    }
    if places.is_empty() { None } else { batch.retry(places, pass, saves) }
}
