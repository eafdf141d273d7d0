//! Locates the crossings at which conditions turn true. Counterpart: `reference/events/crossings.rs`.
//!
//! A step that might hide a crossing is refused, and the next one is half as long. A step that ends too far past a crossing is
//! refused too, and the next one aims at the crossing by Newton's method. The `Locator` keeps the state of that search.

use super::{
    conditions::{Margin, NewWatch, code, conditions, has_conditions, has_watch, holds, store_watches, watch_of},
    times::{never, piled_up_interval},
};
use crate::{
    kernel::recorder::Recorder,
    model::Inequality,
    problem::{
        events::{FAR, MONOTONE, Watch},
        schema::Locator,
    },
    tape::{Condition, Value},
};

/// What the conditions make of a step.
pub struct Crossings {
    /// Whether the step hides no crossing, and ends too far past none.
    pub allow_step: Condition,
    pub have_piled_up: Condition,
    /// The locator for the next attempt. There is none if no event has a condition.
    locator: Option<Locator<Value>>,
    /// The watches at the step's end.
    watches: Vec<NewWatch>,
}

impl Crossings {
    /// Examines a step of this length from the present state to `next`.
    pub fn find(r: &Recorder, next: &[Value], length: Value) -> Self {
        if !has_conditions(r) {
            return Self {
                allow_step: Condition::TRUE,
                have_piled_up: Condition::FALSE,
                locator: None,
                watches: Vec::new(),
            };
        }
        let mut search = Search::new(r, length);
        let u = r.state();
        let first_slope = r.field(&u);
        let last_slope = r.field(next);
        for (event, condition) in conditions(r) {
            let first = Margin::at(r, condition, &u, &first_slope);
            let last = Margin::at(r, condition, next, &last_slope);
            search.examine(r, event, condition, first, last);
        }
        search.conclude(r)
    }

    /// Stores the locator, and the watches too if the step is allowed.
    pub fn store(&self, r: &Recorder) {
        if let Some(locator) = self.locator {
            r.write(0, locator);
        }
        r.when(self.allow_step, || store_watches(r, &self.watches));
    }
}

/// Whether a margin with these values at the ends of a step of length h may cross 0 unseen in between.
fn may_hide_crossing(r: &Recorder, first: Margin, last: Margin, h: Value) -> Condition {
    let first_slope = r.mul(h, first.rate);
    let last_slope = r.mul(h, last.rate);
    let monotone_bound = r.mul(r.constant(MONOTONE), r.word(r.sub(last.value, first.value)));
    let a = r.word(first.value);
    let b = r.word(last.value);
    let least_slope = r.min(first_slope, last_slope);
    let greatest_slope = r.max(first_slope, last_slope);

    let steepest = r.max(greatest_slope, -least_slope);
    // The distance of the nearer end from 0 is negative if the ends are on different sides.
    let distance = r.max(r.min(a, b), -r.max(a, b));
    let is_far = r.at_most(steepest, r.mul(r.constant(FAR), distance));
    let only_rises = r.and(r.at_most(Value::ZERO, least_slope), r.at_most(greatest_slope, monotone_bound));
    let only_falls = r.and(r.at_most(greatest_slope, Value::ZERO), r.at_most(monotone_bound, least_slope));
    r.not(r.any([is_far, only_rises, only_falls]))
}

/// What the conditions that have been examined so far say about one step.
struct Search {
    /// The locator before the step.
    locator: Locator<Value>,
    length: Value,
    /// Whether the step was aimed at a crossing.
    is_locating: Condition,
    /// How far past a crossing the step may end.
    window: Value,
    may_hide_crossing: Condition,
    crosses: Condition,
    /// Whether the step ends farther past a crossing than the window allows.
    overshoots: Condition,
    have_piled_up: Condition,
    /// The time from the step's start to the earliest crossing within the step.
    crossing_within: Value,
    /// The time from the step's end to the earliest crossing that is expected beyond it.
    crossing_beyond: Value,
    watches: Vec<NewWatch>,
}

impl Search {
    fn new(r: &Recorder, length: Value) -> Self {
        let locator: Locator<Value> = r.read(0);
        let h = r.word(length);
        let is_locating = r.and(r.less(Value::ZERO, locator.window), r.at_most(r.word(locator.aim), h));
        // The window starts at one rounding of the step. Each try doubles it, so that round-off in a margin cannot keep the
        // search from ending.
        let doubled = r.mul(r.constant(2.0), r.word(locator.window));
        let window = r.select(is_locating, doubled, r.mul(r.constant(r.precision.epsilon()), h));
        Self {
            locator,
            length,
            is_locating,
            window,
            may_hide_crossing: Condition::FALSE,
            crosses: Condition::FALSE,
            overshoots: Condition::FALSE,
            have_piled_up: Condition::FALSE,
            crossing_within: never(r),
            crossing_beyond: never(r),
            watches: Vec::new(),
        }
    }

    /// Takes in one event, whose condition has the margins `first` and `last` at the step's ends.
    fn examine(&mut self, r: &Recorder, event: usize, condition: &Inequality, first: Margin, last: Margin) {
        let h = r.word(self.length);
        self.may_hide_crossing = r.or(self.may_hide_crossing, may_hide_crossing(r, first, last, h));
        let is_true = holds(r, condition, last.value);
        let is_armed = has_watch(r, event, Watch::Armed);
        let is_rising = r.less(Value::ZERO, last.rate);
        let crosses = r.and(is_armed, is_true);

        // Newton's method from the step's end gives the crossing. Where it cannot, the secant does.
        let a = r.word(first.value);
        let b = r.word(last.value);
        let newton_from_end = r.div(-b, r.select(is_rising, last.rate, Value::ONE));
        let secant_share = r.div(r.max(-a, Value::ZERO), r.select(r.less(a, b), r.sub(b, a), Value::ONE));
        let secant = r.mul(h, secant_share);
        let newton = r.renormalized(r.add(self.length, newton_from_end));
        let newton_is_usable = r.and(is_rising, r.less(Value::ZERO, newton));
        let crossing = r.select(newton_is_usable, newton, r.min(secant, h));
        self.crossing_within = r.select(crosses, r.min(self.crossing_within, crossing), self.crossing_within);
        let approaches = r.and(is_armed, is_rising);
        self.crossing_beyond = r.select(approaches, r.min(self.crossing_beyond, newton_from_end), self.crossing_beyond);
        self.crosses = r.or(self.crosses, crosses);

        let ends_past_window = r.less(r.mul(self.window, last.rate), b);
        let can_be_shortened = r.less(self.window, h);
        self.overshoots = r.or(self.overshoots, r.all([crosses, ends_past_window, can_be_shortened]));
        let turns_back_in = r.all([has_watch(r, event, Watch::Leaving), is_true, is_rising]);
        self.have_piled_up = r.or(self.have_piled_up, turns_back_in);

        let if_true = r.select(is_armed, code(r, Watch::Crossed), watch_of(r, event));
        self.watches.push(NewWatch { event, code: r.select(is_true, if_true, code(r, Watch::Armed)) });
    }

    fn conclude(self, r: &Recorder) -> Crossings {
        let h = r.word(self.length);
        let finest = r.max(piled_up_interval(r), r.constant(r.problem.finest_resolution()));
        let must_halve = r.unless(r.and(self.may_hide_crossing, r.less(finest, h)), self.is_locating);
        let falls_short = r.unless(self.is_locating, self.crosses);
        let goes_on_locating = r.unless(r.or(self.overshoots, falls_short), must_halve);

        // The next step aims at the middle of the window.
        let crossing = r.select(self.overshoots, self.crossing_within, self.crossing_beyond);
        let aim = r.renormalized(r.mul_add(r.constant(0.5), self.window, crossing));
        // A step that hides nothing lets the next one be twice as long.
        let halved = r.mul(r.constant(0.5), h);
        let resolution = r.select(must_halve, halved, r.max(self.locator.resolution, r.mul(r.constant(2.0), h)));
        let allow_step = r.not(r.or(must_halve, self.overshoots));
        let locator = Locator {
            resolution,
            aim: r.select(goes_on_locating, aim, Value::ZERO),
            window: r.select(goes_on_locating, self.window, Value::ZERO),
            rows: self.locator.rows,
        };
        Crossings { allow_step, have_piled_up: self.have_piled_up, locator: Some(locator), watches: self.watches }
    }
}
