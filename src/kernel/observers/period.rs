//! Finds the crossings of the period's section.
//!
//! In lockstep a crossing is located by trials, which take a part of the step again. Where members have clocks, it is
//! located on the step's polynomial.

use super::{
    observer::{AcceptedStep, Observer},
    returns::{Crossing, end_of_transient, enter_crossing, extend_farthest, start_afresh},
    section::{NORMAL, Section, anchor_here, normal_at},
};
use crate::{
    kernel::{
        dense::with_slope,
        methods::proposal::Step,
        recorder::{Recorder, Vector},
        variables::{Form, STEPS_AT_ENTRY, TRIAL_LENGTH, Variable, WANTS_TRIALS},
    },
    problem::LOCATING_STEPS,
    tape::{Condition, Value},
};

/// The `Position::side` of the present state.
const SIDE: Variable = Variable::one("side", Form::Real);
/// How many steps came before the latest one.
const EARLIER_STEPS: Variable = Variable::one("earlier_steps", Form::Total);
/// The share of the latest step at which the member crossed the section.
const CROSSING_SHARE: Variable = Variable::one("crossing_share", Form::Real);
/// The squared distance of that crossing from the anchor.
const CROSSING_DISTANCE: Variable = Variable::one("crossing_distance", Form::Real);

pub struct Period;

/// Lets the next trial take this share of the latest step.
fn aim_trial(r: &Recorder, share: Value) {
    let share = r.renormalized(share);
    r.set(CROSSING_SHARE, share);
    r.set(TRIAL_LENGTH, r.renormalized(r.mul(share, r.dt())));
}

/// Two neighbouring samples of a step, between which the member crosses the section.
struct Bracket {
    /// Whether the step has such a pair. If it has none, the other fields are harmless to compute with.
    is_found: Condition,
    low: Value,
    high: Value,
    side_at_low: Value,
    side_at_high: Value,
}

impl Bracket {
    /// The last pair of samples between which the side rises through 0.
    fn find(r: &Recorder, samples: &[Value], sides: &[Value]) -> Self {
        let mut found = Self {
            is_found: Condition::FALSE,
            low: samples[0],
            high: samples[1],
            side_at_low: -Value::ONE,
            side_at_high: Value::ONE,
        };
        for i in 1..samples.len() {
            let is_here = r.and(r.less(sides[i - 1], Value::ZERO), r.at_most(Value::ZERO, sides[i]));
            found = Self {
                is_found: r.or(found.is_found, is_here),
                low: r.select(is_here, samples[i - 1], found.low),
                high: r.select(is_here, samples[i], found.high),
                side_at_low: r.select(is_here, sides[i - 1], found.side_at_low),
                side_at_high: r.select(is_here, sides[i], found.side_at_high),
            };
        }
        found
    }

    /// The root of the side's polynomial within the bracket, by Newton's method from the secant's estimate.
    fn root(&self, r: &Recorder, polynomial: &[Value]) -> Value {
        let width = r.sub(self.high, self.low);
        let share = r.div(self.side_at_low, r.sub(self.side_at_low, self.side_at_high));
        let mut x = r.mul_add(width, share, self.low);
        for _ in 0..=LOCATING_STEPS {
            let (side, rate) = with_slope(r, polynomial, x);
            let is_rising = r.less(Value::ZERO, rate);
            let change = r.div(r.select(is_rising, side, Value::ZERO), r.select(is_rising, rate, Value::ONE));
            x = r.renormalized(r.min(r.max(r.sub(x, change), self.low), self.high));
        }
        x
    }
}

impl Observer for Period {
    fn variables(&self) -> &'static [Variable] {
        &[NORMAL, SIDE, EARLIER_STEPS, CROSSING_SHARE, CROSSING_DISTANCE]
    }

    fn begin(&self, r: &Recorder) {
        start_afresh(r, Value::ZERO);
        anchor_here(r);
    }

    fn enter(&self, r: &Recorder) {
        r.set_vector(NORMAL, &normal_at(r, &r.start()));
        r.set(SIDE, Section::read(r).position(r, &r.state()).side);
        r.set(EARLIER_STEPS, r.accumulate(r.get(STEPS_AT_ENTRY), -Value::ONE));
    }

    fn after_step(&self, r: &Recorder) {
        let side_before = r.get(SIDE);
        let position = Section::read(r).position(r, &r.state());
        let earlier_steps = r.accumulate(r.get(EARLIER_STEPS), Value::ONE);
        // The first step starts on the section, and does not cross it.
        let is_not_first = r.less(Value::ZERO, earlier_steps);
        let crosses = r.all([is_not_first, r.less(side_before, Value::ZERO), r.at_most(Value::ZERO, position.side)]);
        // The first trial takes the secant's estimate, or the whole step if there is nothing to find.
        let dividend = r.select(crosses, side_before, Value::ONE);
        let divisor = r.select(crosses, r.sub(side_before, position.side), Value::ONE);
        aim_trial(r, r.div(dividend, divisor));
        r.set_flag(WANTS_TRIALS, crosses);
        r.set(SIDE, position.side);
        r.set(EARLIER_STEPS, earlier_steps);
        r.set(CROSSING_DISTANCE, position.distance);
        extend_farthest(r, position.distance);
    }

    fn uses_trials(&self) -> bool {
        true
    }

    /// One step of Newton's method on the share of the step.
    fn after_trial(&self, r: &Recorder, trial: &Step) {
        let share = r.get(CROSSING_SHARE);
        let section = Section::read(r);
        let position = section.position(r, &trial.next);
        let rate = r.mul(r.dt(), r.renormalized(r.dot(&section.normal, &r.field(&trial.next))));
        let is_usable = r.and(trial.solved, r.less(Value::ZERO, rate));
        let change = r.div(position.side, r.select(is_usable, rate, Value::ONE));
        let better_share = r.clamp(r.sub(share, change), 0.0, 1.0);
        aim_trial(r, r.select(is_usable, better_share, share));
        r.set(CROSSING_DISTANCE, r.select(trial.solved, position.distance, r.get(CROSSING_DISTANCE)));
    }

    fn conclude(&self, r: &Recorder) {
        let crossing = Crossing {
            has_happened: r.flag(WANTS_TRIALS),
            step: r.get(EARLIER_STEPS),
            fraction: r.get(CROSSING_SHARE),
            distance: r.get(CROSSING_DISTANCE),
        };
        enter_crossing(r, &crossing);
    }

    fn across_step(&self, r: &Recorder, step: &AcceptedStep) {
        let dense = step.dense;
        let section = Section::read(r);
        let end = section.position(r, &r.state());
        let along_normal = |coefficient: &Vector| r.renormalized(r.dot(&section.normal, coefficient));
        let mut side_polynomial: Vector = dense.coefficients.iter().map(along_normal).collect();
        side_polynomial[0] = section.position(r, &dense.coefficients[0]).side;

        // At its ends the step must agree with its neighbours, which the polynomial does only within round-off.
        let samples = dense.samples(r);
        let mut sides = vec![section.position(r, step.from).side];
        sides.extend(samples[1..samples.len() - 1].iter().map(|&x| r.horner(&side_polynomial, x)));
        sides.push(end.side);
        let bracket = Bracket::find(r, &samples, &r.words(&sides));
        let x = bracket.root(r, &side_polynomial);

        let share = r.div(r.sub(x, dense.from), r.sub(dense.to, dense.from));
        let time = r.renormalized(r.mul_add(share, step.length, step.elapsed));
        extend_farthest(r, end.distance);
        let distance = section.position(r, &dense.at(r, x)).distance;
        enter_crossing(r, &Crossing::at_time(bracket.is_found, time, distance));
    }

    /// An orbit that is closed by a jump may land on its anchor without crossing the section.
    fn after_event(&self, r: &Recorder, before: &[Value]) {
        let system = &r.problem.system;
        let u = r.state();
        let settable = (0..system.own_states()).filter(|&j| system.is_set_by_event(j));
        let has_jumped = r.not(r.all(settable.map(|j| r.equal(u[j], before[j]))));
        let distance = Section::read(r).position(r, &u).distance;
        enter_crossing(r, &Crossing::at_time(has_jumped, r.clock().elapsed, distance));
    }

    fn after_transient(&self, r: &Recorder) {
        start_afresh(r, end_of_transient(r));
        anchor_here(r);
    }
}
