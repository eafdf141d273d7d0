//! Returns to the section: the plane through the anchor that is normal to the motion there. The anchor is the state at the
//! start, or at the end of the transient.

use super::{AcceptedStep, Observer};
use crate::{
    kernel::{
        dense::with_slope,
        recorder::{Recorder, Vector},
        step::Attempt,
        variables::{Form, STEPS_AT_ENTRY, TRIAL_LENGTH, Variable, WANTS_TRIALS},
    },
    method::control::FIRST_STEP,
    problem::{
        AT_REST, Feature, LOCATING_STEPS, Precision, RETURN_CLOSENESS,
        long_run::{COARSE_STEPS, MISS_GROWTH, MUCH_NEARER, SOONEST},
    },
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

/// The anchor and the section's normal, in the user's own states.
fn section(r: &Recorder) -> (Vector, Vector) {
    let own = r.problem.system.own_states();
    if r.problem.layout.sets(Feature::Anchor) == 0 {
        return (r.start()[..own].to_vec(), r.vector(NORMAL)[..own].to_vec());
    }
    (0..own).map(|j| <(Value, Value)>::from(r.cells(Feature::Anchor, j))).unzip()
}

fn normal_at(r: &Recorder, u: &[Value]) -> Vector {
    // A length of time keeps it in range, and turns it when going backward.
    let time = r.problem.clocked.map_or_else(|| r.dt(), |control| r.constant(control.steps.span.length() * FIRST_STEP));
    r.all_renormalized(&r.scaled(time, &r.field(u)))
}

/// Starts afresh from the present state, at this time since the start.
fn anchor(r: &Recorder, time: Value) {
    r.set_cells(Feature::Period, 0, [Value::ZERO, Value::ZERO, time, Value::ZERO, Value::ZERO, Value::ZERO]);
    (0..r.problem.layout.sets(Feature::Returns)).for_each(|_| r.set_cells(Feature::Returns, 0, [Value::ZERO; 4]));
    if r.problem.layout.sets(Feature::Anchor) > 0 {
        let point = r.own_state().into_iter().zip(normal_at(r, &r.state()));
        point.enumerate().for_each(|(j, (x, normal))| r.set_cells(Feature::Anchor, j, [x, normal]));
    }
}

/// How far `u` is beyond the section, and its squared distance from the anchor.
fn position(r: &Recorder, u: &[Value]) -> (Value, Value) {
    let (anchor, normal) = section(r);
    let offset = r.all_renormalized(&r.difference(&u[..anchor.len()], &anchor));
    (r.renormalized(r.dot(&normal, &offset)), r.renormalized(r.dot(&offset, &offset)))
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
        anchor(r, Value::ZERO);
    }

    fn after_transient(&self, r: &Recorder) {
        anchor(r, r.cells::<4>(Feature::Transient, 0)[1]);
    }

    /// An orbit that is closed by a jump may land on its anchor without crossing the section.
    fn after_event(&self, r: &Recorder, before: &[Value]) {
        let (system, u) = (&r.problem.system, r.state());
        let set = (0..system.own_states()).filter(|&j| system.is_set_by_event(j));
        let has_jumped = r.unless(Condition::TRUE, r.all(set.map(|j| r.equal(u[j], before[j]))));
        enter_crossing(r, has_jumped, Value::ZERO, r.cells::<7>(Feature::Clock, 0)[0], position(r, &u).1);
    }

    fn enter(&self, r: &Recorder) {
        r.set_vector(NORMAL, &normal_at(r, &r.start()));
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
        let rate = r.mul(r.dt(), r.renormalized(r.dot(&section(r).1, &r.field(&trial.next))));
        let usable = r.and(trial.solved, r.less(Value::ZERO, rate));
        let better = r.clamp(r.sub(share, r.div(side, r.select(usable, rate, Value::ONE))), 0.0, 1.0);
        aim_trial(r, r.select(usable, better, share));
        r.set(CROSSING_DISTANCE, r.select(trial.solved, distance, r.get(CROSSING_DISTANCE)));
    }

    fn conclude(&self, r: &Recorder) {
        enter_crossing(r, r.flag(WANTS_TRIALS), r.get(EARLIER_STEPS), r.get(CROSSING_SHARE), r.get(CROSSING_DISTANCE));
    }

    fn across_step(&self, r: &Recorder, step: &AcceptedStep) {
        let (dense, normal, (after, distance)) = (step.dense, section(r).1, position(r, &r.state()));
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

/// Of a crossing at this time, which is `near` the anchor: whether it is the first return, and whether it is a further one.
fn judge_return(
    r: &Recorder,
    [crossed, near]: [Condition; 2],
    time: Value,
    interval: Value,
    distance: Value,
) -> [Condition; 2] {
    let [count, _, _, shortest, _, farthest] = r.cells(Feature::Period, 0).map(|cell| r.word(cell));
    let is_new = r.equal(count, Value::ZERO);
    if r.problem.layout.sets(Feature::Returns) == 0 {
        return [r.and(near, is_new), r.unless(near, is_new)];
    }
    let [first_miss, exact, replaced, crossings] = r.cells(Feature::Returns, 0);
    let miss = r.div(r.word(distance), r.select(near, farthest, Value::ONE));
    let is_nearer = r.and(r.less(exact, first_miss), r.less(miss, r.mul(r.constant(MUCH_NEARER), r.word(first_miss))));
    let is_first = r.and(near, r.or(is_new, is_nearer));
    let growth = r.mul(r.constant(MISS_GROWTH), r.add(count, Value::ONE));
    let is_further = r.all([
        r.unless(near, is_first),
        r.at_most(miss, r.mul(r.mul(growth, growth), r.word(r.max(first_miss, exact)))),
        r.at_most(r.mul(r.constant(SOONEST), shortest), r.word(interval)),
    ]);
    let step = match r.problem.clocked {
        None => 1.0,
        Some(control) => control.steps.dt().abs(),
    };
    let coarseness = r.div(
        r.constant(COARSE_STEPS * step),
        r.max(r.word(time), r.constant((COARSE_STEPS * step).max(r.range.least()))),
    );
    let explained = r.max(r.mul(coarseness, r.mul(coarseness, coarseness)), r.constant(r.problem.exact_miss()));
    let first = [miss, r.mul(explained, explained), r.select(is_new, Value::ZERO, Value::ONE)];
    let kept = r.select_each(is_first, &first, &[first_miss, exact, replaced]);
    r.set_cells(
        Feature::Returns,
        0,
        [kept[0], kept[1], kept[2], r.select(crossed, r.accumulate(crossings, Value::ONE), crossings)],
    );
    [is_first, is_further]
}

/// Enters a crossing at the time `steps` plus `share`, if its squared `distance` from the anchor makes it a return.
fn enter_crossing(r: &Recorder, crossed: Condition, steps: Value, share: Value, distance: Value) {
    let ([count, step, fraction, shortest, longest, farthest], anchor) = (r.cells(Feature::Period, 0), section(r).0);
    // Round-off alone moves a member at rest further in f32.
    let at_rest = if r.precision == Precision::F32 { 1e-10 } else { AT_REST };
    let at_rest = r.constant(r.problem.at_rest().max(at_rest));
    let size = |(j, x): (usize, Value)| if r.problem.system.is_logged(j) { Value::ONE } else { x };
    let sizes: Vector = anchor.into_iter().enumerate().map(size).collect();
    let has_moved = r.less(r.mul(at_rest, r.dot(&sizes, &sizes)), farthest);
    let near = r.all([crossed, has_moved, r.at_most(distance, r.mul(r.constant(RETURN_CLOSENESS), farthest))]);
    let anchored_at = if r.problem.transient() > 0.0 { r.cells::<4>(Feature::Transient, 0)[1] } else { Value::ZERO };
    let (time, interval) = (r.sub(r.add(steps, share), anchored_at), r.add(r.sub(steps, step), r.sub(share, fraction)));
    let [time, interval] = [time, interval].map(|x| r.renormalized(x));
    let [is_first, is_further] = judge_return(r, [crossed, near], time, interval, distance);
    r.when(is_further, || {
        let cells = [
            r.accumulate(count, Value::ONE),
            steps,
            share,
            r.min(shortest, interval),
            r.max(longest, interval),
            farthest,
        ];
        r.set_cells(Feature::Period, 0, cells);
    });
    r.when(is_first, || r.set_cells(Feature::Period, 0, [Value::ONE, steps, share, time, time, farthest]));
}
