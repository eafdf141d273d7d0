//! Locates the crossings at which conditions turn true. Counterpart: `kernel/events/crossings.rs`.
//!
//! A step that might hide a crossing is refused, and the next one is half as long. A step that ends too far past a crossing is
//! refused too, and the next one aims at the crossing by Newton's method. The `Locator` keeps the state of that search.

use super::conditions::{Margin, NewWatch, holds};
use crate::{
    backend::reference::{Rounding, Trajectory},
    problem::{
        events::{FAR, MONOTONE, Watch},
        schema::Locator,
    },
};

/// What the conditions make of a step.
pub struct Crossings {
    /// Whether every condition has a value at both ends of the step.
    pub are_defined: bool,
    /// Whether the step hides no crossing, and ends too far past none.
    pub allow_step: bool,
    pub have_piled_up: bool,
    /// The locator for the next attempt. There is none if no event has a condition.
    locator: Option<Locator>,
    /// The watches that change at the step's end.
    watches: Vec<NewWatch>,
}

/// Whether a margin with these values at the ends of a step of length h may cross 0 unseen in between.
fn may_hide_crossing(first: Margin, last: Margin, h: f64) -> bool {
    let slopes = [h * first.rate, h * last.rate];
    let distance = first.value.abs().min(last.value.abs());
    let stays_on_one_side = first.value.signum() == last.value.signum();
    let is_far = stays_on_one_side && slopes.iter().all(|slope| slope.abs() <= FAR * distance);
    let monotone_bound = MONOTONE * (last.value - first.value);
    let monotone_slopes = monotone_bound.min(0.0)..=monotone_bound.max(0.0);
    let is_monotone = slopes.iter().all(|slope| monotone_slopes.contains(slope));
    !is_far && !is_monotone
}

/// The time from the start of a step of length h to the crossing within it. Newton's method from the step's end gives that
/// time. Where it cannot, the secant does.
fn time_to_crossing(first: Margin, last: Margin, h: f64) -> f64 {
    let newton = h - last.value / last.rate;
    if last.rate > 0.0 && newton > 0.0 {
        newton
    } else if first.value < 0.0 {
        h * first.value / (first.value - last.value)
    } else {
        0.0
    }
}

/// What the conditions that have been examined so far say about one step.
struct Search {
    /// The locator before the step.
    locator: Locator,
    length: f64,
    /// Whether the step was aimed at a crossing.
    is_locating: bool,
    /// How far past a crossing the step may end.
    window: f64,
    are_defined: bool,
    may_hide_crossing: bool,
    crosses: bool,
    /// Whether the step ends farther past a crossing than the window allows.
    overshoots: bool,
    have_piled_up: bool,
    /// The time from the step's start to the earliest crossing within the step.
    crossing_within: f64,
    /// The time from the step's end to the earliest crossing that is expected beyond it.
    crossing_beyond: f64,
    watches: Vec<NewWatch>,
}

/// One event's condition during a step.
struct Watched {
    event: usize,
    is_armed: bool,
    is_leaving: bool,
    /// Whether the condition holds at the step's end.
    is_true: bool,
    first: Margin,
    last: Margin,
}

impl Search {
    fn new(locator: Locator, length: f64, never: f64) -> Self {
        let is_locating = locator.window > 0.0 && locator.aim <= length;
        // The window starts at one rounding of the step. Each try doubles it, so that round-off in a margin cannot keep the
        // search from ending.
        let window = if is_locating { 2.0 * locator.window } else { f64::EPSILON * length };
        Self {
            locator,
            length,
            is_locating,
            window,
            are_defined: true,
            may_hide_crossing: false,
            crosses: false,
            overshoots: false,
            have_piled_up: false,
            crossing_within: never,
            crossing_beyond: never,
            watches: Vec::new(),
        }
    }

    fn examine(&mut self, watched: Watched) {
        let Watched { event, is_armed, is_leaving, is_true, first, last } = watched;
        let h = self.length;
        let is_rising = last.rate > 0.0;
        self.are_defined &= (first.value + last.value + first.rate + last.rate).is_finite();
        self.may_hide_crossing |= may_hide_crossing(first, last, h);
        self.have_piled_up |= is_leaving && is_true && is_rising;

        if is_armed && is_true {
            self.crosses = true;
            self.crossing_within = self.crossing_within.min(time_to_crossing(first, last, h));
            let ends_past_window = last.value > self.window * last.rate;
            let can_be_shortened = h > self.window;
            self.overshoots |= ends_past_window && can_be_shortened;
            self.watches.push(NewWatch { event, watch: Watch::Crossed });
        } else if is_armed && is_rising {
            self.crossing_beyond = self.crossing_beyond.min(-last.value / last.rate);
        }
        if !is_true {
            self.watches.push(NewWatch { event, watch: Watch::Armed });
        }
    }

    /// A step no longer than `finest` is not halved.
    fn conclude(self, finest: f64) -> Crossings {
        let h = self.length;
        let must_halve = self.may_hide_crossing && !self.is_locating && h > finest;
        let falls_short = self.is_locating && !self.crosses;

        // A step that hides nothing lets the next one be twice as long.
        let resolution = if must_halve { h / 2.0 } else { self.locator.resolution.max(2.0 * h) };
        let mut locator = Locator { resolution, aim: 0.0, window: 0.0, rows: self.locator.rows };
        if !must_halve && (self.overshoots || falls_short) {
            // The next step aims at the middle of the window.
            let crossing = if self.overshoots { self.crossing_within } else { self.crossing_beyond };
            locator.aim = crossing + self.window / 2.0;
            locator.window = self.window;
        }
        Crossings {
            are_defined: self.are_defined,
            allow_step: !must_halve && !self.overshoots,
            have_piled_up: self.have_piled_up,
            locator: Some(locator),
            watches: self.watches,
        }
    }
}

impl<R: Rounding> Trajectory<'_, R> {
    /// Examines a step of this length from `u` to `next`.
    pub fn find_crossings(&mut self, u: &[f64], next: &[f64], length: f64, cells: &[f64]) -> Crossings {
        if self.conditions().next().is_none() {
            let watches = Vec::new();
            return Crossings { are_defined: true, allow_step: true, have_piled_up: false, locator: None, watches };
        }
        let mut search = Search::new(self.problem.layout.read(cells, 0), length, self.never());
        let first_slope = self.field.f(u);
        let last_slope = self.field.f(next);
        for (event, condition) in self.conditions() {
            let last = self.margin(condition, next, &last_slope);
            search.examine(Watched {
                event,
                is_armed: self.has_watch(event, Watch::Armed, cells),
                is_leaving: self.has_watch(event, Watch::Leaving, cells),
                is_true: holds(condition, last.value),
                first: self.margin(condition, u, &first_slope),
                last,
            });
        }
        search.conclude(self.piled_up_interval(cells).max(self.problem.finest_resolution()))
    }

    /// Stores the locator, and the watches too if the step is allowed.
    pub fn store_crossings(&self, crossings: &Crossings, cells: &mut [f64]) {
        if let Some(locator) = crossings.locator {
            self.problem.layout.write(cells, 0, locator);
        }
        if crossings.allow_step {
            self.store_watches(&crossings.watches, cells);
        }
    }
}
