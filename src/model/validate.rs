//! Checks that a bound system is small enough to compile, and that a member's numbers can be integrated at all.

use super::{Field, Model, Quantity, System, Trigger, nonlinear_operations};
use crate::base::{
    error::{Result, refuse},
    flags::LOG_STATES,
    limits, text,
};

/// The remedy for a number that is not finite.
const LIKELY_CAUSES: &str = "Look for a division by zero, or a root or logarithm of a negative number";

fn are_finite(numbers: &[Quantity], inputs: &[f64]) -> bool {
    numbers.iter().all(|number| number.of(inputs).is_finite())
}

impl System {
    pub(super) fn validate_size(&self) -> Result<()> {
        let Field::Smooth(equations) = &self.field else { return Ok(()) };
        let terms: usize = equations.iter().map(|expr| expr.size).sum();
        // The equations are recorded only if they have few enough terms.
        let nonlinear = || nonlinear_operations(&self.program(equations, true), self.dimension());
        if terms > limits::SMOOTH_TERMS || nonlinear() > limits::NONLINEAR_OPERATIONS {
            refuse!(
                "equations that are not quadratic may have {} numbers, names and operations, and {} different products and functions of states. Take common factors out of sums, or use a smaller model",
                limits::SMOOTH_TERMS,
                limits::NONLINEAR_OPERATIONS
            );
        }
        Ok(())
    }

    /// Refuses the member with these inputs if it cannot be integrated at all.
    pub fn validate(&self, inputs: &[f64]) -> Result<()> {
        self.validate_parameters(inputs)?;
        self.validate_states(inputs)?;
        self.validate_events(inputs)
    }

    /// The parameters are checked in the order of their derivation, so that the message names the first one to fail.
    fn validate_parameters(&self, inputs: &[f64]) -> Result<()> {
        for &k in &self.model.parameter_order {
            let value = self.parameters[k].of(inputs);
            if !value.is_finite() {
                refuse!(
                    "the parameter `{}` comes out as {value}. Leave out the values that make its formula fail",
                    self.model.parameters[k].name
                );
            }
        }
        Ok(())
    }

    fn validate_states(&self, inputs: &[f64]) -> Result<()> {
        for (j, name) in self.model.states().enumerate() {
            self.model.validate_initial(name, self.own_initial[j].of(inputs))?;
            // The user's value is a number, so only taking its logarithm can have given NaN.
            if self.initial[j].of(inputs).is_nan() {
                refuse!("`{name}` starts under 0, where it has no logarithm. Leave out {LOG_STATES}");
            }
            if !are_finite(&self.coefficients[j], inputs) {
                refuse!("a coefficient in the equation of `{name}` is not finite. {LIKELY_CAUSES}");
            }
        }
        Ok(())
    }

    /// Checks the model's events and its switches. The events that have no names hold only numbers that are checked already.
    fn validate_events(&self, inputs: &[f64]) -> Result<()> {
        // Each firing ends a step, so a shorter period would need more steps than a member may take.
        let shortest_period = self.model.options.duration() / f64::from(limits::CONTROLLED_STEPS);
        for (number, event) in self.events.iter().enumerate().filter(|(_, event)| !event.name.is_empty()) {
            let name = &event.name;
            if let Trigger::Periodic { period, .. } = event.trigger
                && period.of(inputs) <= shortest_period
            {
                refuse!(
                    "`every` of the event `{name}` is {}. Make it longer than a billionth of the span",
                    text::number(period.of(inputs))
                );
            }
            if !are_finite(&event.numbers, inputs) {
                let kind = if self.hidden_events().contains(&number) { "" } else { "the event " };
                refuse!("a number in {kind}`{name}` is not finite. {LIKELY_CAUSES}");
            }
        }
        Ok(())
    }
}

impl Model {
    /// Refuses an initial value that the state with this name cannot have.
    pub(crate) fn validate_initial(&self, state: &str, value: f64) -> Result<()> {
        if value.is_nan() || value.abs() >= limits::MAGNITUDE {
            refuse!("`{state}` starts at {value:e}. An initial value must be under {:e} in size", limits::MAGNITUDE);
        }
        if self.positive && value < 0.0 {
            refuse!(
                "`{state}` starts at {}, but a density cannot be negative. Correct it, or remove `positive = true` from the model",
                text::number(value)
            );
        }
        Ok(())
    }
}
