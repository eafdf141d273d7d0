//! Whether a condition may turn more than once within a step. Counterpart: `reference/events/hull.rs`.
//!
//! A margin's values and slopes at the ends of a step, and its value at the middle, give a quartic. In Bernstein's form the
//! quartic has five control points, and it changes its sign no more often than they do.

use crate::{
    kernel::recorder::Recorder,
    tape::{Condition, Value},
};

/// A margin at one end of a step, as words.
#[derive(Clone, Copy)]
pub struct End {
    pub value: Value,
    /// In units of the step.
    pub slope: Value,
    /// Whether the condition holds.
    pub is_true: Condition,
}

pub struct Hull {
    first: End,
    last: End,
    /// How far each inner control point lies above the straight line between the ends.
    bends: [Value; 3],
    /// A control point within this distance of 0 has no sign.
    noise: Value,
}

impl Hull {
    pub fn new(r: &Recorder, first: End, middle: Value, last: End, noise: Value) -> Self {
        let change = r.sub(last.value, first.value);
        let early = r.mul(r.constant(0.25), r.sub(first.slope, change));
        let late = r.mul(r.constant(0.25), r.sub(change, last.slope));
        // At the middle, the inner control points have the weights 4/16, 6/16 and 4/16.
        let bulge = r.mul_add(r.constant(-0.5), r.add(first.value, last.value), middle);
        let central = r.mul_add(r.constant(16.0 / 6.0), bulge, r.mul(r.constant(-4.0 / 6.0), r.add(early, late)));
        Self { first, last, bends: [early, central, late], noise }
    }

    /// Whether the control points change their sign more than once, if they are bent `factor` times as much.
    pub fn may_turn_twice(&self, r: &Recorder, factor: f64) -> Condition {
        let change = r.sub(self.last.value, self.first.value);
        let mut has_left = Condition::FALSE;
        let mut has_returned = Condition::FALSE;
        for (number, &bend) in self.bends.iter().enumerate() {
            let on_line = r.mul_add(r.constant((number + 1) as f64 / 4.0), change, self.first.value);
            let point = r.mul_add(r.constant(factor), bend, on_line);
            // This is positive on the side on which the step starts.
            let inward = r.select(self.first.is_true, point, -point);
            has_returned = r.or(has_returned, r.and(has_left, r.less(self.noise, inward)));
            has_left = r.or(has_left, r.less(inward, -self.noise));
        }
        let both_true = r.and(self.first.is_true, self.last.is_true);
        let ends_on_first_side = r.or(both_true, r.not(r.or(self.first.is_true, self.last.is_true)));
        r.or(has_returned, r.and(has_left, ends_on_first_side))
    }
}
