//! Events, as `docs/method.md` states them. Twin: `kernel/events.rs`.

use super::{
    Firing, Rounding, Trajectory,
    linear::{Vector, dot},
};
use crate::{
    model::{BoundEvent, Condition, Trigger},
    problem::{
        Clocked, Feature, Precision, Progress,
        events::{FAR, MONOTONE, PILED_UP, SAME_TIME, Watch},
        schema::EventCells,
    },
};

/// What the conditions make of a step.
pub(super) struct Crossings {
    pub defined: bool,
    /// Whether it hides no crossing, and ends too far past none.
    pub allow_step: bool,
    pub have_piled_up: bool,
    /// The cells of the locator and each condition's `Watch`, for after the attempt.
    locator: Option<[f64; 4]>,
    watches: Vec<(usize, f64)>,
}

fn holds(condition: &Condition, margin: f64) -> bool {
    margin > 0.0 || (condition.inclusive && margin == 0.0)
}

/// How far apart two times near this one may be, and still be the same.
fn slack(control: &Clocked, time: f64) -> f64 {
    SAME_TIME * f64::EPSILON * time
        + (SAME_TIME * f64::EPSILON * control.steps.span.t_start.abs()).max(Precision::F64.smallest())
}

/// Whether a margin that goes from a to b, with these slopes in units of the step, may cross 0 unseen on its way.
fn may_hide_crossing([a, b]: [f64; 2], slopes: [f64; 2]) -> bool {
    let is_far = a.signum() == b.signum() && slopes.iter().all(|slope| slope.abs() <= FAR * a.abs().min(b.abs()));
    let monotone = (MONOTONE * (b - a)).min(0.0)..=(MONOTONE * (b - a)).max(0.0);
    !is_far && !slopes.iter().all(|slope| monotone.contains(slope))
}

impl<'a, R: Rounding> Trajectory<'a, R> {
    fn event_cells(&self, cells: &[f64], event: usize) -> [f64; 4] {
        let (feature, index) = self.problem.layout.of_event(event);
        self.problem.layout.get(cells, feature, index)
    }

    fn set_event_cells(&self, cells: &mut [f64], event: usize, values: [f64; 4]) {
        let [count, first, latest, next] = values;
        self.problem.layout.write_event(cells, event, EventCells { count, first, latest, next });
    }

    fn set_next(&self, cells: &mut [f64], event: usize, next: f64) {
        let [count, first, latest, _] = self.event_cells(cells, event);
        self.set_event_cells(cells, event, [count, first, latest, next]);
    }

    fn conditions(&self) -> impl Iterator<Item = (usize, &'a Condition)> + use<'a, R> {
        self.problem
            .system
            .events
            .iter()
            .enumerate()
            .filter_map(|(index, event)| Some((index, event.trigger.condition()?)))
    }

    /// A condition's margin at `u`, where the field is `slope`, and how fast that rises as the span goes on.
    fn margin(&self, control: &Clocked, condition: &Condition, u: &[f64], slope: &[f64]) -> [f64; 2] {
        let system = &self.problem.system;
        let rate = control.direction() * dot(&system.gradient(&condition.margin, u, self.inputs), slope);
        [condition.margin.evaluate(&system.symbols(u, self.inputs)), rate]
    }

    /// The time at which an event fires that has done so `count` times. Listed times must be beyond `after`.
    fn next_time(&self, control: &Clocked, trigger: &Trigger, count: f64, after: f64) -> f64 {
        let never = self.problem.system.model.options.never();
        match trigger {
            Trigger::Times(times) => {
                times.iter().map(|time| time.of(self.inputs)).filter(|&time| time > after).fold(never, f64::min)
            }
            Trigger::Periodic(times) => {
                let [first, period, last] = times.map(|time| time.of(self.inputs));
                Some(first + count * period).filter(|&next| next <= last + slack(control, next)).unwrap_or(never)
            }
            Trigger::Condition(_) => never,
        }
    }

    pub(super) fn begin_events(&self, control: &Clocked, u: &[f64], cells: &mut [f64]) {
        for (index, event) in self.problem.system.events.iter().enumerate() {
            let next = match &event.trigger {
                Trigger::Condition(condition) if !holds(condition, self.margin(control, condition, u, u)[0]) => {
                    Watch::Armed.code()
                }
                Trigger::Condition(condition) => {
                    if condition.fires_at_start { Watch::Jumped } else { Watch::Holds }.code()
                }
                trigger => self.next_time(control, trigger, 0.0, -slack(control, 0.0)),
            };
            self.set_next(cells, index, next);
            self.problem.layout.set(cells, Feature::Locator, 0, [self.problem.first_resolution(), 0.0, 0.0, 0.0]);
        }
    }

    /// How long it is until the event's next time.
    fn until(&self, cells: &[f64], event: usize) -> f64 {
        let [elapsed, rest, ..] = self.problem.layout.get::<f64, 7>(cells, Feature::Clock, 0);
        (self.event_cells(cells, event)[3] - elapsed) - rest
    }

    /// The longest step that the events allow.
    pub(super) fn room(&self, cells: &[f64]) -> f64 {
        let room = |(index, event): (usize, &BoundEvent)| {
            let [resolution, aim, window, _] = self.problem.layout.get(cells, Feature::Locator, 0);
            match event.trigger {
                Trigger::Condition(_) if window > 0.0 => aim.min(resolution),
                Trigger::Condition(_) => resolution,
                _ => self.until(cells, index),
            }
        };
        self.problem.system.events.iter().enumerate().map(room).fold(f64::INFINITY, f64::min)
    }

    fn is_due(&self, control: &Clocked, cells: &[f64], event: usize) -> bool {
        let next = self.event_cells(cells, event)[3];
        match self.problem.system.events[event].trigger {
            Trigger::Condition(_) => next >= Watch::Crossed.code(),
            _ => self.until(cells, event) <= slack(control, next),
        }
    }

    pub(super) fn due_event(&self, control: &Clocked, cells: &[f64]) -> Option<usize> {
        (0..self.problem.system.events.len()).find(|&event| self.is_due(control, cells, event))
    }

    /// For a step of length h from `u` to `next`.
    pub(super) fn crossings(&mut self, control: &Clocked, [u, next]: [&[f64]; 2], h: f64, cells: &[f64]) -> Crossings {
        let mut found =
            Crossings { defined: true, allow_step: true, have_piled_up: false, locator: None, watches: Vec::new() };
        if self.conditions().next().is_none() {
            return found;
        }
        let (layout, never) = (self.problem.layout, self.problem.system.model.options.never());
        let [resolution, aim, window, rows] = layout.get(cells, Feature::Locator, 0);
        let is_locating = window > 0.0 && aim <= h;
        let (window, slopes) =
            (if is_locating { 2.0 * window } else { f64::EPSILON * h }, [u, next].map(|u| self.field.f(u)));
        let (mut unclear, mut crosses, mut overshoots, mut within, mut beyond) = (false, false, false, never, never);
        for (index, condition) in self.conditions() {
            let ([a, first_rate], [b, rate]) =
                (self.margin(control, condition, u, &slopes[0]), self.margin(control, condition, next, &slopes[1]));
            let (watch, is_true) = (self.event_cells(cells, index)[3], holds(condition, b));
            let is_armed = watch == Watch::Armed.code();
            found.defined &= (a + b + first_rate + rate).is_finite();
            unclear |= may_hide_crossing([a, b], [h * first_rate, h * rate]);
            if is_armed && is_true {
                let secant = if a < 0.0 { h * a / (a - b) } else { 0.0 };
                within = within.min(Some(h - b / rate).filter(|&newton| rate > 0.0 && newton > 0.0).unwrap_or(secant));
                (crosses, overshoots) = (true, overshoots || (b > window * rate && h > window));
            } else if is_armed && rate > 0.0 {
                beyond = beyond.min(-b / rate);
            }
            found.have_piled_up |= watch == Watch::Leaving.code() && is_true && rate > 0.0;
            let if_true = if is_armed { Watch::Crossed.code() } else { watch };
            found.watches.push((index, if is_true { if_true } else { Watch::Armed.code() }));
        }
        let elapsed = cells[layout.first(Feature::Clock, 0)];
        unclear &= !is_locating && h > (PILED_UP * f64::EPSILON * elapsed).max(self.problem.finest_resolution());
        found.allow_step = !unclear && !overshoots;
        found.locator = Some(match resolution.max(2.0 * h) {
            _ if unclear => [h / 2.0, 0.0, 0.0, rows],
            resolution if overshoots => [resolution, within + window / 2.0, window, rows],
            resolution if is_locating && !crosses => [resolution, beyond + window / 2.0, window, rows],
            resolution => [resolution, 0.0, 0.0, rows],
        });
        found
    }

    pub(super) fn store_crossings(&self, crossings: &Crossings, cells: &mut [f64]) {
        crossings.locator.inspect(|&values| self.problem.layout.set(cells, Feature::Locator, 0, values));
        crossings
            .watches
            .iter()
            .filter(|_| crossings.allow_step)
            .for_each(|&(index, watch)| self.set_next(cells, index, watch));
    }

    pub(super) fn fire(&mut self, control: &Clocked, fired: usize, progress: &mut Progress, cells: &mut [f64]) {
        let (system, layout) = (&self.problem.system, self.problem.layout);
        let (event, u) = (&system.events[fired], Vector::from_slice(&cells[..self.start.len()]));
        let (now, [count, first, latest, next]) =
            (cells[layout.first(Feature::Clock, 0)], self.event_cells(cells, fired));
        let (mut after, is_timed) = (u.clone(), event.trigger.condition().is_none());
        event.set.iter().for_each(|(state, expr)| after[*state] = expr.evaluate(&system.symbols(&u, self.inputs)));
        let has_piled_up = !is_timed && count > 0.0 && now - latest <= PILED_UP * f64::EPSILON * now;
        progress.flags |= if has_piled_up { Progress::STALLED } else { self.failure_at(&after) };
        if progress.has(Progress::FAILED) {
            return;
        }
        let (time, slope) = (if is_timed { next.max(0.0) } else { now }, self.field.f(&after));
        let later = self.next_time(control, &event.trigger, count + 1.0, next + slack(control, next));
        self.set_event_cells(cells, fired, [count + 1.0, if count > 0.0 { first } else { time }, time, later]);
        for (index, condition) in self.conditions() {
            let ([before, _], [margin, rate]) =
                (self.margin(control, condition, &u, &slope), self.margin(control, condition, &after, &slope));
            let watch = match () {
                () if index != fired && self.is_due(control, cells, index) => continue,
                () if !holds(condition, margin) => Watch::Armed,
                () if index == fired && next == Watch::Crossed.code() && rate < 0.0 && margin <= before => {
                    Watch::Leaving
                }
                () if self.event_cells(cells, index)[3] == Watch::Armed.code() => Watch::Jumped,
                () => Watch::Holds,
            };
            self.set_next(cells, index, watch.code());
        }
        let ([resolution, _, _, rows], transient) = (layout.get(cells, Feature::Locator, 0), self.problem.transient());
        let is_recorded = event.record && transient - now <= slack(control, transient);
        layout.set(cells, Feature::Locator, 0, [resolution, 0.0, 0.0, rows + f64::from(is_recorded)]);
        cells[..after.len()].copy_from_slice(&after);
        self.keep_largest_sizes(&after, cells);
        self.observe_event([&u, &after], cells);
        if layout.of_event(fired).0 == Feature::Transient {
            self.measure_from(time, cells);
        }
        progress.flags |= if event.stop { Progress::STOPPED } else { 0 };
        self.fired = is_recorded.then_some(Firing { event: fired, elapsed: time, states: u });
    }
}
