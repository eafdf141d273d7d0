//! One attempt under step control: the step's length, its acceptance, and the member's clock.
//! Twin: `reference/control.rs`.

use super::{
    dense::Dense,
    observers::{AcceptedStep, Observer},
    recorder::{Recorder, Vector},
    step, taylor,
    variables::{ARRIVED, HALTED, INTERRUPTED, MEASURE_DUE, NEXT_STOP, PROVED_STIFF, STEP_LENGTH, STEP_SHARE},
};
use crate::{
    method::{
        Scheme,
        control::{AFTER_FAILURE, NEGLIGIBLE_STEP, SAFETY, STEP_CHANGE, STIFF_STEPS, STIFF_STEPS_AHEAD, STRETCH},
    },
    problem::{Controlled, Feature, Precision},
    tape::{Bitwise, Condition, Conversion, Value},
};

/// What bounds the next step. Lengths are positive, in either direction.
pub struct Limits<'a> {
    pub control: &'a Controlled,
    /// What the previous attempt suggested.
    pub length: Value,
    /// The time to the next stop.
    left: Value,
    /// The longest step allowed, and whether it ends at the stop.
    pub reach: Value,
    reaches_stop: Condition,
}

/// A step that a method offers.
pub struct Proposal {
    pub length: Value,
    /// Whether it is as long as `Limits::reach`.
    pub clipped: Condition,
    pub next: Vector,
    /// Whether its error is within the tolerance.
    pub acceptable: Condition,
    /// The next `Limits::length`.
    pub after_success: Value,
    pub after_failure: Value,
    /// Whether stability, and not accuracy, has kept it short.
    pub stiff: Condition,
    pub dense: Dense,
}

/// The largest of |x_j| weights_j.
pub fn largest_ratio(r: &Recorder, x: &[Value], weights: &[Value]) -> Value {
    let mut ratios: Vector = x.iter().zip(weights).map(|(&x, &weight)| r.mul(r.abs(r.word(x)), weight)).collect();
    // In a tree, since the step waits for the result.
    while ratios.len() > 1 {
        ratios = ratios.chunks(2).map(|pair| pair.get(1).map_or(pair[0], |&other| r.max(pair[0], other))).collect();
    }
    ratios[0]
}

impl<'a> Limits<'a> {
    fn new(r: &Recorder, control: &'a Controlled) -> Self {
        let [elapsed, rest, length, _, _, _, _] = r.cells(Feature::Control, 0);
        let left = r.renormalized(r.sub(opaque(r, r.sub(r.get(NEXT_STOP), elapsed)), rest));
        let longest = control.settings.longest_step.filter(|&longest| longest < control.duration());
        let reaches_stop = longest.map_or(Condition::TRUE, |longest| r.at_most(left, r.constant(STRETCH * longest)));
        let reach = r.select(reaches_stop, left, r.constant(longest.unwrap_or(0.0)));
        Self { control, length, left, reach, reaches_stop }
    }

    /// The error that each state may have, where it is `u`.
    pub fn tolerances(&self, r: &Recorder, u: &[Value]) -> Vector {
        let (rtol, floor) = (r.constant(self.control.settings.rtol), r.constant(self.control.error_floor(r.precision)));
        let size = |(j, &x): (usize, &Value)| match r.problem.is_held_to_largest_size(j) {
            true => r.word(r.cells::<1>(Feature::Size, j)[0]),
            false => r.abs(r.word(x)),
        };
        u.iter().enumerate().map(size).map(|size| r.max(r.mul(rtol, size), floor)).collect()
    }

    /// For a method that learns its error only afterwards: the step's length, and whether it is clipped.
    fn planned(&self, r: &Recorder) -> (Value, Condition) {
        let clipped = r.at_most(self.reach, self.length);
        (r.select(clipped, self.reach, self.length), clipped)
    }
}

/// Keeps a GPU's compiler from undoing a compensated sum.
fn opaque(r: &Recorder, x: Value) -> Value {
    if let super::Target::Gpu { .. } = r.target { r.convert(Conversion::Opaque, x) } else { x }
}

pub fn begin(r: &Recorder, control: &Controlled) {
    let length = r.constant(control.first_length(&r.problem.scheme, r.precision));
    r.set_cells(
        Feature::Control,
        0,
        [Value::ZERO, Value::ZERO, length, Value::ZERO, Value::ZERO, Value::ZERO, Value::ZERO],
    );
    for (j, x) in r.state().into_iter().enumerate().take(r.problem.layout.sets(Feature::Size)) {
        r.set_cells(Feature::Size, j, [r.abs(r.word(x))]);
    }
}

/// Tells a method in `shaders/` how long its step is to be.
pub fn plan(r: &Recorder, control: &Controlled) {
    r.set(STEP_LENGTH, r.mul(r.constant(control.direction()), Limits::new(r, control).planned(r).0));
}

/// Takes the planned step, and finds the next one's length from its error.
fn propose_planned(r: &Recorder, limits: &Limits) -> Proposal {
    let (u, (length, clipped), control) = (r.state(), limits.planned(r), limits.control);
    let (attempt, estimate) = step::estimate(r, control, &u, r.mul(r.constant(control.direction()), length));
    let weight = |(tolerance, &x): (Value, &Value)| {
        r.div(Value::ONE, r.max(tolerance, r.mul(r.constant(control.settings.rtol), r.abs(r.word(x)))))
    };
    let weights: Vector = limits.tolerances(r, &u).into_iter().zip(&attempt.next).map(weight).collect();
    let error = estimate
        .errors
        .iter()
        .map(|error| largest_ratio(r, error, &weights))
        .reduce(|a, b| r.max(a, b))
        .unwrap_or(Value::ZERO);
    let per_order = r.constant(-1.0 / r.problem.scheme.estimate_order() as f64);
    let exponent = r.mul_add(r.bitwise(Bitwise::RoughLog, error), per_order, r.constant(SAFETY.log2()));
    let factor = r.bitwise(Bitwise::RoughExp, r.clamp(exponent, STEP_CHANGE[0], STEP_CHANGE[1]));
    let is_within = r.within(error, 0);
    let suggested = r.mul(r.word(length), factor);
    Proposal {
        length,
        clipped,
        acceptable: r.and(attempt.solved, is_within),
        // A step that was cut short says little about a longer one.
        after_success: r.select(clipped, r.max(suggested, r.word(limits.length)), suggested),
        after_failure: r.select(is_within, r.mul(r.word(length), r.constant(AFTER_FAILURE)), suggested),
        stiff: Condition::FALSE,
        next: attempt.next,
        dense: estimate.dense,
    }
}

/// Whether a density has turned negative. One that has died away to a negligible size becomes 0 instead.
fn settle_densities(r: &Recorder, u: &[Value], next: &mut [Value]) -> Condition {
    let mut negative = Condition::FALSE;
    for (&before, x) in u.iter().zip(next).filter(|_| r.problem.system.model.positive) {
        let lowest = r.max(-r.word(before), r.constant(-r.precision.negligible()));
        negative = r.or(negative, r.less(r.word(*x), lowest));
        *x = r.select(r.less(r.word(*x), Value::ZERO), Value::ZERO, *x);
    }
    negative
}

/// In a very stiff system, round-off can pass for the method's error. Steps are then rejected at random, and
/// the many short ones add up their rounding errors. f64 has the digits to go on.
fn is_lost_in_round_off(r: &Recorder, steps: Value, rejected: Value) -> Condition {
    let allowed = match (&r.problem.scheme, r.precision) {
        (Scheme::Rosenbrock(_), Precision::F32) => 100.0,
        (Scheme::Rosenbrock(_), Precision::Df64) => 10_000.0,
        _ => return Condition::FALSE,
    };
    r.less(r.mul_add(r.constant(0.3), r.word(steps), r.constant(allowed)), r.word(rejected))
}

/// Counts the step towards the next measurement of drift, and returns the count and whether one is due.
fn count_unmeasured(r: &Recorder, unmeasured: Value, ends: Condition) -> (Value, Condition) {
    match r.problem.monitor_every {
        0 => (unmeasured, ends),
        1 => (unmeasured, Condition::TRUE),
        every => {
            let count = r.accumulate(unmeasured, Value::ONE);
            let due = r.or(ends, r.at_most(r.constant(every.into()), count));
            (r.select(due, Value::ZERO, count), due)
        }
    }
}

pub fn attempt(r: &Recorder, control: &Controlled, observers: &[&dyn Observer]) {
    let [elapsed, rest, old_length, steps, rejected, unmeasured, stiff_steps] = r.cells(Feature::Control, 0);
    let (u, limits, range, duration) = (r.state(), Limits::new(r, control), r.range, r.constant(control.duration()));
    let mut proposal = match &r.problem.scheme {
        Scheme::Taylor(reciprocals) => taylor::propose(r, reciprocals, &limits),
        _ => propose_planned(r, &limits),
    };
    let (h, ends_at_stop) = (r.word(proposal.length), r.and(proposal.clipped, limits.reaches_stop));
    // The sum is NaN if any state is.
    let size = r.words(&proposal.next).into_iter().fold(Value::ZERO, |sum, x| r.add(sum, r.abs(x)));
    let negative = settle_densities(r, &u, &mut proposal.next);
    let good = r.unless(r.and(proposal.acceptable, r.within(size, range.largest)), negative);
    let has_way = r.less(Value::ZERO, r.word(limits.left));
    let troubles = [
        r.at_most(r.constant(control.settings.max_steps.into()), steps),
        r.unless(r.within(h, r.precision.exponents().smallest), ends_at_stop),
        r.and(good, step::regrows_with_lost_digits(r, &u, &proposal.next)),
        r.unless(good, r.within(size, range.largest_state)),
        r.and(negative, r.less(h, r.mul(r.constant(NEGLIGIBLE_STEP), r.word(elapsed)))),
        is_lost_in_round_off(r, steps, rejected),
    ];
    let halted = r.and(has_way, r.any(troubles));
    let tried = r.unless(has_way, halted);
    let moves = r.and(tried, good);
    let arrived = r.or(r.and(moves, ends_at_stop), r.unless(Condition::TRUE, has_way));

    // Kahan's compensated sum: steps far shorter than the elapsed time's last digit still add up.
    let term = opaque(r, r.add(proposal.length, rest));
    let sum = opaque(r, r.renormalized(r.add(elapsed, term)));
    let lost = r.renormalized(r.sub(term, opaque(r, r.sub(sum, elapsed))));
    let last_stop = r.constant(control.duration() * (1.0 - 4.0 * r.precision.epsilon()));
    let ends = r.and(ends_at_stop, r.at_most(last_stop, r.get(NEXT_STOP)));
    let (counted, due) = count_unmeasured(r, unmeasured, ends);
    let [to_stop, to_end] = STIFF_STEPS_AHEAD.map(|count| r.mul(r.constant(count), h));
    let far = r.and(r.less(to_stop, r.word(limits.left)), r.less(to_end, r.sub(duration, r.word(elapsed))));
    let stiff = r.and(r.unless(proposal.stiff, proposal.clipped), far);
    let stiff_count = match stiff {
        Condition::FALSE => stiff_steps,
        _ => r.select(
            stiff,
            r.add(r.word(stiff_steps), Value::ONE),
            r.max(r.sub(r.word(stiff_steps), r.constant(2.0)), Value::ZERO),
        ),
    };
    let proved_stiff = r.all([moves, stiff, r.at_most(r.constant(STIFF_STEPS), stiff_count)]);
    let length = r.select(good, r.min(proposal.after_success, duration), proposal.after_failure);
    let rejected = r.select(r.unless(tried, good), r.accumulate(rejected, Value::ONE), rejected);
    let length = r.select(tried, length, old_length);
    r.set_cells(Feature::Control, 0, [elapsed, rest, length, steps, rejected, unmeasured, stiff_steps]);

    let share =
        r.mul(proposal.length, r.constant(if control.duration() > 0.0 { 1.0 / control.duration() } else { 0.0 }));
    r.when(moves, || {
        let (now, lost) = (r.select(ends_at_stop, r.get(NEXT_STOP), sum), r.select(ends_at_stop, Value::ZERO, lost));
        r.set_cells(
            Feature::Control,
            0,
            [now, lost, length, r.accumulate(steps, Value::ONE), rejected, counted, stiff_count],
        );
        r.set_state(&proposal.next);
        for (j, &x) in proposal.next.iter().enumerate().take(r.problem.layout.sets(Feature::Size)) {
            r.set_cells(Feature::Size, j, [r.max(r.word(r.cells::<1>(Feature::Size, j)[0]), r.abs(r.word(x)))]);
        }
        let step = AcceptedStep { from: &u, elapsed, length: proposal.length, share, dense: &proposal.dense };
        observers.iter().for_each(|observer| observer.across_step(r, &step));
    });
    step::note_underflow(r);
    if r.problem.system.invariants() > 0 {
        r.set(STEP_SHARE, share);
        r.set_flag(MEASURE_DUE, r.and(moves, due));
    }
    r.set_flag(ARRIVED, arrived);
    r.set_flag(HALTED, halted);
    r.set_flag(PROVED_STIFF, proved_stiff);
    r.set_flag(INTERRUPTED, r.any([arrived, halted, proved_stiff]));
}
