//! Carries tangents across events.
//!
//! A neighbouring solution meets a condition or a switch a little sooner or later. That *shift* of the time is a hidden state for
//! each tangent. The tangent goes along the field by its shift, through the derivative of what the event sets, and back along the
//! new field. Events that one event sets off share its shift.

use super::{
    derivative::{Differentiator, Motion},
    events::{Assignment, Event, Updates, When},
    expr::{Expr, Unary},
    tangent::Tangent,
};
use crate::base::{
    error::{Result, refuse},
    flags::SENSITIVITY,
};

/// What tangents add to every firing. All is empty unless the time of some event shifts.
#[derive(Debug, Clone, Default)]
pub struct Saltation {
    /// For each event, the shifts that it has unless another event has set it off.
    pub shifts: Vec<Updates>,
    /// This follows the shifts, and comes before the event sets anything.
    pub to_event: Updates,
    /// This comes after all else.
    pub from_event: Updates,
}

/// The tangents of a model that is being rewritten.
pub struct Carrier<'a> {
    pub tangents: &'a [Tangent],
    pub own_states: usize,
    /// The number of the user's own events, which come first.
    pub own_events: usize,
    pub differentiator: &'a Differentiator,
}

impl Carrier<'_> {
    /// For tangents that only test for rest. It is enough that they lose the species that die out.
    pub fn drop_removed_states(&self, events: &mut [Event]) {
        for event in events {
            let removed = event.set.iter().filter(|assignment| assignment.value.is_number());
            let removed: Vec<usize> = removed.filter_map(|assignment| assignment.target.state()).collect();
            for tangent in self.tangents {
                let states = removed.iter().filter_map(|&j| tangent.state_for(j));
                event.set.extend(states.map(|state| Assignment::to_state(state, Expr::number(0.0))));
            }
        }
    }

    /// For tangents that results are read from. `equations` are those of all states, and gain one for each shift.
    pub fn carry(&self, events: &mut [Event], equations: &mut Vec<Expr>) -> Result<Saltation> {
        let moments = || events.iter().filter_map(|event| event.moment.as_ref());
        let shifts_any =
            |tangent: &Tangent| moments().any(|moment| self.differentiator.along(tangent, moment).is_some());
        let has_shifts = self.tangents.iter().any(shifts_any);

        let mut saltation = Saltation { shifts: vec![Vec::new(); events.len()], ..Saltation::default() };
        let mut added = vec![Vec::new(); events.len()];
        for tangent in self.tangents {
            let shift = has_shifts.then_some(equations.len());
            if let Some(shift) = shift {
                equations.push(Expr::number(0.0));
                self.add_shift(tangent, shift, events, equations, &mut saltation);
            }
            for (event, added) in events.iter().zip(&mut added).take(self.own_events) {
                added.extend(self.through(event, tangent, shift, equations)?);
            }
        }
        for (event, added) in events.iter_mut().zip(added) {
            event.set.extend(added);
        }
        Ok(saltation)
    }

    fn add_shift(
        &self,
        tangent: &Tangent,
        shift: usize,
        events: &[Event],
        equations: &[Expr],
        saltation: &mut Saltation,
    ) {
        let motion = Motion { equations, first_state: 0 };
        for (event, shifts) in events.iter().zip(&mut saltation.shifts) {
            let by_moment = event.moment.as_ref().and_then(|moment| {
                let change = self.differentiator.along(tangent, moment)?;
                let rate = self.differentiator.along(&motion, moment)?;
                // An earlier event at the same moment may have halted the motion.
                Some(rate.nonzero().chooses(-change / rate.apply(Unary::OrOne), Expr::state(shift)))
            });
            shifts.push((shift, by_moment.unwrap_or(Expr::number(0.0))));
        }
        for (j, equation) in equations.iter().enumerate().take(self.own_states) {
            let Some(state) = tangent.state_for(j) else { continue };
            let by_shift = equation.clone() * Expr::state(shift);
            saltation.to_event.push((state, Expr::state(state) + by_shift.clone()));
            saltation.from_event.push((state, Expr::state(state) - by_shift));
        }
    }

    /// The tangent's states after one of the user's events, which are the derivatives of the values that the event sets.
    fn through(
        &self,
        event: &Event,
        tangent: &Tangent,
        shift: Option<usize>,
        equations: &[Expr],
    ) -> Result<Vec<Assignment>> {
        let name = &event.name;
        let is_varied = |time: &Expr| self.differentiator.along(tangent, time).is_some();
        if !event.set.is_empty()
            && !matches!(event.when, When::Condition(_))
            && event.timing().into_iter().any(is_varied)
        {
            refuse!(
                "tangents cannot be carried across `{name}`, which sets values at a time that a sensitivity varies. Give it a condition in place of its time, such as when = \"t >= T\""
            );
        }
        // The time and the forcings have no states in the tangent, and move by the shift alone.
        let of_hidden_states = Motion { equations, first_state: self.own_states };
        let shift = shift.filter(|_| matches!(event.when, When::Condition(_)));
        let mut assignments = Vec::new();
        for Assignment { target, value } in &event.set {
            let by_shift =
                shift.and_then(|shift| Some(self.differentiator.along(&of_hidden_states, value)? * Expr::state(shift)));
            let change = self.differentiator.along(tangent, value).into_iter().chain(by_shift).reduce(|a, b| a + b);
            match target.state().and_then(|j| tangent.state_for(j)) {
                Some(state) => assignments.push(Assignment::to_state(state, change.unwrap_or(Expr::number(0.0)))),
                None if change.is_some() => refuse!(
                    "tangents cannot be carried across `{name}`, which sets a parameter from a state, from the time or from a name in {SENSITIVITY}. Make that parameter a state, with the equation \"0\""
                ),
                None => {}
            }
        }
        Ok(assignments)
    }
}
