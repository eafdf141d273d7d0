//! A drift budget: whether it makes sense, and which members must run again to meet it.

use crate::{
    backend::{Batch, Retry},
    base::{
        error::{Result, refuse},
        text,
    },
    ensemble::Members,
    method::{Saves, Stepping},
    problem::{Precision, Progress, Record, Status},
};

/// The members whose invariants are looked at: the corners, and this many from all over the ensemble.
pub const PILOT_MEMBERS: u64 = 48;
/// Halvings of the step for a member over the budget, and for one that failed and may have a pole.
const HALVINGS: [u16; 2] = [8, 3];

/// The largest drift of any invariant; 0 if the member has none.
pub fn worst_drift(member: &Record) -> f64 {
    (0..member.problem.system.invariants())
        .filter_map(|index| member.drift(index))
        .fold(0.0, |most, drift| drift.max.max(most))
}

/// The drift that one rounding of each operation may give a member.
fn one_rounding(member: &Record, precision: Precision) -> f64 {
    let system = &member.problem.system;
    let sizes = (0..system.invariants()).map(|index| system.round_off(index, member.state(), member.inputs));
    sizes.fold(0.0, f64::max) * precision.epsilon()
}

/// The drift that round-off alone gives a member, if its errors are random.
pub fn round_off(member: &Record, precision: Precision) -> f64 {
    one_rounding(member, precision) * (1.0 + (member.steps() as f64).sqrt() / 16.0)
}

/// Whether round-off could explain the drift, if its errors all had one sign. They do near an equilibrium.
pub fn may_be_round_off(member: &Record, precision: Precision) -> bool {
    worst_drift(member) <= one_rounding(member, precision) * (1.0 + member.steps() as f64)
}

/// Whether the `latest` pass of a member has beaten the `best` before it, and whether another one may yet help.
fn judge_pass(latest: &Record, best: &Record, precision: Precision) -> (bool, bool) {
    let gain = |share: f64| best.failed() || (!latest.failed() && worst_drift(latest) < share * worst_drift(best));
    // A drift far over round-off may not fall until the step is short enough, so it gets a second try.
    let second_try = latest.problem.pass == best.problem.pass + 1 && !may_be_round_off(latest, precision);
    (gain(1.0), gain(0.9) || second_try)
}

/// Whether the `next` pass could help this member.
fn needs_retry(member: &Record, next: &Stepping, budget: f64, precision: Precision) -> bool {
    let (pass, controls) = (member.problem.pass, member.problem.stepping.control().zip(next.control()));
    match member.status() {
        Status::Ok | Status::Stopped => {
            pass < HALVINGS[0]
                && controls.is_none_or(|(now, next)| next.rtol < now.rtol && next.rtol >= precision.least_tolerance())
                && worst_drift(member) > budget
                && worst_drift(member) > round_off(member, precision)
        }
        Status::Stalled => false,
        // Step control has already tried shorter steps.
        _ => controls.is_none() && pass < HALVINGS[1],
    }
}

/// Follows a pass over a batch: its first, or the retry that has `finished`. Keeps each member's best result in the batch, and
/// returns the next pass, of the members that have more drift than `max_drift` and may yet meet it.
pub fn next_pass(
    batch: &mut Batch,
    finished: Option<Retry>,
    max_drift: f64,
    precision: Precision,
    saves: Option<&Saves>,
) -> Option<Retry> {
    let pass = finished.as_ref().map_or(0, |retry| retry.batch.problem.pass) + 1;
    let next = batch.problem.stepping.in_pass(pass);
    let wants_next = |member: &Record| next.is_some_and(|next| needs_retry(member, &next, max_drift, precision));
    let mut again = Vec::new();
    if let Some(retry) = finished {
        for (retry_place, &place) in retry.places.iter().enumerate() {
            let latest = retry.batch.record(retry_place);
            let (is_better, may_help) = judge_pass(&latest, &batch.record(place), precision);
            if may_help && wants_next(&latest) {
                again.push(place);
            }
            if is_better {
                batch.copy_member(place, &retry.batch, retry_place);
            } else {
                batch.progress[place].flags |= Progress::KEPT_EARLIER_PASS;
            }
        }
    } else {
        again.extend((0..batch.len()).filter(|&place| wants_next(&batch.record(place))));
    }
    if again.is_empty() { None } else { batch.retry(again, pass, saves) }
}

/// A bound on drift that makes sense for an ensemble.
#[derive(Debug, Clone, Copy)]
pub struct Budget {
    pub max_drift: f64,
    /// How much the invariants are off at the start, in units of one operation's round-off.
    pub round_off: f64,
}

impl Budget {
    pub fn new(members: &Members, max_drift: f64) -> Result<Self> {
        let system = &members.system;
        if !(max_drift.is_finite() && max_drift > 0.0) {
            refuse!("--max-drift is {}, and must be a finite number above 0", text::number(max_drift));
        }
        if system.invariants() == 0 {
            refuse!(
                "--max-drift needs an invariant, and the model declares none. `driftgrid invariants` may find one to add; otherwise set --dt"
            );
        }
        let indices = members.representatives(PILOT_MEMBERS);
        if let Some((_, violation)) = super::conservation::violations(members, &indices)?.first() {
            refuse!("no step can meet --max-drift: {violation}");
        }
        let inputs = members.inputs_of(&indices)?;
        let rows = (0..indices.len()).map(|member| &inputs[member * system.width()..][..system.width()]);
        let sizes = rows.flat_map(|inputs| {
            (0..system.invariants()).map(move |index| system.round_off(index, &system.start(inputs), inputs))
        });
        let Some(round_off) = sizes.filter(|size| size.is_finite()).reduce(f64::max) else {
            refuse!(
                "--max-drift needs an invariant, and each is undefined at the start of every member tried. Set --dt instead"
            );
        };
        Ok(Self { max_drift, round_off })
    }

    /// Refuses a budget that the precision cannot even measure.
    pub fn validate(self, precision: Precision) -> Result<()> {
        let floor = self.round_off * precision.epsilon();
        if self.max_drift < floor {
            let (precision, finer) =
                if precision.is_narrow() { (precision, ", or use a finer --precision") } else { (Precision::F64, "") };
            refuse!(
                "--max-drift {:e} is under the round-off of {precision}, which is about {floor:.0e} for these invariants. Allow at least {:.0e}{finer}",
                self.max_drift,
                30.0 * floor
            );
        }
        Ok(())
    }
}
