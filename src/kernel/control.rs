//! One attempt under step control: the step's length, its acceptance, and the member's clock.
//! Twin: `reference/control.rs`.

use super::{
    dense::Dense,
    events,
    observers::{AcceptedStep, Observer},
    recorder::{Recorder, Vector},
    step, taylor,
    variables::{
        ARRIVED, FIRE_DUE, HALTED, INTERRUPTED, LOGS, MEASURE_DUE, NEXT_STOP, PROVED_STIFF, STEP_LENGTH, STEP_SHARE,
        STOPPED,
    },
};
use crate::{
    method::{
        Scheme,
        control::{
            AFTER_FAILURE, NEGLIGIBLE_STEP, SAFETY, STEP_CHANGE, STIFF_STEPS, STIFF_STEPS_FORGOTTEN,
            STIFF_STEPS_TO_END, STIFF_STEPS_TO_STOP, STRETCH,
        },
    },
    problem::{Clocked, Feature, Precision, long_run::VECTOR_SLACK},
    tape::{Bitwise, Condition, Conversion, Value},
};

/// What bounds the next step. Lengths are positive, in either direction.
pub struct Limits<'a> {
    pub control: &'a Clocked,
    /// What the previous attempt suggested.
    pub length: Value,
    /// The time to the next stop, or to the end of the present equal step.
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
    fn new(r: &Recorder, control: &'a Clocked) -> Self {
        let [elapsed, rest, length, _, _, _, _] = r.cells(Feature::Clock, 0);
        let to_stop = || r.renormalized(r.sub(opaque(r, r.sub(r.get(NEXT_STOP), elapsed)), rest));
        let left = if control.is_equal() { length } else { to_stop() };
        let longest = control.settings.longest_step.filter(|&longest| longest < control.duration());
        let reaches_stop = longest.map_or(Condition::TRUE, |longest| r.at_most(left, r.constant(STRETCH * longest)));
        let reach = r.select(reaches_stop, left, r.constant(longest.unwrap_or(0.0)));
        let Some(room) = events::room(r) else { return Self { control, length, left, reach, reaches_stop } };
        let fits = r.at_most(reach, room);
        Self { control, length, left, reach: r.select(fits, reach, room), reaches_stop: r.and(fits, reaches_stop) }
    }

    /// The error that each of the controlled states may have, where they are `u`. A tangent vector has a size of about 1.
    pub fn tolerances(&self, r: &Recorder, u: &[Value]) -> Vector {
        let (rtol, floor) =
            (r.constant(self.control.settings.rtol), r.constant(self.control.settings.error_floor(r.precision)));
        let size = |(j, &x): (usize, &Value)| match r.problem.is_held_to_largest_size(j) {
            true => r.word(r.cells::<1>(Feature::Size, j)[0]),
            false => r.abs(r.word(x)),
        };
        let tolerance = |(j, x): (usize, &Value)| {
            if r.problem.system.is_logged(j) { rtol } else { r.max(r.mul(rtol, size((j, x))), floor) }
        };
        let (system, of_vector) = (&r.problem.system, r.mul(r.constant(VECTOR_SLACK), rtol));
        let mut all: Vector = u[..system.own_states()].iter().enumerate().map(tolerance).collect();
        for (j, &x) in u.iter().enumerate().take(system.controlled_states()).skip(all.len()) {
            all.push(
                system.differentiated_state(j).map_or(of_vector, |own| r.max(r.mul(rtol, r.abs(r.word(x))), all[own])),
            );
        }
        all
    }

    /// The tolerances where the states have also been as large as `next`.
    pub fn widened(&self, r: &Recorder, tolerances: &[Value], next: &[Value]) -> Vector {
        let relative = |j: usize| r.mul(r.constant(self.control.settings.rtol), r.abs(r.word(next[j])));
        let widened = |(j, &tolerance): (usize, &Value)| {
            if r.problem.system.is_logged(j) { tolerance } else { r.max(tolerance, relative(j)) }
        };
        tolerances.iter().enumerate().map(widened).collect()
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

pub fn begin(r: &Recorder, control: &Clocked) {
    let length = r.constant(control.first_length(&r.problem.scheme, r.precision));
    r.set_cells(
        Feature::Clock,
        0,
        [Value::ZERO, Value::ZERO, length, Value::ZERO, Value::ZERO, Value::ZERO, Value::ZERO],
    );
    for (j, x) in r.state().into_iter().enumerate().take(r.problem.layout.sets(Feature::Size)) {
        r.set_cells(Feature::Size, j, [r.abs(r.word(x))]);
    }
}

/// Tells a method in `shaders/` how long its step is to be.
pub fn plan(r: &Recorder, control: &Clocked) {
    r.set(STEP_LENGTH, r.mul(r.constant(control.direction()), Limits::new(r, control).planned(r).0));
}

/// Takes the planned step, and finds the next one's length from its error.
fn propose_planned(r: &Recorder, limits: &Limits) -> Proposal {
    let (u, (length, clipped), control) = (r.state(), limits.planned(r), limits.control);
    let (attempt, estimate) = step::estimate(r, control, &u, r.mul(r.constant(control.direction()), length));
    let tolerances = limits.widened(r, &limits.tolerances(r, &u), &attempt.next);
    let weights: Vector = tolerances.into_iter().map(|tolerance| r.div(Value::ONE, tolerance)).collect();
    let error = estimate
        .errors
        .iter()
        .map(|error| largest_ratio(r, error, &weights))
        .reduce(|a, b| r.max(a, b))
        .unwrap_or(Value::ZERO);
    let per_order = r.constant(-1.0 / r.problem.scheme.estimate_order() as f64);
    let exponent = r.mul_add(r.bitwise(Bitwise::RoughLog, error), per_order, r.constant(SAFETY.log2()));
    let factor = r.bitwise(Bitwise::RoughExp, r.clamp(exponent, STEP_CHANGE.least, STEP_CHANGE.most));
    let is_within = r.within(error, 0);
    // Where the field has no value, nor has the error.
    let suggested = r.mul(r.word(length), r.select(r.defined.get(), factor, r.constant(STEP_CHANGE.least.exp2())));
    Proposal {
        length,
        clipped,
        acceptable: r.and(attempt.solved, is_within),
        // A step that was cut short says little about a longer one.
        after_success: r.select(clipped, r.max(suggested, r.word(limits.length)), suggested),
        after_failure: r.select(
            r.and(is_within, r.defined.get()),
            r.mul(r.word(length), r.constant(AFTER_FAILURE)),
            suggested,
        ),
        stiff: Condition::FALSE,
        next: attempt.next,
        dense: estimate.dense,
    }
}

/// An equal step, or the part of it that ends at an event. `length` keeps what is left of it.
fn propose_equal(r: &Recorder, limits: &Limits) -> Proposal {
    let (u, h) = (r.state(), r.mul(r.constant(limits.control.direction()), limits.reach));
    let step::Attempt { next, solved } = step::attempt(r, &u, h);
    let observes = r.problem.observe.looks_inside_steps();
    Proposal {
        length: limits.reach,
        clipped: Condition::TRUE,
        acceptable: solved,
        after_success: r.select(limits.reaches_stop, r.abs(r.dt()), r.renormalized(r.sub(limits.length, limits.reach))),
        after_failure: limits.length,
        stiff: Condition::FALSE,
        dense: if observes {
            Dense::cubic(r, &u, &next, h)
        } else {
            Dense { coefficients: Vec::new(), from: Value::ZERO, to: Value::ONE }
        },
        next,
    }
}

/// Whether a density has turned negative. One that has died away to a negligible size becomes 0 instead.
fn settle_densities(r: &Recorder, u: &[Value], next: &mut [Value]) -> Condition {
    let mut negative = Condition::FALSE;
    for (_, (&before, x)) in u.iter().zip(next).enumerate().filter(|&(j, _)| r.problem.system.is_positive(j)) {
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
        _ if r.problem.stepping.equal_steps().is_some() => return Condition::FALSE,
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

/// The clock's two cells after a step of this length. It is Kahan's compensated sum, so that steps far shorter than the
/// elapsed time's last digit still add up.
fn advanced(r: &Recorder, [elapsed, rest]: [Value; 2], length: Value) -> [Value; 2] {
    let term = opaque(r, r.add(length, rest));
    let sum = opaque(r, r.renormalized(r.add(elapsed, term)));
    [sum, r.renormalized(r.sub(term, opaque(r, r.sub(sum, elapsed))))]
}

/// The count of stiff steps after this one, and whether this is one.
fn count_stiff(r: &Recorder, limits: &Limits, proposal: &Proposal) -> (Value, Condition) {
    let [elapsed, _, _, _, _, _, stiff_steps] = r.cells(Feature::Clock, 0);
    let [to_stop, to_end] =
        [STIFF_STEPS_TO_STOP, STIFF_STEPS_TO_END].map(|count| r.mul(r.constant(count), r.word(proposal.length)));
    let remaining = r.sub(r.constant(limits.control.duration()), r.word(elapsed));
    let stiff = r.all([
        r.unless(proposal.stiff, proposal.clipped),
        r.less(to_stop, r.word(limits.left)),
        r.less(to_end, remaining),
    ]);
    let [more, fewer] = [
        r.add(r.word(stiff_steps), Value::ONE),
        r.max(r.sub(r.word(stiff_steps), r.constant(STIFF_STEPS_FORGOTTEN)), Value::ZERO),
    ];
    (if stiff == Condition::FALSE { stiff_steps } else { r.select(stiff, more, fewer) }, stiff)
}

pub fn keep_largest_sizes(r: &Recorder) {
    for (j, x) in r.state().into_iter().enumerate().take(r.problem.layout.sets(Feature::Size)) {
        r.set_cells(Feature::Size, j, [r.max(r.word(r.cells::<1>(Feature::Size, j)[0]), r.abs(r.word(x)))]);
    }
}

pub fn attempt(r: &Recorder, control: &Clocked, observers: &[&dyn Observer]) {
    let [elapsed, rest, old_length, steps, rejected, unmeasured, stiff_steps] = r.cells(Feature::Clock, 0);
    let (u, limits, range, is_equal) = (r.state(), Limits::new(r, control), r.range, control.is_equal());
    let mut proposal = match &r.problem.scheme {
        _ if is_equal => propose_equal(r, &limits),
        Scheme::Taylor(reciprocals) => taylor::propose(r, reciprocals, &limits),
        _ => propose_planned(r, &limits),
    };
    let (h, ends_at_stop) = (r.word(proposal.length), r.and(proposal.clipped, limits.reaches_stop));
    let counted =
        r.select(if is_equal { ends_at_stop } else { Condition::TRUE }, r.accumulate(steps, Value::ONE), steps);
    let stop = if is_equal { r.renormalized(r.mul(counted, r.abs(r.dt()))) } else { r.get(NEXT_STOP) };
    let clock = r.select_each(ends_at_stop, &[stop, Value::ZERO], &advanced(r, [elapsed, rest], proposal.length));
    if let Some(time) = r.problem.system.time {
        proposal.next[time] = r.mul(r.constant(control.direction()), clock[0]);
    }
    // The sum is NaN if any state is.
    let size = r.words(&proposal.next).into_iter().fold(Value::ZERO, |sum, x| r.add(sum, r.abs(x)));
    let negative = settle_densities(r, &u, &mut proposal.next);
    let crossings = events::Crossings::new(r, control, &proposal.next, proposal.length);
    let defined = r.defined.get();
    let good = r.unless(r.all([proposal.acceptable, defined, r.within(size, range.largest)]), negative);
    let accepted = r.and(good, crossings.allow_step);

    let has_way = if is_equal { r.less(steps, r.get(NEXT_STOP)) } else { r.less(Value::ZERO, r.word(limits.left)) };
    let is_negligible = r.less(h, r.mul(r.constant(NEGLIGIBLE_STEP), r.word(elapsed)));
    let troubles = [
        r.at_most(r.constant(control.settings.max_steps.into()), if is_equal { rejected } else { steps }),
        r.unless(r.within(h, r.precision.exponents().smallest), ends_at_stop),
        r.and(good, step::regrows_with_lost_digits(r, &u, &proposal.next)),
        r.unless(good, r.and(r.within(size, range.largest_state), step::logarithms_are_bounded(r, &proposal.next))),
        r.and(r.or(negative, r.unless(Condition::TRUE, defined)), is_negligible),
        r.unless(if is_equal { Condition::TRUE } else { Condition::FALSE }, good),
        r.and(accepted, crossings.have_piled_up),
        is_lost_in_round_off(r, steps, rejected),
    ];
    let may_step = r.unless(has_way, events::any_due(r, control));
    let halted = r.and(may_step, r.any(troubles));
    let tried = r.unless(may_step, halted);
    let moves = r.and(tried, accepted);

    // With equal steps, only one that is complete is counted and measured. The count of the others is `rejected`.
    let completes = if is_equal { ends_at_stop } else { Condition::TRUE };
    let (arrives, ends) = if is_equal {
        (r.and(ends_at_stop, r.at_most(r.get(NEXT_STOP), counted)), r.at_most(r.constant(control.last_stop()), counted))
    } else {
        let last_stop = r.constant(control.duration() * (1.0 - 4.0 * r.precision.epsilon()));
        (ends_at_stop, r.and(ends_at_stop, r.at_most(last_stop, r.get(NEXT_STOP))))
    };
    let (since_measured, due) = count_unmeasured(r, unmeasured, ends);
    let (stiff_count, stiff) = count_stiff(r, &limits, &proposal);
    let proved_stiff = r.all([moves, stiff, r.at_most(r.constant(STIFF_STEPS), stiff_count)]);
    let after_success = r.min(proposal.after_success, r.constant(control.duration()));
    let length = r.select(
        tried,
        r.select(good, r.select(crossings.allow_step, after_success, old_length), proposal.after_failure),
        old_length,
    );
    let rejected = r.select(r.unless(tried, r.and(accepted, completes)), r.accumulate(rejected, Value::ONE), rejected);
    r.set_cells(Feature::Clock, 0, [elapsed, rest, length, steps, rejected, unmeasured, stiff_steps]);
    r.when(r.and(tried, good), || crossings.store(r));

    let per_duration = r.constant(if control.duration() > 0.0 { 1.0 / control.duration() } else { 0.0 });
    let share = r.mul(proposal.length, per_duration);
    r.when(moves, || {
        let unmeasured = r.select(completes, since_measured, unmeasured);
        r.set_cells(Feature::Clock, 0, [clock[0], clock[1], length, counted, rejected, unmeasured, stiff_count]);
        r.set_state(&proposal.next);
        keep_largest_sizes(r);
        let step = AcceptedStep { from: &u, elapsed, length: proposal.length, share, dense: &proposal.dense };
        observers.iter().for_each(|observer| observer.across_step(r, &step));
    });
    step::note_underflow(r);
    if r.problem.system.invariants() > 0 {
        let share = if is_equal { r.mul(r.abs(r.dt()), per_duration) } else { share };
        // An event that stops the member has drift measured too.
        r.set(STEP_SHARE, if r.problem.system.has_events() { r.select(moves, share, Value::ZERO) } else { share });
        r.set_flag(MEASURE_DUE, r.all([moves, completes, due]));
    }
    let fire_due = events::any_due(r, control);
    let arrived = r.unless(r.or(r.and(moves, arrives), r.unless(Condition::TRUE, has_way)), fire_due);
    if r.problem.system.has_events() {
        [(FIRE_DUE, fire_due), (STOPPED, Condition::FALSE), (LOGS, Condition::FALSE)]
            .into_iter()
            .for_each(|(flag, holds)| r.set_flag(flag, holds));
    }
    r.set_flag(ARRIVED, arrived);
    r.set_flag(HALTED, halted);
    r.set_flag(PROVED_STIFF, proved_stiff);
    r.set_flag(INTERRUPTED, r.any([arrived, halted, proved_stiff]));
}
