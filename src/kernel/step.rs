//! One attempt at a step, and whether it is valid. Twin: `Trajectory::advance` in the reference.

use super::{
    Target,
    algebra::SMALLEST_PIVOT,
    dense::Dense,
    methods::Stepper,
    recorder::{Recorder, Vector},
    rosenbrock, taylor,
    variables::{
        INCREMENT, LAST_CHANGE, ORIGIN, ORIGIN_LENGTH, PREVIOUS, SOLVED, STEP_NODES, TRIAL_LENGTH, UNDERFLOW, VALID,
    },
};
use crate::{
    method::Scheme,
    problem::Controlled,
    tape::{Condition, Value},
};

/// What a method makes of one step.
pub struct Attempt {
    pub next: Vector,
    /// Whether its linear solves can be trusted.
    pub solved: Condition,
}

impl Attempt {
    pub fn new(r: &Recorder, u: &[Value], increment: &[Value], solved: Condition) -> Self {
        Self { next: u.iter().zip(increment).map(|(&x, &increment)| r.accumulate(x, increment)).collect(), solved }
    }
}

/// What step control needs of a method besides.
pub struct Estimate {
    /// Each must be within the tolerance.
    pub errors: Vec<Vector>,
    pub dense: Dense,
}

/// The increment of a method that is not of Kahan's family, and whether its solves can be trusted.
fn recorded_increment(r: &Recorder, u: &[Value], h: Value) -> Option<(Vector, Condition)> {
    match &r.problem.scheme {
        Scheme::Taylor(reciprocals) => Some((taylor::increment(r, reciprocals, u, h), Condition::TRUE)),
        Scheme::Rosenbrock(rodas) => {
            let stages = rosenbrock::stages(r, rodas, u, h);
            Some((stages.increment, stages.solved))
        }
        _ => None,
    }
}

/// For a GPU, such a method as a routine that stands in for a file of `shaders/`.
pub fn method(r: &Recorder) {
    if let Some((increment, solved)) = recorded_increment(r, &r.vector(ORIGIN), r.get(ORIGIN_LENGTH)) {
        r.set_vector(INCREMENT, &increment);
        r.set_flag(SOLVED, solved);
    }
}

fn with_kahan<'a>(r: &'a Recorder<'a>, u: &[Value], h: Value) -> (Attempt, Stepper<'a>) {
    let mut stepper = Stepper::new(r);
    let next = stepper.step(u, h);
    (Attempt { next, solved: r.less(r.constant(SMALLEST_PIVOT), stepper.smallest_pivot) }, stepper)
}

fn attempt(r: &Recorder, u: &[Value], h: Value) -> Attempt {
    // A shader has just run the method, from `u` and over `h`.
    let known = if let Target::Gpu { .. } = r.target {
        Some((r.vector(INCREMENT), r.flag(SOLVED)))
    } else {
        recorded_increment(r, u, h)
    };
    known.map_or_else(|| with_kahan(r, u, h).0, |(increment, solved)| Attempt::new(r, u, &increment, solved))
}

/// A step of Rosenbrock's method, CDC or SDC, with the estimates of its error.
pub fn estimate(r: &Recorder, control: &Controlled, u: &[Value], h: Value) -> (Attempt, Estimate) {
    let (attempt, last_change, nodes) = match (&r.problem.scheme, r.target) {
        (Scheme::Rosenbrock(rodas), _) => return rosenbrock::estimate(r, rodas, u, h),
        (_, Target::Gpu { .. }) => (
            attempt(r, u, h),
            r.vector(LAST_CHANGE),
            r.vector(STEP_NODES).chunks(u.len()).map(<[Value]>::to_vec).collect(),
        ),
        (_, Target::Cpu { .. }) => {
            let (attempt, Stepper { last_change, nodes, .. }) = with_kahan(r, u, h);
            (attempt, last_change, nodes)
        }
    };
    let slope = r.scaled(-h, &r.field(u));
    let (defect, dense) = match &r.problem.scheme {
        Scheme::Cdc { weights, .. } => {
            let slope = r.scaled(r.constant(1.0 / weights.node_slope.len() as f64), &slope);
            (r.combine(&weights.node_slope[0], &nodes, &slope), Dense::centred(r, u, &weights.dense(), &nodes))
        }
        Scheme::Sdc { gauss, .. } => {
            let changes: Vec<Vector> = nodes.iter().map(|slope| r.scaled(h, slope)).collect();
            (r.combine(&gauss.start_slope(), &changes, &slope), Dense::centred(r, u, &gauss.dense(), &changes))
        }
        _ => unreachable!("`validate_control` refuses compositions, and Taylor's method proposes its own steps"),
    };
    let defect = r.scaled(r.constant(r.problem.defect_weight(control)), &r.words(&defect));
    (attempt, Estimate { errors: vec![last_change, defect], dense })
}

/// A step is valid if its solves are, and it ends within the precision's range with no negative density.
fn is_valid(r: &Recorder, attempt: &Attempt) -> Condition {
    let next: Vector = r.words(&attempt.next);
    let bounded = r.all(next.iter().map(|&x| r.within(x, r.range.largest_state)));
    let least = next.iter().copied().reduce(|least, x| r.min(least, x)).filter(|_| r.problem.system.model.positive);
    r.all([attempt.solved, bounded, least.map_or(Condition::TRUE, |least| r.at_most(Value::ZERO, least))])
}

/// Notes any state that is too small for the precision. One that began at 0 may be on its way up. Of the others, one
/// that cannot pass through 0 may have been flushed to it since the last look.
pub fn note_underflow(r: &Recorder) {
    let (system, start) = (&r.problem.system, r.start());
    let size = |x: Value| if system.model.positive { r.word(x) } else { r.abs(r.word(x)) };
    let is_tiny = |(j, x): (usize, Value)| {
        let is_there = if system.is_own_factor(j) { Condition::TRUE } else { r.less(Value::ZERO, size(x)) };
        r.all([r.less(Value::ZERO, size(start[j])), is_there, r.less(size(x), r.constant(r.range.least()))])
    };
    let tiny = r.any(r.state().into_iter().enumerate().map(is_tiny));
    r.set_flag(UNDERFLOW, r.or(r.flag(UNDERFLOW), tiny));
}

/// Whether a density grows again from a size at which this device loses digits and others do not. The reference
/// then starts the member again, so that the precision's range is the same on every device.
pub fn regrows_with_lost_digits(r: &Recorder, u: &[Value], next: &[Value]) -> Condition {
    let (promised, least) = (r.precision.smallest(), r.range.least());
    let regrows = |j: usize| {
        let [before, after] = [u[j], next[j]].map(|x| r.abs(r.word(x)));
        r.all([r.at_most(r.constant(promised), before), r.less(before, r.constant(least)), r.less(before, after)])
    };
    r.any((0..u.len()).filter(|&j| promised < least && r.problem.system.is_own_factor(j)).map(regrows))
}

pub fn equal_step(r: &Recorder, keeps_previous: bool) {
    let u = r.state();
    let attempt = attempt(r, &u, r.dt());
    let valid = r.unless(is_valid(r, &attempt), regrows_with_lost_digits(r, &u, &attempt.next));
    if keeps_previous {
        r.set_vector(PREVIOUS, &u);
    }
    r.set_flag(VALID, valid);
    r.set_state(&r.select_each(valid, &attempt.next, &u));
    // The range of f32 is soon crossed, and cannot wait for a survey.
    if r.range.are_narrow() {
        note_underflow(r);
    }
}

/// A part of the latest step, taken again for an observer.
pub fn trial(r: &Recorder) -> Attempt {
    attempt(r, &r.vector(PREVIOUS), r.get(TRIAL_LENGTH))
}
