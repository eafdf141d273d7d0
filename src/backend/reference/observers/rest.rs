//! Whether a member is at rest: its states are still, and its tangent shows that they will stay so.

use super::AcceptedStep;
use crate::{
    backend::reference::{Rounding, Trajectory, events::conditions::holds, linear::scale},
    model::{Awaited, CoordinateKind},
    problem::{
        Feature,
        events::Watch,
        long_run::{BEYOND_SPAN, DIED_AWAY, HALVINGS_AT_REST, Stillness},
        schema::{EventCells, ExtentCells, LyapunovCells, RestCells},
    },
};
use std::f64::consts::TAU;

impl<R: Rounding> Trajectory<'_, R> {
    pub(super) fn begin_rest(&self, u: &[f64], cells: &mut [f64]) {
        let layout = &self.problem.layout;
        for (j, &x) in u.iter().enumerate().take(layout.sets(Feature::Extent)) {
            layout.write(cells, j, ExtentCells { largest: self.problem.system.shown(j, x).abs() });
        }
    }

    /// The largest rate, relative to a state's size, at which the state counts as still.
    fn stillness_limit(&self, step: &AcceptedStep, cells: &[f64]) -> f64 {
        let Stillness { rate, noise } = self.problem.stillness();
        // A step that an event has cut short must not pass for a quiet one.
        let usual_step = step.length.max(self.clock(cells).length);
        rate.max(noise / usual_step)
    }

    /// Raises a state's largest size to its present `size`, and returns the size against which the state's rate is judged.
    fn judged_size(&self, state: usize, size: f64, cells: &mut [f64]) -> f64 {
        let layout = &self.problem.layout;
        let largest = size.max(layout.read::<ExtentCells>(cells, state).largest);
        layout.write(cells, state, ExtentCells { largest });
        let has_died_away = size <= DIED_AWAY.max(self.problem.stillness().noise) * largest;
        if has_died_away { largest } else { size }
    }

    /// Whether a state is still, where it holds x and its equation gives `slope`.
    ///
    /// A rare species that grows is not still, however small it is, because it is on its way back.
    fn is_still(&self, state: usize, x: f64, slope: f64, limit: f64, judged_size: f64) -> bool {
        let system = &self.problem.system;
        let size = system.shown(state, x).abs();
        let allowed_rate = limit * judged_size;
        if system.is_logged(state) {
            // The slope of a logarithm is the density's rate divided by the density.
            return (size * slope).abs() <= allowed_rate && slope <= limit;
        }
        let grows = system.is_own_factor(state) && x.signum() * slope > limit * size;
        slope.abs() <= allowed_rate && !grows
    }

    /// Whether the states and the free phases are still. With `--until-steady`, the sensitivities must be still too.
    fn are_still(&self, u: &[f64], slopes: &[f64], limit: f64, cells: &mut [f64]) -> bool {
        let system = &self.problem.system;
        let mut are_still = true;
        for &j in &system.coordinates.resting_states {
            let judged_size = self.judged_size(j, system.shown(j, u[j]).abs(), cells);
            are_still &= self.is_still(j, u[j], slopes[j], limit, judged_size);
            are_still &=
                self.problem.awaited_sensitivities(j).all(|k| slopes[k].abs() <= limit * u[k].abs().max(judged_size));
        }
        are_still && self.rates_of_phases(u, slopes, false).all(|rate| rate <= limit)
    }

    /// How fast the phases turn that count at `u`: those of the forcing, or else the free ones.
    fn rates_of_phases(&self, u: &[f64], slopes: &[f64], of_forcing: bool) -> impl Iterator<Item = f64> {
        self.problem.system.coordinates.all.iter().filter_map(move |coordinate| match &coordinate.kind {
            CoordinateKind::Phase { amplitude, is_forcing }
                if *is_forcing == of_forcing && self.counts(amplitude, u) =>
            {
                Some(self.change_in(coordinate, slopes, self.directed(1.0)).abs())
            }
            _ => None,
        })
    }

    /// Whether none of the model's events with given times is still to fire.
    fn timed_events_are_over(&self, cells: &[f64]) -> bool {
        let beyond_span = BEYOND_SPAN * self.problem.span().duration();
        self.problem.timed_events().all(|event| self.problem.layout.read_event(cells, event).next > beyond_span)
    }

    /// Whether the condition may yet turn true, as its moving states go on with these `slopes` to the end of the span.
    fn is_to_come(&self, awaited: &Awaited, slopes: &[f64], cells: &[f64]) -> bool {
        let Some(condition) =
            self.problem.system.events[awaited.event].trigger.condition().filter(|_| awaited.is_linear)
        else {
            return true;
        };
        let time_left = BEYOND_SPAN * self.problem.span().duration() - self.clock(cells).elapsed;
        let mut at_end = self.state(cells);
        for &j in &awaited.moving {
            at_end[j] = cells[j] + slopes[j] * time_left;
        }
        self.has_watch(awaited.event, Watch::Armed, cells) && holds(condition, self.margin_value(condition, &at_end))
    }

    pub(super) fn rest_across_step(&mut self, step: &AcceptedStep, cells: &mut [f64]) {
        let system = &self.problem.system;
        let layout = &self.problem.layout;
        if !layout.has(Feature::Rest) {
            return;
        }
        // The tangent has been scaled since the step, so the state comes from the record.
        let u = self.state(cells);
        let slopes = scale(self.problem.span().direction(), &self.field.f(&u));
        let limit = self.stillness_limit(step, cells);
        let are_still = self.are_still(&u, &slopes, limit, cells);

        let LyapunovCells { doublings, .. } = layout.read(cells, 0);
        let doublings_when_moving = if are_still { layout.read::<RestCells>(cells, 0).doublings } else { doublings };
        let tangent_has_shrunk = doublings_when_moving - doublings >= HALVINGS_AT_REST;
        let tangent_is_still = slopes[system.tangent(0)].iter().all(|slope| slope.abs() <= limit);
        let is_fixed_point = slopes[..system.own_states()].iter().all(|&slope| slope == 0.0);
        let will_stay = tangent_has_shrunk || tangent_is_still || is_fixed_point;

        let now = self.clock(cells).elapsed;
        let moved_at = if are_still { layout.read::<RestCells>(cells, 0).moved_at } else { now };
        // A stillness that is shorter than a turn of the forcing may be a lull.
        let is_lull = self.rates_of_phases(&u, &slopes, true).any(|rate| rate > 0.0 && rate * (now - moved_at) < TAU);

        let awaits = system.coordinates.awaited.iter().any(|awaited| self.is_to_come(awaited, &slopes, cells));
        let events_are_over = !awaits && self.timed_events_are_over(cells) && self.due_event(cells).is_none();
        let is_at_rest = are_still && will_stay && !is_lull && events_are_over;
        layout.write(
            cells,
            0,
            RestCells { doublings: doublings_when_moving, reached: f64::from(is_at_rest), moved_at },
        );
        if is_at_rest && let Some(event) = self.problem.layout.event_of(Feature::Steady) {
            // The event that ends a member at rest becomes due now.
            let due = EventCells { next: now, ..layout.read_event(cells, event) };
            layout.write_event(cells, event, due);
        }
    }

    pub(super) fn rest_after_event(&self, before: &[f64], after: &[f64], cells: &mut [f64]) {
        if self.problem.layout.has(Feature::Rest) && self.has_jumped(before, after) {
            let now = self.clock(cells).elapsed;
            self.problem.layout.update(cells, 0, |rest: &mut RestCells| rest.moved_at = now);
        }
    }
}
