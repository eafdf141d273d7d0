//! Whether a condition may turn more than once within a step. Counterpart: `reference/events/hull.rs`.
//!
//! A margin's values and slopes at the ends of a step, and its value at the middle, give a quartic. In Bernstein's form the
//! quartic has five control points, and it changes its sign no more often than they do.

use crate::{
    kernel::recorder::Recorder,
    problem::events::{HARMLESS_ROUGHNESS, ROUGHEST},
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

/// A margin inside a step, as words.
#[derive(Clone, Copy)]
pub struct Inside {
    /// The value at the middle.
    pub middle: Value,
    /// How far that may be off, besides the noise.
    pub error_of_middle: Value,
    /// A value within this distance of 0 has no sign.
    pub noise: Value,
}

pub struct Hull {
    first: End,
    last: End,
    /// How far each inner control point lies above the straight line between the ends.
    bends: [Value; 3],
    /// The size of the part of the central bend that the cubic through the ends lacks.
    roughness: Value,
    noise: Value,
}

impl Hull {
    pub fn new(r: &Recorder, first: End, inside: Inside, last: End) -> Self {
        let change = r.sub(last.value, first.value);
        let early = r.mul(r.constant(0.25), r.sub(first.slope, change));
        let late = r.mul(r.constant(0.25), r.sub(change, last.slope));
        // The cubic's value at the middle is this far above the line.
        let bulge = r.mul(r.constant(0.5), r.add(early, late));
        let surprise = r.sub(r.mul_add(r.constant(-0.5), r.add(first.value, last.value), inside.middle), bulge);
        let doubt = r.add(inside.error_of_middle, inside.noise);
        let surprise = r.sub(surprise, r.min(r.max(surprise, -doubt), doubt));
        // At the middle, the central control point has the weight 6/16.
        let quartic = r.mul(r.constant(16.0 / 6.0), surprise);
        let central = r.mul_add(r.constant(4.0 / 3.0), bulge, quartic);
        Self { first, last, bends: [early, central, late], roughness: r.abs(quartic), noise: inside.noise }
    }

    /// Whether the margin may turn twice in a step that bends it `factor` times as much.
    pub fn may_turn_twice(&self, r: &Recorder, factor: f64) -> Condition {
        r.or(self.is_rough(r, factor), self.changes_sign_twice(r, factor))
    }

    /// Whether the margin is too far from a cubic for a quartic to be trusted.
    fn is_rough(&self, r: &Recorder, factor: f64) -> Condition {
        let [early, _, late] = self.bends;
        let slopes = r.mul(r.constant(4.0), r.max(r.abs(early), r.abs(late)));
        let motion = r.max(r.abs(r.sub(self.last.value, self.first.value)), slopes);
        let distance = r.min(r.abs(self.first.value), r.abs(self.last.value));
        let allowed = r.max(r.mul(r.constant(ROUGHEST), motion), r.mul(r.constant(HARMLESS_ROUGHNESS), distance));
        r.less(allowed, r.mul(r.constant(factor), self.roughness))
    }

    fn changes_sign_twice(&self, r: &Recorder, factor: f64) -> Condition {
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
