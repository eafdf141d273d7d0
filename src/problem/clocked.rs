//! Either way of stepping in which members keep their own clocks, as one struct.

use super::Precision;
use crate::method::{Control, EqualSteps, Scheme, Stepping};

/// Equal steps that events cut have a tolerance of 0 here, and step control has 0 equal steps.
#[derive(Debug, Clone, Copy)]
pub struct Clocked {
    pub settings: Control,
    pub steps: EqualSteps,
}

impl Clocked {
    pub fn of(stepping: &Stepping) -> Option<Self> {
        match *stepping {
            Stepping::Equal(_) => None,
            Stepping::Cut(steps) => {
                let max_steps = steps.most_other_attempts();
                Some(Self {
                    settings: Control { rtol: 0.0, atol: None, max_steps, longest_step: None, switches: false },
                    steps,
                })
            }
            Stepping::Controlled(controlled) => {
                Some(Self { settings: controlled.control, steps: EqualSteps { span: controlled.span, count: 0 } })
            }
        }
    }

    pub fn is_equal(&self) -> bool {
        self.settings.rtol == 0.0
    }

    pub fn last_stop(&self) -> f64 {
        if self.is_equal() { self.steps.count.into() } else { self.duration() }
    }

    pub fn duration(&self) -> f64 {
        self.steps.span.duration()
    }

    pub fn direction(&self) -> f64 {
        self.steps.span.direction()
    }

    pub fn first_length(&self, scheme: &Scheme, precision: Precision) -> f64 {
        if self.is_equal() { self.steps.dt().abs() } else { scheme.first_length(self.steps.span, precision) }
    }
}
