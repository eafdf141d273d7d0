//! Locates the crossings at which conditions turn true. Counterpart: `kernel/events/crossings.rs`.
//!
//! A step that might hide a crossing is refused, and the next one is half as long. That is so if it sweeps a gate of a condition
//! too far, or if a margin may turn twice. A step that ends too far past a crossing is refused too, and the next ones close in on
//! the crossing by Newton's method. The `Locator` keeps the state of that search.

use super::{
    conditions::{Margin, NewWatch, holds},
    course::Course,
    hull::{End, Hull},
};
use crate::{
    backend::reference::{
        Rounding, Trajectory,
        gates::{Passage, Path},
        methods::proposal::Proposal,
    },
    method::Scheme,
    problem::{
        events::{BEND_OF_DOUBLED_STEP, MARGIN_NOISE, WINDOWS_BELOW_ZERO, Watch},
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
    /// Whether the step ends at a crossing, and takes no density further below 0 than the search for that explains.
    pub lands_at_zero: bool,
    /// The locator for the next attempt. There is none if no event has a condition.
    locator: Option<Locator>,
    /// The watches that change at the step's end.
    watches: Vec<NewWatch>,
}

/// The time from the end of a step of length h to a crossing, by Newton's method. The margin must be rising there.
///
/// If the margin is speeding up, Newton's method goes too far, and its step would be refused. So it is taken back by twice its
/// expected error.
fn newton_from_end(first: Margin, last: Margin, h: f64) -> f64 {
    // It aims at a margin that round-off cannot hide.
    let newton = (last.round_off / 2.0 - last.value) / last.rate;
    let speeding = (last.rate - first.rate).max(0.0) / last.rate;
    let in_steps = (newton.abs() / h).min(1.0);
    newton - (speeding * in_steps).min(0.5) * newton.abs()
}

/// The time from the start of a step of length h to the crossing within it. Newton's method from the step's end gives that
/// time. Where it cannot, the secant does. That can cling to the end, so it goes no further than the middle.
fn time_to_crossing(first: Margin, last: Margin, h: f64) -> f64 {
    let newton = h + newton_from_end(first, last, h);
    let by_secant =
        |rise: f64| if first.value < last.value { h * (rise / (last.value - first.value)).min(0.5) } else { 0.0 };
    let crossing = if last.rate > 0.0 && newton > 0.0 { newton } else { by_secant((-first.value).max(0.0)) };
    // A shorter step might leave the margin as it is, and so be taken for ever.
    crossing.max(by_secant(first.round_off / 2.0))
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
    /// Whether a step of twice the length might hide a crossing.
    is_tight: bool,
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
    /// Whether the margin there is too near 0 to arm the event again.
    is_unclear: bool,
    first: Margin,
    last: Margin,
    hull: Hull,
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
            is_tight: false,
            crosses: false,
            overshoots: false,
            have_piled_up: false,
            crossing_within: never,
            crossing_beyond: never,
            watches: Vec::new(),
        }
    }

    fn examine(&mut self, watched: Watched) {
        let Watched { event, is_armed, is_leaving, is_true, is_unclear, first, last, hull } = watched;
        let h = self.length;
        let is_rising = last.rate > 0.0;
        self.are_defined &= (first.value + last.value + first.rate + last.rate).is_finite();
        self.may_hide_crossing |= hull.may_turn_twice(1.0);
        self.is_tight |= hull.may_turn_twice(BEND_OF_DOUBLED_STEP);
        self.have_piled_up |= is_leaving && is_true && is_rising;

        if is_armed && is_true {
            self.crosses = true;
            self.crossing_within = self.crossing_within.min(time_to_crossing(first, last, h));
            let ends_past_window = last.value > self.window * last.rate + last.round_off;
            let can_be_shortened = h > self.window;
            self.overshoots |= ends_past_window && can_be_shortened;
            self.watches.push(NewWatch { event, watch: Watch::Crossed });
        } else if is_armed && is_rising {
            self.crossing_beyond = self.crossing_beyond.min(newton_from_end(first, last, h));
        }
        if !is_true && !is_unclear {
            self.watches.push(NewWatch { event, watch: Watch::Armed });
        }
    }

    /// A step no longer than `finest` is not halved.
    fn conclude(self, passage: &Passage, finest: f64, lands_at_zero: bool) -> Crossings {
        let h = self.length;
        let must_halve = (self.may_hide_crossing || !passage.is_allowed) && h > finest;
        let falls_short = self.is_locating && !self.crosses;

        let grown = self.locator.resolution.max(if self.is_tight { h } else { 2.0 * h });
        // The short steps of a search say nothing about the gates.
        let planned = if self.is_locating { grown } else { passage.planned(h, grown).max(finest) };
        let resolution = if must_halve { h / 2.0 } else { planned };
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
            lands_at_zero,
            locator: Some(locator),
            watches: self.watches,
        }
    }
}

impl<R: Rounding> Trajectory<'_, R> {
    /// Examines a step from `u`. It ends at `end`, where densities may be negative.
    pub fn find_crossings(
        &self,
        scheme: &Scheme,
        u: &[f64],
        proposal: &Proposal,
        end: &[f64],
        cells: &[f64],
    ) -> Crossings {
        let Proposal { length, next, dense, tolerances, .. } = proposal;
        let system = &self.problem.system;
        if !system.has_conditions() || dense.is_unused() {
            let watches = Vec::new();
            return Crossings {
                are_defined: true,
                allow_step: true,
                have_piled_up: false,
                lands_at_zero: false,
                locator: None,
                watches,
            };
        }
        let path = Path::of(u, dense, end);
        let mut search = Search::new(self.problem.layout.read(cells, 0), *length, self.never());
        for (event, condition) in self.conditions() {
            let Course { first, inside, last, band } = self.course(condition, scheme, proposal, &path, cells);
            // If both margins are noise, their signs fire nothing, unless the step was aimed at a crossing.
            let is_all_noise = first.value.abs().max(last.value.abs()) < inside.noise;
            let is_leaving = self.has_watch(event, Watch::Leaving, cells);
            let end = |margin: Margin, is_true: bool| End { value: margin.value, slope: length * margin.rate, is_true };
            let is_true = holds(condition, last.value);
            let is_in_band = band.is_some_and(|band| last.value > -band);
            let is_at_edge = is_leaving && last.value >= -MARGIN_NOISE * last.round_off;
            let is_imminent = self.problem.fires_when_imminent(event) && last.turns_within(self.instant(cells));
            search.examine(Watched {
                event,
                is_armed: self.has_watch(event, Watch::Armed, cells) && (search.is_locating || !is_all_noise),
                is_leaving,
                is_true,
                is_unclear: is_in_band || is_at_edge || is_imminent,
                first,
                last,
                hull: Hull::new(end(first, is_leaving || holds(condition, first.value)), inside, end(last, is_true)),
            });
        }
        let doubt = WINDOWS_BELOW_ZERO * (search.window + self.instant(cells));
        let is_explained = |j: usize| (next[j] - end[j]) * length <= doubt * path.last_slope[j].abs();
        let lands_at_zero = self.problem.can_run_out() && search.crosses && (0..end.len()).all(is_explained);
        let passage = self.passage_through(&system.condition_gates, &path, tolerances);
        search.conclude(&passage, self.instant(cells).max(self.problem.finest_resolution()), lands_at_zero)
    }

    /// The armed events that `Problem::fires_when_imminent`, and whose conditions would turn true within this time at their present rates.
    pub fn events_within(&mut self, time: f64, cells: &[f64]) -> Vec<usize> {
        let mut events = Vec::new();
        for (event, condition) in self.conditions() {
            if self.problem.fires_when_imminent(event) && self.has_watch(event, Watch::Armed, cells) {
                let u = self.state(cells);
                let slope = self.field.f(&u);
                events.extend(self.margin(condition, &u, &slope).turns_within(time).then_some(event));
            }
        }
        events
    }

    /// After a step that has failed, makes those events due that are imminent.
    pub fn fire_imminent(&mut self, cells: &mut [f64]) {
        let imminent = self.events_within(self.instant(cells), cells).into_iter();
        let watches: Vec<NewWatch> = imminent.map(|event| NewWatch { event, watch: Watch::Crossed }).collect();
        self.store_watches(&watches, cells);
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
