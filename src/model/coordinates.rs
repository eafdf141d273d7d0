//! The *coordinates* by which periods and rest are judged. They are not just the states, for three reasons.
//!
//! - A state that enters only through `sin` and `cos` is an *angle*. It may grow for ever, and what returns is each *phase*: the
//!   argument of such a function, less whole turns.
//! - A forced system returns only when its forcing does. So the time in a `sin` or a `mod`, each regular event and each measured
//!   forcing have a phase too.
//! - A state on which nothing depends is a *follower*. A single equation cannot add a period to that of its inputs, so a follower
//!   is left out of returns. If it only sums up its inputs, as a cumulative count does, it is left out of rest too.

use super::{
    Field, Quantity, System, Trigger,
    expr::{Expr, Kind, SwitchKind, Unary, direct},
    loops::{nonlinear_states_in, states_in},
    system::BoundEvent,
    transform::Written,
    waves::{Wave, Waves, factor_after_half_turn},
};
use rustc_hash::FxHashMap;
use std::f64::consts::TAU;

/// A sum of multiples of states and of the time. The coefficients hold no state.
#[derive(Debug, Clone)]
pub struct Coordinate {
    pub terms: Vec<(usize, Expr)>,
    pub per_time: Expr,
    pub kind: CoordinateKind,
}

#[derive(Debug, Clone)]
pub enum CoordinateKind {
    State(usize),
    Phase {
        /// The phase counts only where this is not 0. A sweep may turn a forcing off.
        amplitude: Expr,
        /// Whether the phase goes on at its own pace, whatever the other states do.
        is_forcing: bool,
    },
}

impl Coordinate {
    fn of_state(state: usize) -> Self {
        Self {
            terms: vec![(state, Expr::number(1.0))],
            per_time: Expr::number(0.0),
            kind: CoordinateKind::State(state),
        }
    }

    pub fn is_forcing(&self) -> bool {
        matches!(self.kind, CoordinateKind::Phase { is_forcing: true, .. })
    }
}

#[derive(Debug, Clone, Default)]
pub struct Coordinates {
    /// All of these return in a period.
    pub all: Vec<Coordinate>,
    /// The states that are still in a member at rest. Its phases are judged besides.
    pub resting_states: Vec<usize>,
    /// For each of the user's own states, whether it is an angle.
    pub is_angle: Vec<bool>,
    /// The conditions that `--until-steady` must wait for.
    pub awaited: Vec<Awaited>,
}

/// A condition that can still turn true in a member at rest, because it reads the time or a cumulative count.
#[derive(Debug, Clone)]
pub struct Awaited {
    pub event: usize,
    /// The states in the margin that go on moving.
    pub moving: Vec<usize>,
    /// Whether the margin is linear in them. If it is not, there is no telling when the condition turns.
    pub is_linear: bool,
}

/// What the search for coordinates knows of a system.
struct Finder<'a> {
    system: &'a System,
    /// For each of the user's own states, a formula with the states and the waves of its equation.
    equations: Vec<Expr>,
    /// The user's events that set anything.
    events: Vec<&'a BoundEvent>,
    /// Their margins, with any switches as they were written.
    margins: Vec<Expr>,
}

impl<'a> Finder<'a> {
    fn new(system: &'a System, with_switches: Option<Written>) -> Self {
        let equation = |state: usize| match &system.field {
            Field::Smooth(equations) => equations[state].clone(),
            Field::Quadratic(_) => {
                let mut sources = system.field.dependencies(state);
                sources.sort_unstable();
                sources.dedup();
                Expr::sum(sources.into_iter().map(|source| direct(Expr::state(source))).collect())
            }
        };
        let events: Vec<_> =
            system.events[..system.model.events.len()].iter().filter(|event| !event.set.is_empty()).collect();
        let Written { equations, margins } = with_switches.unwrap_or_else(|| Written {
            equations: (0..system.own_states()).map(equation).collect(),
            margins: events.iter().filter_map(|event| Some(event.trigger.condition()?.margin.clone())).collect(),
        });
        Self { system, equations, events, margins }
    }

    /// What an event sets, apart from tangents.
    fn assignments(&self, event: &'a BoundEvent) -> impl Iterator<Item = &'a (usize, Expr)> + use<'a> {
        let tangents = self.system.own_states()..self.system.controlled_states();
        event.set.iter().filter(move |(state, _)| !tangents.contains(state))
    }

    fn formulas_of_events(&self) -> Vec<&Expr> {
        let values = self.events.iter().flat_map(|event| self.assignments(event)).map(|(_, value)| value);
        self.margins.iter().chain(values).collect()
    }

    fn is_set(&self, state: usize) -> bool {
        self.events.iter().flat_map(|event| &event.set).any(|&(target, _)| target == state)
    }

    /// Whether the state is the time, or has a constant rate.
    fn is_clock(&self, state: usize) -> bool {
        self.system.time == Some(state) || self.equations.get(state).is_some_and(|equation| !equation.has_state)
    }

    /// Whether the equation of `state` has a `sin`, a `cos` or a `floor` of a state that `is_wanted`.
    fn has_wave_of(&self, state: usize, is_wanted: impl Fn(usize) -> bool) -> bool {
        self.equations[state].contains(|node| match &node.kind {
            Kind::Call(Unary::Sin | Unary::Cos, argument) | Kind::Switch { kind: SwitchKind::Floor, argument, .. } => {
                states_in(argument).into_iter().any(&is_wanted)
            }
            _ => false,
        })
    }

    /// The user's own states without followers. Those that depend on themselves stay if `keeps_relaxing`.
    fn without_followers(&self, keeps_relaxing: bool) -> Vec<usize> {
        let all: Vec<usize> = (0..self.equations.len()).collect();
        let sources: Vec<Vec<usize>> = self.equations.iter().map(states_in).collect();
        let in_events: Vec<usize> = self.formulas_of_events().into_iter().flat_map(states_in).collect();
        let is_forced: Vec<bool> = all.iter().map(|&j| self.has_wave_of(j, |source| self.is_clock(source))).collect();

        let mut kept = all.clone();
        loop {
            let is_follower = |&state: &usize| {
                let others = || kept.iter().filter(|&&other| other != state);
                let is_used = in_events.contains(&state) || others().any(|&other| sources[other].contains(&state));
                let has_own_motion = if sources[state].contains(&state) {
                    // An angle can slip against its input, and so have a period of its own.
                    keeps_relaxing || is_forced[state] || self.has_wave_of(state, |source| source == state)
                } else {
                    is_forced[state] && !others().any(|&other| is_forced[other])
                };
                !is_used && !has_own_motion && !self.is_set(state)
            };
            match kept.iter().position(is_follower) {
                Some(position) => drop(kept.remove(position)),
                None => return if kept.is_empty() { all } else { kept },
            }
        }
    }

    /// A phase for each of the waves that holds an angle or the time. Waves with the same argument share one. They come from
    /// these `formulas`.
    fn phases(&self, mut waves: Vec<Wave>, formulas: &[&Expr], is_angle: &[bool]) -> Vec<Coordinate> {
        let time = self.system.time;
        for wave in &mut waves {
            wave.terms.retain(|&(state, _)| Some(state) == time || is_angle.get(state) == Some(&true));
            wave.terms.sort_by_key(|&(state, _)| state);
        }
        waves.retain(|wave| !wave.terms.is_empty());

        // A tape records equal expressions once. The square makes opposite arguments equal too.
        let square = |wave: &Wave| {
            let terms = wave.terms.iter().map(|(state, coefficient)| direct(coefficient.clone() * Expr::state(*state)));
            Expr::sum(terms.collect()).pow(Expr::number(2.0))
        };
        let squares: Vec<Expr> = waves.iter().map(square).collect();
        let mut positions = FxHashMap::default();
        let mut groups: Vec<Vec<Wave>> = Vec::new();
        for (wave, operation) in waves.into_iter().zip(self.system.program(&squares, false).outputs) {
            let position = *positions.entry(operation).or_insert(groups.len());
            groups.resize_with(groups.len().max(position + 1), Vec::new);
            groups[position].push(wave);
        }

        let phase = |group: Vec<Wave>| {
            let is_forcing = group[0].terms.iter().all(|&(state, _)| self.is_clock(state));
            let repeats_sooner =
                is_forcing && formulas.iter().all(|formula| factor_after_half_turn(formula, &group) == Some(1.0));
            let factor = Expr::number(if repeats_sooner { 2.0 } else { 1.0 });
            let scaled =
                group[0].terms.iter().map(|(state, coefficient)| (*state, factor.clone() * coefficient.clone()));
            let (of_time, terms): (Vec<_>, Vec<_>) = scaled.partition(|&(state, _)| Some(state) == time);
            let per_time = Expr::sum(of_time.into_iter().map(|(_, coefficient)| direct(coefficient)).collect());
            let amplitude = Expr::sum(group.into_iter().map(|wave| direct(wave.amplitude)).collect());
            Coordinate { terms, per_time, kind: CoordinateKind::Phase { amplitude, is_forcing } }
        };
        groups.into_iter().map(phase).collect()
    }

    /// The phase of an event that fires at regular times. `named` turns a number into an expression.
    fn phase_of_event(&self, event: &'a BoundEvent, mut named: impl FnMut(Quantity) -> Expr) -> Option<Coordinate> {
        let Trigger::Periodic { first, period, last } = event.trigger else { return None };
        let [first, period, last] = [first, period, last].map(&mut named);
        let duration = || Expr::number(self.system.model.options.duration());
        let has_begun = (duration() - first).apply(Unary::Step);
        let goes_on = (last + period.clone() - duration()).apply(Unary::Step);
        let change = |(state, value): &(usize, Expr)| {
            direct(if value.has_state { (value.clone() - Expr::state(*state)).nonzero() } else { Expr::number(1.0) })
        };
        let amplitude = has_begun * goes_on * Expr::sum(self.assignments(event).map(change).collect());
        let kind = CoordinateKind::Phase { amplitude, is_forcing: true };
        Some(Coordinate { terms: Vec::new(), per_time: Expr::number(TAU) / period, kind })
    }

    /// The phases of the measured forcings. One that does not repeat gets only a part of the way round.
    fn phases_of_forcings(&self) -> impl Iterator<Item = Coordinate> {
        let system = self.system;
        let forcings = system.timetables().filter(|(event, _)| system.hidden_events().contains(event));
        forcings.map(|(_, table)| {
            let period = if table.period > 0.0 { table.period } else { 2.0 * system.model.options.never() };
            let kind = CoordinateKind::Phase { amplitude: Expr::number(1.0), is_forcing: true };
            Coordinate { terms: Vec::new(), per_time: Expr::number(TAU / period), kind }
        })
    }

    /// `still_states` are those of the user's states that do not move in a member at rest.
    fn awaited(&self, still_states: &[usize]) -> Vec<Awaited> {
        let system = self.system;
        let moves = |j: &usize| system.time == Some(*j) || (*j < system.own_states() && !still_states.contains(j));
        let is_peak = |event: usize| system.model.peak.is_some_and(|peak| peak.event == event);
        let own_events = (0..system.model.events.len()).filter(|&event| !is_peak(event));
        let awaited = |event: usize| {
            let margin = &system.events[event].trigger.condition()?.margin;
            let moving: Vec<usize> = states_in(margin).into_iter().filter(moves).collect();
            let is_linear = !nonlinear_states_in(margin).iter().any(moves);
            (!moving.is_empty()).then_some(Awaited { event, moving, is_linear })
        };
        own_events.chain(system.hidden_events()).filter_map(awaited).collect()
    }
}

impl System {
    /// Fills in `coordinates`. That may add parameters.
    pub(super) fn find_coordinates(&mut self, with_switches: Option<Written>) {
        let finder = Finder::new(self, with_switches);
        let core = finder.without_followers(false);
        let mut waves = Waves::default();
        let formulas: Vec<&Expr> =
            core.iter().map(|&state| &finder.equations[state]).chain(finder.formulas_of_events()).collect();
        for formula in &formulas {
            waves.search(formula, &[]);
        }
        let is_angle = |state: usize| {
            let is_in_wave = waves.list.iter().flat_map(|wave| &wave.terms).any(|&(other, _)| other == state);
            is_in_wave && !waves.in_the_open.contains(&state) && !finder.is_set(state)
        };
        let is_angle: Vec<bool> = (0..self.own_states()).map(is_angle).collect();

        let mut all: Vec<Coordinate> = core.into_iter().filter(|&j| !is_angle[j]).map(Coordinate::of_state).collect();
        all.extend(finder.phases(waves.list, &formulas, &is_angle));
        let mut parameters = self.parameters.clone();
        let mut named = |number: Quantity| {
            parameters.push(number);
            Expr::parameter(parameters.len() - 1)
        };
        all.extend(finder.events.iter().filter_map(|event| finder.phase_of_event(event, &mut named)));
        all.extend(finder.phases_of_forcings());
        let still_states = finder.without_followers(true);
        let waits = self.model.options.asked.until_steady.is_some();
        let awaited = if waits { finder.awaited(&still_states) } else { Vec::new() };
        let resting_states = still_states.into_iter().filter(|&j| !is_angle[j]).collect();

        self.parameters = parameters;
        self.model.coordinates = all.len();
        self.coordinates = Coordinates { all, resting_states, is_angle, awaited };
    }
}
