//! Whether a condition may turn more than once within a step. Counterpart: `kernel/events/hull.rs`.
//!
//! A margin's values and slopes at the ends of a step, and its value at the middle, give a quartic. In Bernstein's form the
//! quartic has five control points, and it changes its sign no more often than they do.

/// A margin at one end of a step.
#[derive(Clone, Copy)]
pub struct End {
    pub value: f64,
    /// In units of the step.
    pub slope: f64,
    /// Whether the condition holds.
    pub is_true: bool,
}

pub struct Hull {
    first: End,
    last: End,
    inner_points: [f64; 3],
    /// A control point within this distance of 0 has no sign.
    noise: f64,
}

impl Hull {
    pub fn new(first: End, middle: f64, last: End, noise: f64) -> Self {
        let early = first.value + first.slope / 4.0;
        let late = last.value - last.slope / 4.0;
        // At the middle, the control points have the weights 1, 4, 6, 4 and 1, divided by 16.
        let central = (16.0 * middle - first.value - 4.0 * (early + late) - last.value) / 6.0;
        Self { first, last, inner_points: [early, central, late], noise }
    }

    /// Whether the control points change their sign more than once, if they lie `factor` times as far from the straight line
    /// between the ends.
    pub fn may_turn_twice(&self, factor: f64) -> bool {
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
