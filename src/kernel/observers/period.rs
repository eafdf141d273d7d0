//! Returns to the section: the plane through the start that is normal to the motion there.

use super::{AcceptedStep, Observer};
use crate::{
    kernel::{
        dense::with_slope,
        recorder::{Recorder, Vector},
        step::Attempt,
        variables::{Form, STEPS_AT_ENTRY, TRIAL_LENGTH, Variable, WANTS_TRIALS},
    },
    method::control::FIRST_STEP,
    problem::{AT_REST, Feature, LOCATING_STEPS, Precision, RETURN_CLOSENESS},
    tape::{Condition, Value},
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

/// How far `u` is beyond the section, and its squared distance from the start.
fn position(r: &Recorder, u: &[Value]) -> (Value, Value) {
    let offset = r.all_renormalized(&r.difference(&u[..r.problem.system.own_states()], &r.start()));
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
        // A length of time keeps the normal in range, and turns it when going backward.
        let time = r.problem.control.map_or_else(|| r.dt(), |control| r.constant(control.span.length() * FIRST_STEP));
        let mut normal = r.all_renormalized(&r.scaled(time, &r.field(&r.start())));
        normal[r.problem.system.own_states()..].fill(Value::ZERO);
        r.set_vector(NORMAL, &normal);
        r.set(SIDE, position(r, &r.state()).0);
        r.set(EARLIER_STEPS, r.accumulate(r.get(STEPS_AT_ENTRY), -Value::ONE));
    }

    fn after_step(&self, r: &Recorder) {
        let (before, (after, distance)) = (r.get(SIDE), position(r, &r.state()));
        let steps = r.accumulate(r.get(EARLIER_STEPS), Value::ONE);
        let crossed = r.all([r.less(Value::ZERO, steps), r.less(before, Value::ZERO), r.at_most(Value::ZERO, after)]);
        // The secant's estimate, or the whole step if there is nothing to find.
        aim_trial(r, r.div(r.select(crossed, before, Value::ONE), r.select(crossed, r.sub(before, after), Value::ONE)));
        r.set_flag(WANTS_TRIALS, crossed);
        r.set(SIDE, after);
        r.set(EARLIER_STEPS, steps);
        r.set(CROSSING_DISTANCE, distance);
        extend_farthest(r, distance);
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

    fn conclude(&self, r: &Recorder) {
        enter_crossing(r, r.flag(WANTS_TRIALS), r.get(EARLIER_STEPS), r.get(CROSSING_SHARE), r.get(CROSSING_DISTANCE));
    }

    fn across_step(&self, r: &Recorder, step: &AcceptedStep) {
        let (dense, normal, (after, distance)) = (step.dense, r.vector(NORMAL), position(r, &r.state()));
        let mut side: Vector =
            dense.coefficients.iter().map(|coefficient| r.renormalized(r.dot(&normal, coefficient))).collect();
        side[0] = position(r, &dense.coefficients[0]).0;
        // At its ends the step must agree with its neighbours, which the polynomial does only within round-off.
        let samples = dense.samples(r);
        let inner = samples[1..samples.len() - 1].iter().map(|&x| r.horner(&side, x));
        let sides = r.words(&[vec![position(r, step.from).0], inner.collect(), vec![after]].concat());
        let (mut crossed, mut bracket) = (Condition::FALSE, vec![samples[0], samples[1], -Value::ONE, Value::ONE]);
        for (x, side) in samples.windows(2).zip(sides.windows(2)) {
            let here = r.and(r.less(side[0], Value::ZERO), r.at_most(Value::ZERO, side[1]));
            (crossed, bracket) = (r.or(crossed, here), r.select_each(here, &[x, side].concat(), &bracket));
        }
        let (low, high) = (bracket[0], bracket[1]);
        let mut x = r.mul_add(r.sub(high, low), r.div(bracket[2], r.sub(bracket[2], bracket[3])), low);
        for _ in 0..=LOCATING_STEPS {
            let (value, rate) = with_slope(r, &side, x);
            let rising = r.less(Value::ZERO, rate);
            let change = r.div(r.select(rising, value, Value::ZERO), r.select(rising, rate, Value::ONE));
            x = r.renormalized(r.min(r.max(r.sub(x, change), low), high));
        }
        let time = r.mul_add(r.div(r.sub(x, dense.from), r.sub(dense.to, dense.from)), step.length, step.elapsed);
        extend_farthest(r, distance);
        enter_crossing(r, crossed, Value::ZERO, r.renormalized(time), position(r, &dense.at(r, x)).1);
    }
}

fn extend_farthest(r: &Recorder, distance: Value) {
    let [count, step, fraction, shortest, longest, farthest] = r.cells(Feature::Period, 0);
    r.set_cells(Feature::Period, 0, [count, step, fraction, shortest, longest, r.max(farthest, distance)]);
}

/// Enters a crossing at the time `steps` plus `share`, if its squared `distance` from the start makes it a return.
fn enter_crossing(r: &Recorder, crossed: Condition, steps: Value, share: Value, distance: Value) {
    let ([count, step, fraction, shortest, longest, farthest], start) = (r.cells(Feature::Period, 0), r.start());
    // Round-off alone moves a member at rest further in f32.
    let at_rest = if r.precision == Precision::F32 { 1e-10 } else { AT_REST };
    let at_rest = r.constant(r.problem.control.map_or(at_rest, |control| control.at_rest().max(at_rest)));
    let size = |j: usize| if r.problem.system.is_logged(j) { Value::ONE } else { start[j] };
    let start: Vector = (0..r.problem.system.own_states()).map(size).collect();
    let near = r.at_most(distance, r.mul(r.constant(RETURN_CLOSENESS), farthest));
    r.when(r.all([crossed, near, r.less(r.mul(at_rest, r.dot(&start, &start)), farthest)]), || {
        let interval = r.renormalized(r.add(r.sub(steps, step), r.sub(share, fraction)));
        let shortest = r.select(r.equal(count, Value::ZERO), interval, r.min(shortest, interval));
        r.set_cells(
            Feature::Period,
            0,
            [r.accumulate(count, Value::ONE), steps, share, shortest, r.max(longest, interval), farthest],
        );
    });
}
