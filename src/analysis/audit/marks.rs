//! The marks: the times at which the audit's solutions halt, and at which a member can be compared with its solution.

use crate::{
    ensemble::Members,
    method::{Saves, Span, Stop},
    problem::Problem,
};

/// The span is marked in this many equal parts. The scale of a state needs marks at its quarters.
const PARTS: u64 = 16;
/// This many saves are compared, besides some early ones. Each takes a call of the back end, which on a GPU is a round trip.
const SPREAD_SAVES: u64 = 64;

#[derive(Debug, Clone, Copy)]
pub struct AuditMark {
    /// The time since the start.
    pub elapsed: f64,
    /// The run's steps up to the mark, if that is a whole number. Only such a mark can be compared with a run of equal
    /// steps.
    pub step: Option<u64>,
    /// If the mark is there for one of the run's saves, the number of that save.
    pub save: Option<u64>,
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
        save: None,
    };
    ticks.into_iter().map(mark_at).collect()
}

/// The marks, with more for some of the run's saves: the first, the second, the fourth and so on, and `SPREAD_SAVES` that are
/// spread evenly.
pub fn with_saves(mut marks: Vec<AuditMark>, problem: &Problem, saves: &Saves) -> Vec<AuditMark> {
    let count = saves.count();
    let doubling = (0..u64::BITS).map(|power| 1 << power).take_while(|&save| save < count);
    let mut chosen: Vec<u64> = Members::spread(0..count, SPREAD_SAVES).chain(doubling).chain([0]).collect();
    chosen.sort_unstable();
    chosen.dedup();

    let duration = problem.span().duration();
    for save in chosen {
        let stop = saves.stop(save, 0);
        let elapsed = match problem.stepping.equal_steps() {
            Some(steps) => duration * (f64::from(stop.steps()) / f64::from(steps.count)),
            None => stop.number(),
        };
        if elapsed > 0.0 && elapsed < duration {
            marks.push(AuditMark { elapsed, step: None, save: Some(save) });
        }
    }
    marks.sort_by(|a, b| a.elapsed.total_cmp(&b.elapsed));
    marks
}
