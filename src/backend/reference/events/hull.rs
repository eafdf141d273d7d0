//! Whether a condition may turn more than once within a step. Counterpart: `kernel/events/hull.rs`.
//!
//! A margin's values and slopes at the ends of a step, and its value at the middle, give a quartic. In Bernstein's form the
//! quartic has five control points, and it changes its sign no more often than they do.

use crate::problem::events::{HARMLESS_ROUGHNESS, ROUGHEST};

/// A margin at one end of a step.
#[derive(Clone, Copy)]
pub struct End {
    pub value: f64,
    /// In units of the step.
    pub slope: f64,
    /// Whether the condition holds.
    pub is_true: bool,
}

/// A margin inside a step.
#[derive(Clone, Copy)]
pub struct Inside {
    /// The value at the middle.
    pub middle: f64,
    /// How far that may be off, besides the noise.
    pub error_of_middle: f64,
    /// A value within this distance of 0 has no sign.
    pub noise: f64,
}

pub struct Hull {
    first: End,
    last: End,
    inner_points: [f64; 3],
    /// The size of the part of the central point that the cubic through the ends lacks.
    roughness: f64,
    noise: f64,
}

impl Hull {
    pub fn new(first: End, inside: Inside, last: End) -> Self {
        let early = first.value + first.slope / 4.0;
        let late = last.value - last.slope / 4.0;
        let of_cubic = f64::midpoint(first.value, last.value) + (first.slope - last.slope) / 8.0;
        let doubt = inside.error_of_middle + inside.noise;
        let surprise = inside.middle - of_cubic;
        let surprise = surprise - surprise.max(-doubt).min(doubt);
        // At the middle, the control points have the weights 1, 4, 6, 4 and 1, divided by 16.
        let central = (16.0 * (of_cubic + surprise) - first.value - 4.0 * (early + late) - last.value) / 6.0;
        let roughness = 16.0 / 6.0 * surprise.abs();
        Self { first, last, inner_points: [early, central, late], roughness, noise: inside.noise }
    }

    /// Whether the margin may turn twice in a step that bends it `factor` times as much.
    pub fn may_turn_twice(&self, factor: f64) -> bool {
        self.is_rough(factor) || self.changes_sign_twice(factor)
    }

    /// Whether the margin is too far from a cubic for a quartic to be trusted.
    fn is_rough(&self, factor: f64) -> bool {
        let change = self.last.value - self.first.value;
        let motion = change.abs().max((self.first.slope - change).abs()).max((self.last.slope - change).abs());
        let distance = self.first.value.abs().min(self.last.value.abs());
        factor * self.roughness > (ROUGHEST * motion).max(HARMLESS_ROUGHNESS * distance)
    }

    /// The inner points are taken `factor` times as far from the straight line between the ends.
    fn changes_sign_twice(&self, factor: f64) -> bool {
        let mut truths = vec![self.first.is_true];
        for (number, point) in self.inner_points.into_iter().enumerate() {
            let on_line = self.first.value + (number + 1) as f64 / 4.0 * (self.last.value - self.first.value);
            let point = on_line + factor * (point - on_line);
            if point.abs() > self.noise {
                truths.push(point > 0.0);
            }
        }
        truths.push(self.last.is_true);
        truths.windows(2).filter(|pair| pair[0] != pair[1]).count() > 1
    }
}
