//! One attempt at a step, and whether it is valid. Twin: `Trajectory::advance` in the reference.

use super::{
    Target,
    algebra::SMALLEST_PIVOT,
    dense::Dense,
    methods::Stepper,
    recorder::{Recorder, Vector},
    rosenbrock, taylor,
    variables::{
        INCREMENT, LAST_CHANGE, ORIGIN, ORIGIN_LENGTH, PREVIOUS, SOLVED, STEP_NODES, STEPS_SO_FAR, TRIAL_LENGTH,
        UNDERFLOW, VALID,
    },
};
use crate::{
    method::Scheme,
    problem::Clocked,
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
        r.set_flag(SOLVED, r.and(solved, r.defined.get()));
    }
}

fn with_kahan<'a>(r: &'a Recorder<'a>, u: &[Value], h: Value) -> (Attempt, Stepper<'a>) {
    let mut stepper = Stepper::new(r);
    let next = stepper.step(u, h);
    (Attempt { next, solved: r.less(r.constant(SMALLEST_PIVOT), stepper.smallest_pivot) }, stepper)
}

pub fn attempt(r: &Recorder, u: &[Value], h: Value) -> Attempt {
    // A shader has just run the method, from `u` and over `h`.
    let known =
        if matches!(r.target, Target::Gpu { .. }) && (r.problem.clocked.is_none() || r.problem.scheme.uses_kahan()) {
            Some((r.vector(INCREMENT), r.flag(SOLVED)))
        } else {
            recorded_increment(r, u, h)
        };
    known.map_or_else(|| with_kahan(r, u, h).0, |(increment, solved)| Attempt::new(r, u, &increment, solved))
}

/// A step of Rosenbrock's method, CDC or SDC, with the estimates of its error.
pub fn estimate(r: &Recorder, control: &Clocked, u: &[Value], h: Value) -> (Attempt, Estimate) {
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
    let defect = r.scaled(r.constant(r.problem.defect_weight(control.settings.rtol)), &r.words(&defect));
    (attempt, Estimate { errors: vec![last_change, defect], dense })
}

/// Whether each logged density is within the precision's range of states.
pub fn logarithms_are_bounded(r: &Recorder, u: &[Value]) -> Condition {
    let most = r.constant(std::f64::consts::LN_2 * f64::from(r.range.largest_state));
    r.all((0..u.len()).filter(|&j| r.problem.system.is_logged(j)).map(|j| r.less(r.word(u[j]), most)))
}

/// Whether the states are within the precision's range, with no negative density.
pub fn are_valid(r: &Recorder, u: &[Value]) -> Condition {
    let u: Vector = r.words(u);
    let bounded = r.all(u.iter().map(|&x| r.within(x, r.range.largest_state)));
    let least =
        (0..u.len()).filter(|&j| r.problem.system.is_positive(j)).map(|j| u[j]).reduce(|least, x| r.min(least, x));
    r.all([
        bounded,
        logarithms_are_bounded(r, &u),
        least.map_or(Condition::TRUE, |least| r.at_most(Value::ZERO, least)),
    ])
}

/// Notes any state that is too small for the precision. One that began at 0 may be on its way up. Of the others, one
/// that cannot pass through 0 may have been flushed to it since the last look.
pub fn note_underflow(r: &Recorder) {
    let (system, start) = (&r.problem.system, r.start());
    let size = |x: Value| if system.model.positive { r.word(x) } else { r.abs(r.word(x)) };
    let is_tiny = |(j, x): (usize, Value)| {
        let is_there = if system.never_reaches_zero(j) { Condition::TRUE } else { r.less(Value::ZERO, size(x)) };
        // An event may have brought in a species that was absent.
        let has_begun = if system.is_own_factor(j) && !system.never_reaches_zero(j) {
            Condition::TRUE
        } else {
            r.less(Value::ZERO, size(start[j]))
        };
        r.all([has_begun, is_there, r.less(size(x), r.constant(r.range.least()))])
    };
    let tiny = r.any(r.state().into_iter().enumerate().filter(|&(j, _)| system.is_plain(j)).map(is_tiny));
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
    let mut attempt = attempt(r, &u, r.dt());
    if let Some(time) = r.problem.system.time {
        r.set(STEPS_SO_FAR, r.accumulate(r.get(STEPS_SO_FAR), Value::ONE));
        attempt.next[time] = r.renormalized(r.mul(r.get(STEPS_SO_FAR), r.dt()));
    }
    let valid = r.unless(
        r.all([attempt.solved, r.defined.get(), are_valid(r, &attempt.next)]),
        regrows_with_lost_digits(r, &u, &attempt.next),
    );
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
