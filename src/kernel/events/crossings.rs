//! Locates the crossings at which conditions turn true. Counterpart: `reference/events/crossings.rs`.
//!
//! A step that might hide a crossing is refused, and the next one is half as long. That is so if it sweeps a gate of a condition
//! too far, or if a margin may turn twice. A step that ends too far past a crossing is refused too, and the next ones close in on
//! the crossing by Newton's method. The `Locator` keeps the state of that search.

use super::{
    conditions::{Margin, NewWatch, code, conditions, has_watch, holds, is_in_band, store_watches, watch_of},
    course::Course,
    hull::{End, Hull},
    times::never,
};
use crate::{
    kernel::{
        gates::{Passage, Path},
        methods::proposal::Proposal,
        recorder::Recorder,
    },
    model::Inequality,
    problem::{
        events::{BEND_OF_DOUBLED_STEP, MARGIN_NOISE, WINDOWS_BELOW_ZERO, Watch},
        schema::Locator,
    },
    tape::{Condition, Value},
};

/// What the conditions make of a step.
pub struct Crossings {
    /// Whether the step hides no crossing, and ends too far past none.
    pub allow_step: Condition,
    pub have_piled_up: Condition,
    /// Whether the step ends at a crossing, and takes no density further below 0 than the search for that explains.
    pub lands_at_zero: Condition,
    /// The locator for the next attempt. There is none if no event has a condition.
    locator: Option<Locator<Value>>,
    /// The watches at the step's end.
    watches: Vec<NewWatch>,
}

impl Crossings {
    /// Examines a step from the present state. It ends at `end`, where densities may be negative.
    pub fn find(r: &Recorder, proposal: &Proposal, end: &[Value]) -> Self {
        if !r.problem.system.has_conditions() {
            return Self {
                allow_step: Condition::TRUE,
                have_piled_up: Condition::FALSE,
                lands_at_zero: Condition::FALSE,
                locator: None,
                watches: Vec::new(),
            };
        }
        let Proposal { length, next, dense, tolerances, .. } = proposal;
        let path = Path::of(r, dense, end);
        let mut search = Search::new(r, *length);
        for (event, condition) in conditions(r) {
            let course = Course::of(r, condition, proposal, &path);
            search.look_inside(r, event, condition, &course);
            search.examine(r, event, condition, &course);
        }
        let lands_at_zero =
            if r.problem.can_run_out() { search.lands_at_zero(r, next, end, &path) } else { Condition::FALSE };
        search.conclude(r, &Passage::through(r, &r.problem.system.condition_gates, &path, tolerances), lands_at_zero)
    }

    /// Stores the locator, and the watches too if the step is allowed.
    pub fn store(&self, r: &Recorder) {
        if let Some(locator) = self.locator {
            r.write(0, locator);
        }
        r.when(self.allow_step, || store_watches(r, &self.watches));
    }
}

/// After a step that has failed, makes those events due that `Problem::fires_when_imminent`, and are imminent.
pub fn fire_imminent(r: &Recorder) {
    let u = r.state();
    let mut watches = Vec::new();
    for (event, condition) in conditions(r).filter(|&(event, _)| r.problem.fires_when_imminent(event)) {
        let (slope, _) = r.algebra().field(r, &u, &r.given);
        let is_due = r.and(has_watch(r, event, Watch::Armed), Margin::at(r, condition, &u, &slope).is_imminent(r));
        watches.push(NewWatch { event, code: r.select(is_due, code(r, Watch::Crossed), watch_of(r, event)) });
    }
    store_watches(r, &watches);
}

fn is_leaving(r: &Recorder, event: usize) -> Condition {
    if r.problem.can_turn_back(event) { has_watch(r, event, Watch::Leaving) } else { Condition::FALSE }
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
    /// Whether a step of twice the length might hide a crossing.
    is_tight: Condition,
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
            is_tight: Condition::FALSE,
            crosses: Condition::FALSE,
            overshoots: Condition::FALSE,
            have_piled_up: Condition::FALSE,
            crossing_within: never(r),
            crossing_beyond: never(r),
            watches: Vec::new(),
        }
    }

    /// Notes whether a condition with these margins may turn unseen between the step's ends.
    fn look_inside(&mut self, r: &Recorder, event: usize, condition: &Inequality, course: &Course) {
        let end = |margin: Margin| End {
            value: r.word(margin.value),
            slope: r.mul(r.word(self.length), margin.rate),
            is_true: holds(r, condition, margin.value),
        };
        let mut first = end(course.first);
        first.is_true = r.or(first.is_true, is_leaving(r, event));
        let hull = Hull::new(r, first, course.inside, end(course.last));
        self.may_hide_crossing = r.or(self.may_hide_crossing, hull.may_turn_twice(r, 1.0));
        self.is_tight = r.or(self.is_tight, hull.may_turn_twice(r, BEND_OF_DOUBLED_STEP));
    }

    /// Takes in one event. If its margin is noise at both ends of the step, it does not fire, unless the step was aimed at a crossing.
    fn examine(&mut self, r: &Recorder, event: usize, condition: &Inequality, course: &Course) {
        let Course { first, inside, last, band } = *course;
        let is_noise = |margin: Margin| r.less(r.size(margin.value), inside.noise);
        let is_all_noise = r.and(is_noise(first), is_noise(last));
        let h = r.word(self.length);
        let is_true = holds(r, condition, last.value);
        let is_armed = r.unless(has_watch(r, event, Watch::Armed), r.unless(is_all_noise, self.is_locating));
        let is_rising = r.less(Value::ZERO, last.rate);
        let crosses = r.and(is_armed, is_true);

        // Newton's method from the step's end gives the crossing, with a margin that round-off cannot hide. Where it cannot,
        // the secant does. That can cling to the end, so it goes no further than the middle.
        let a = r.word(first.value);
        let b = r.word(last.value);
        let rising_rate = r.select(is_rising, last.rate, Value::ONE);
        let newton_from_end = r.div(r.mul_add(r.constant(0.5), last.round_off, -b), rising_rate);
        // If the margin is speeding up, Newton's method goes too far, and its step would be refused. So it is taken back by
        // twice its expected error.
        let speeding = r.div(r.max(r.sub(last.rate, first.rate), Value::ZERO), rising_rate);
        let in_steps = r.div(r.min(r.abs(newton_from_end), h), r.max(h, r.constant(r.precision.smallest())));
        let caution = r.mul(r.min(r.mul(speeding, in_steps), r.constant(0.5)), r.abs(newton_from_end));
        let newton_from_end = r.sub(newton_from_end, caution);
        let newton = r.renormalized(r.add(self.length, newton_from_end));
        let newton_is_usable = r.and(is_rising, r.less(Value::ZERO, newton));
        // A step that raises the margin by less than its round-off might leave it as it is, and so be taken for ever.
        let rise = r.max(r.mul(r.constant(0.5), first.round_off), r.select(newton_is_usable, Value::ZERO, -a));
        let secant_share =
            r.select(r.less(a, b), r.div(rise, r.select(r.less(a, b), r.sub(b, a), Value::ONE)), Value::ZERO);
        let secant = r.mul(h, r.min(secant_share, r.constant(0.5)));
        let crossing = r.select(newton_is_usable, r.max(newton, secant), secant);
        self.crossing_within = r.select(crosses, r.min(self.crossing_within, crossing), self.crossing_within);
        let approaches = r.and(is_armed, is_rising);
        self.crossing_beyond = r.select(approaches, r.min(self.crossing_beyond, newton_from_end), self.crossing_beyond);
        self.crosses = r.or(self.crosses, crosses);

        let ends_past_window = r.less(r.mul_add(self.window, last.rate, last.round_off), b);
        let can_be_shortened = r.less(self.window, h);
        self.overshoots = r.or(self.overshoots, r.all([crosses, ends_past_window, can_be_shortened]));
        let turns_back_in = r.all([is_leaving(r, event), is_true, is_rising]);
        self.have_piled_up = r.or(self.have_piled_up, turns_back_in);

        let if_true = r.select(is_armed, code(r, Watch::Crossed), watch_of(r, event));
        // An event is armed again only once its condition is clearly false.
        let is_at_edge = r.and(is_leaving(r, event), r.at_most(r.mul(r.constant(-MARGIN_NOISE), last.round_off), b));
        let is_imminent = if r.problem.fires_when_imminent(event) { last.is_imminent(r) } else { Condition::FALSE };
        let is_unclear = r.any([is_in_band(r, last.value, band), is_at_edge, is_imminent]);
        let if_false = r.select(is_unclear, watch_of(r, event), code(r, Watch::Armed));
        self.watches.push(NewWatch { event, code: r.select(is_true, if_true, if_false) });
    }

    /// See `Crossings::lands_at_zero`. In `next` the densities have been raised to 0, and in `end` they have not.
    fn lands_at_zero(&self, r: &Recorder, next: &[Value], end: &[Value], path: &Path) -> Condition {
        let doubt = r.mul(r.constant(WINDOWS_BELOW_ZERO), r.add(self.window, r.instant()));
        let is_explained = |j: usize| {
            let below_zero = r.word(r.sub(next[j], end[j]));
            r.at_most(r.mul(below_zero, r.word(self.length)), r.mul(doubt, r.abs(path.last_slope[j])))
        };
        let densities = (0..next.len()).filter(|&j| r.problem.system.is_positive(j));
        r.and(self.crosses, r.all(densities.map(is_explained)))
    }

    fn conclude(self, r: &Recorder, passage: &Passage, lands_at_zero: Condition) -> Crossings {
        let h = r.word(self.length);
        let finest = r.max(r.instant(), r.constant(r.problem.finest_resolution()));
        let must_halve = r.and(r.or(self.may_hide_crossing, r.not(passage.is_allowed)), r.less(finest, h));
        let falls_short = r.unless(self.is_locating, self.crosses);
        let goes_on_locating = r.unless(r.or(self.overshoots, falls_short), must_halve);

        // The next step aims at the middle of the window.
        let crossing = r.select(self.overshoots, self.crossing_within, self.crossing_beyond);
        let aim = r.renormalized(r.mul_add(r.constant(0.5), self.window, crossing));
        let grown = r.max(self.locator.resolution, r.select(self.is_tight, h, r.mul(r.constant(2.0), h)));
        // The short steps of a search say nothing about the gates.
        let planned = r.select(self.is_locating, grown, r.max(passage.planned(r, h, grown), finest));
        let resolution = r.select(must_halve, r.mul(r.constant(0.5), h), planned);
        let allow_step = r.not(r.or(must_halve, self.overshoots));
        let locator = Locator {
            resolution,
            aim: r.select(goes_on_locating, aim, Value::ZERO),
            window: r.select(goes_on_locating, self.window, Value::ZERO),
            rows: self.locator.rows,
        };
        Crossings {
            allow_step,
            have_piled_up: self.have_piled_up,
            lands_at_zero,
            locator: Some(locator),
            watches: self.watches,
        }
    }
}
