//! The marks: the times at which the audit's solutions halt, and at which a member can be compared with its solution.

use crate::{
    method::{Span, Stop},
    problem::Problem,
};

/// The span is marked in this many equal parts. The scale of a state needs marks at its quarters.
const PARTS: u64 = 16;

#[derive(Debug, Clone, Copy)]
pub struct AuditMark {
    /// The time since the start.
    pub elapsed: f64,
    /// The run's steps up to the mark, if that is a whole number. Only such a mark can be compared with a run of equal
    /// steps.
    pub step: Option<u64>,
}

impl AuditMark {
    /// The stop at which a member of this problem stands at the mark. The mark must lie at a whole step.
    pub fn stop_in(self, problem: &Problem) -> Stop {
        match problem.stepping.equal_steps() {
            // Each pass doubles the steps.
            Some(_) => Stop::after_steps((self.step.unwrap_or(0) as u32) << problem.pass),
            None => Stop::after_time(self.elapsed),
        }
    }
}

/// The marks of a run of this many steps, in order. They are the ends of the equal parts, and whole steps that lie ever
/// closer to the start. A chaotic member's horizon may be anywhere, and one of those steps is then within about a fifth
/// of it.
pub fn marks(span: Span, steps: u64) -> Vec<AuditMark> {
    // A tick is a step divided by `PARTS`, so that both kinds of mark lie at whole ticks.
    let mut ticks: Vec<u64> = (1..=PARTS).map(|part| part * steps).collect();
    let mut step = steps;
    while step > 1 {
        step = step * 4 / 5;
        ticks.push(step * PARTS);
    }
    ticks.sort_unstable();
    ticks.dedup();

    let ticks_of_span = PARTS * steps;
    let mark_at = |tick: u64| AuditMark {
        elapsed: span.duration() * (tick as f64 / ticks_of_span as f64),
        step: tick.is_multiple_of(PARTS).then_some(tick / PARTS),
    };
    ticks.into_iter().map(mark_at).collect()
}
