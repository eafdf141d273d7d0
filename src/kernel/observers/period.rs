//! Returns to the section: the plane through the start that is normal to the motion there.

use super::Observer;
use crate::{
    kernel::{
        recorder::{Recorder, Vector},
        step::Attempt,
        variables::{Form, STEPS_AT_ENTRY, TRIAL_LENGTH, Variable, WANTS_TRIALS},
    },
    problem::{AT_REST, Feature, Precision, RETURN_CLOSENESS},
    tape::Value,
};

const NORMAL: Variable = Variable::per_state("normal", Form::Real);
/// How far beyond the section the present state is.
const SIDE: Variable = Variable::one("side", Form::Real);
/// The steps before the latest.
const EARLIER_STEPS: Variable = Variable::one("earlier_steps", Form::Total);
/// The share of the latest step at which it crossed the section, and the squared distance from the start there.
const CROSSING_SHARE: Variable = Variable::one("crossing_share", Form::Real);
const CROSSING_DISTANCE: Variable = Variable::one("crossing_distance", Form::Real);

pub struct Period;

fn renormalized(r: &Recorder, x: Vector) -> Vector {
    x.into_iter().map(|x| r.renormalized(x)).collect()
}

/// How far `u` is beyond the section, and its squared distance from the start.
fn position(r: &Recorder, u: &[Value]) -> (Value, Value) {
    let offset = renormalized(r, r.difference(u, &r.start()));
    (r.renormalized(r.dot(&r.vector(NORMAL), &offset)), r.renormalized(r.dot(&offset, &offset)))
}

fn aim_trial(r: &Recorder, share: Value) {
    let share = r.renormalized(share);
    r.set(CROSSING_SHARE, share);
    r.set(TRIAL_LENGTH, r.renormalized(r.mul(share, r.dt())));
}

impl Observer for Period {
    fn variables(&self) -> &'static [Variable] {
        &[NORMAL, SIDE, EARLIER_STEPS, CROSSING_SHARE, CROSSING_DISTANCE]
    }

    fn uses_trials(&self) -> bool {
        true
    }

    fn begin(&self, r: &Recorder) {
        r.set_cells(Feature::Period, 0, [Value::ZERO; 6]);
    }

    fn enter(&self, r: &Recorder) {
        r.set_vector(NORMAL, &renormalized(r, r.scaled(r.dt(), &r.field(&r.start()))));
        r.set(SIDE, position(r, &r.state()).0);
        r.set(EARLIER_STEPS, r.accumulate(r.get(STEPS_AT_ENTRY), -Value::ONE));
    }

    fn after_step(&self, r: &Recorder) {
        let [count, step, fraction, shortest, longest, farthest] = r.cells(Feature::Period, 0);
        let (before, (after, distance)) = (r.get(SIDE), position(r, &r.state()));
        let steps = r.accumulate(r.get(EARLIER_STEPS), Value::ONE);
        let crossed = r.all([r.less(Value::ZERO, steps), r.less(before, Value::ZERO), r.at_most(Value::ZERO, after)]);
        // The secant's estimate, or the whole step if there is nothing to find.
        aim_trial(r, r.div(r.select(crossed, before, Value::ONE), r.select(crossed, r.sub(before, after), Value::ONE)));
        r.set_flag(WANTS_TRIALS, crossed);
        r.set(SIDE, after);
        r.set(EARLIER_STEPS, steps);
        r.set(CROSSING_DISTANCE, distance);
        r.set_cells(Feature::Period, 0, [count, step, fraction, shortest, longest, r.max(farthest, distance)]);
    }

    /// One step of Newton's method.
    fn after_trial(&self, r: &Recorder, trial: &Attempt) {
        let (share, (side, distance)) = (r.get(CROSSING_SHARE), position(r, &trial.next));
        let rate = r.mul(r.dt(), r.renormalized(r.dot(&r.vector(NORMAL), &r.field(&trial.next))));
        let usable = r.and(trial.solved, r.less(Value::ZERO, rate));
        let better = r.clamp(r.sub(share, r.div(side, r.select(usable, rate, Value::ONE))), 0.0, 1.0);
        aim_trial(r, r.select(usable, better, share));
        r.set(CROSSING_DISTANCE, r.select(trial.solved, distance, r.get(CROSSING_DISTANCE)));
    }

    /// Enters the crossing, if it is near enough to the start to be a return.
    fn conclude(&self, r: &Recorder) {
        let old @ [count, step, fraction, shortest, longest, farthest] = r.cells(Feature::Period, 0);
        let (start, steps, share) = (r.start(), r.get(EARLIER_STEPS), r.get(CROSSING_SHARE));
        // Round-off alone moves a member at rest further in f32.
        let at_rest = r.constant(if r.precision == Precision::F32 { 1e-10 } else { AT_REST });
        let returned = r.all([
            r.flag(WANTS_TRIALS),
            r.at_most(r.get(CROSSING_DISTANCE), r.mul(r.constant(RETURN_CLOSENESS), farthest)),
            r.less(r.mul(at_rest, r.dot(&start, &start)), farthest),
        ]);
        let interval = r.renormalized(r.add(r.sub(steps, step), r.sub(share, fraction)));
        let shortest = r.select(r.equal(count, Value::ZERO), interval, r.min(shortest, interval));
        let new = [r.accumulate(count, Value::ONE), steps, share, shortest, r.max(longest, interval), farthest];
        r.set_cells::<6>(Feature::Period, 0, std::array::from_fn(|cell| r.select(returned, new[cell], old[cell])));
    }
}
