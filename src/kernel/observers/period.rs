//! Finds the crossings of the period's section.
//!
//! In lockstep a crossing is located by trials, which take a part of the step again. Where members have clocks, it is
//! located on the step's polynomial.

use super::{
    coordinates::has_jumped,
    observer::{AcceptedStep, Observer},
    returns::{Crossing, enter_crossing, start_afresh},
    section::{NORMAL, Position, Section, anchor_here, end_of_transient, normal_at, time_of},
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
/// The `Position::miss` of that crossing.
const CROSSING_MISS: Variable = Variable::one("crossing_miss", Form::Word);

pub struct Period;

fn present_position(r: &Recorder, section: &Section) -> Position {
    let u = r.state();
    section.position(r, &u, time_of(r, &u))
}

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
        &[NORMAL, SIDE, EARLIER_STEPS, CROSSING_SHARE, CROSSING_MISS]
    }

    fn begin(&self, r: &Recorder) {
        start_afresh(r, Value::ZERO);
        anchor_here(r, true);
    }

    fn enter(&self, r: &Recorder) {
        r.set_vector(NORMAL, &normal_at(r, &r.start()));
        r.set(SIDE, present_position(r, &Section::read(r)).side);
        r.set(EARLIER_STEPS, r.accumulate(r.get(STEPS_AT_ENTRY), -Value::ONE));
    }

    fn after_step(&self, r: &Recorder) {
        let side_before = r.get(SIDE);
        let position = present_position(r, &Section::read(r).extended(r));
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
        r.set(CROSSING_MISS, position.miss);
    }

    fn uses_trials(&self) -> bool {
        true
    }

    /// One step of Newton's method on the share of the step.
    fn after_trial(&self, r: &Recorder, trial: &Step) {
        let share = r.get(CROSSING_SHARE);
        let section = Section::read(r);
        let position = section.position(r, &trial.next, time_of(r, &trial.next));
        let gradient = section.gradient(r);
        let per_time = r.add(r.dot(&gradient.by_state, &r.field(&trial.next)), gradient.by_time);
        let rate = r.mul(r.dt(), r.renormalized(per_time));
        let is_usable = r.and(trial.solved, r.less(Value::ZERO, rate));
        let change = r.div(position.side, r.select(is_usable, rate, Value::ONE));
        let better_share = r.clamp(r.sub(share, change), 0.0, 1.0);
        aim_trial(r, r.select(is_usable, better_share, share));
        r.set(CROSSING_MISS, r.select(trial.solved, position.miss, r.get(CROSSING_MISS)));
    }

    fn conclude(&self, r: &Recorder) {
        let crossing = Crossing {
            has_happened: r.flag(WANTS_TRIALS),
            step: r.get(EARLIER_STEPS),
            fraction: r.get(CROSSING_SHARE),
            miss: r.get(CROSSING_MISS),
        };
        enter_crossing(r, &crossing);
    }

    fn across_step(&self, r: &Recorder, step: &AcceptedStep) {
        let dense = step.dense;
        // At its ends the step must agree with its neighbours. So the start is measured in the units that the step before has
        // left, and neither end comes from the polynomial.
        let earlier_section = Section::read(r);
        let first_side = earlier_section.position(r, step.from, r.directed(step.elapsed)).side;
        let section = earlier_section.extended(r);

        let time_per_x = r.div(step.length, r.sub(dense.to, dense.from));
        let elapsed_at = |x: Value| r.renormalized(r.mul_add(r.sub(x, dense.from), time_per_x, step.elapsed));
        let position_at = |x: Value| section.position(r, &dense.at(r, x), r.directed(elapsed_at(x)));
        let gradient = section.gradient(r);
        let along_normal = |coefficient: &Vector| r.renormalized(r.dot(&gradient.by_state, coefficient));
        let mut side_polynomial: Vector = dense.coefficients.iter().map(along_normal).collect();
        side_polynomial[1] = r.renormalized(r.mul_add(gradient.by_time, r.directed(time_per_x), side_polynomial[1]));
        // The polynomial takes the whole turns of its phases from the middle of the step.
        let middle = dense.middle(r);
        let rise_to_middle = r.mul(middle, r.horner(&side_polynomial[1..], middle));
        side_polynomial[0] = r.renormalized(r.sub(position_at(middle).side, rise_to_middle));

        let samples = dense.samples(r);
        let mut sides = vec![first_side];
        sides.extend(samples[1..samples.len() - 1].iter().map(|&x| r.horner(&side_polynomial, x)));
        sides.push(present_position(r, &section).side);
        let bracket = Bracket::find(r, &samples, &r.words(&sides));
        let x = bracket.root(r, &side_polynomial);
        enter_crossing(r, &Crossing::at_time(bracket.is_found, elapsed_at(x), position_at(x).miss));
    }

    /// An orbit that is closed by a jump may land on its anchor without crossing the section.
    fn after_event(&self, r: &Recorder, before: &[Value]) {
        let miss = present_position(r, &Section::read(r).extended(r)).miss;
        enter_crossing(r, &Crossing::at_time(has_jumped(r, before), r.clock().elapsed, miss));
    }

    fn after_transient(&self, r: &Recorder) {
        start_afresh(r, end_of_transient(r));
        anchor_here(r, false);
    }
}
