//! Results laid out over the first two swept quantities, at the resolution of a picture.

use crate::{
    base::packed,
    ensemble::{Interval, Members, Points},
    model::Quantity,
    problem::{Feature, Problem, Record, Regime},
};
use serde::{Deserialize, Serialize};
use std::sync::Arc;

/// Cells along a map's side, and along a line.
const SIDE: u64 = 256;
const LINE: u64 = 1024;
/// Final values and ranges are mapped for this many states.
pub const MAPPED_STATES: usize = 6;

/// A swept quantity, cut into cells.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Coordinate {
    pub name: String,
    pub cells: usize,
    pub scale: Scale,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Scale {
    /// An axis of a grid, from the first cell's value to the last one's.
    Grid(Interval),
    /// An axis of listed values: each cell's, in rising order.
    Listed(Arc<[f64]>),
    /// Sampled values or a table's column, from edge to edge.
    Scattered(Interval),
}

/// How a member finds its cell along a coordinate.
enum Locator {
    Index { stride: u64, count: u64, ranks: Option<Vec<u64>> },
    Value(Quantity, Interval),
}

pub struct Canvas {
    pub coordinates: Vec<Coordinate>,
    locators: Vec<Locator>,
}

impl Canvas {
    pub fn new(members: &Members) -> Self {
        let mut found = Vec::new();
        let mut stride: u64 = members.shape()[2..].iter().product();
        for (name, points) in &members.ensemble.grid {
            let count = points.count();
            stride /= count;
            let (scale, ranks) = match points {
                Points::Spaced { interval, .. } if interval.lo == interval.hi => continue,
                Points::Spaced { interval, .. } => (Scale::Grid(*interval), None),
                Points::Listed(values) if values.is_sorted_by(|a, b| a < b) => (Scale::Listed(values.clone()), None),
                Points::Listed(values) => {
                    let mut sorted = values.to_vec();
                    sorted.sort_by(f64::total_cmp);
                    let ranks =
                        values.iter().map(|value| sorted.partition_point(|other| other < value) as u64).collect();
                    (Scale::Listed(sorted.into()), Some(ranks))
                }
            };
            found.extend((count > 1).then(|| (name.clone(), count, scale, Locator::Index { stride, count, ranks })));
        }
        let mut intervals: Vec<Interval> = members.table.as_ref().map_or(Vec::new(), |table| {
            let extent = |column: usize| {
                (0..table.rows())
                    .map(|row| table.row(row)[column])
                    .fold((f64::MAX, f64::MIN), |(lo, hi), x| (lo.min(x), hi.max(x)))
            };
            (0..table.symbols.len())
                .map(extent)
                .map(|(lo, hi)| Interval { lo, hi, log: lo > 0.0 && hi > 1e3 * lo })
                .collect()
        });
        intervals.extend(members.ensemble.ranges.iter().map(|(_, interval)| *interval));
        for (&symbol, interval) in members.free.iter().zip(intervals).filter(|(_, interval)| interval.lo != interval.hi)
        {
            let name = members.system.model.name_of(symbol).to_owned();
            found.push((
                name,
                u64::MAX,
                Scale::Scattered(interval),
                Locator::Value(members.system.quantity(symbol), interval),
            ));
        }

        found.truncate(2);
        let most = if found.len() == 1 { LINE } else { SIDE };
        // Large scatters are drawn cell by cell, and would be mostly gaps at full resolution.
        let scattered =
            if found.len() == 1 || members.count <= 2000 { most } else { (members.count.isqrt() / 2).clamp(32, most) };
        let place = |(name, count, mut scale, locator): (String, u64, Scale, Locator)| {
            let cells = if count == u64::MAX { scattered } else { count.min(most) };
            if let Scale::Listed(values) = &mut scale {
                *values = (0..cells).map(|cell| values[(cell * count).div_ceil(cells) as usize]).collect();
            }
            (Coordinate { name, cells: cells as usize, scale }, locator)
        };
        let (coordinates, locators) = found.into_iter().map(place).unzip();
        Self { coordinates, locators }
    }

    /// The first coordinate varies slowest.
    #[inline]
    pub fn cell(&self, member: &Record) -> usize {
        self.coordinates.iter().zip(&self.locators).fold(0, |outer, (Coordinate { cells, .. }, locator)| {
            let cell = match locator {
                Locator::Index { stride, count, ranks } => {
                    let point = member.index / stride % count;
                    (ranks.as_ref().map_or(point, |ranks| ranks[point as usize]) * *cells as u64 / count) as usize
                }
                Locator::Value(quantity, interval) => {
                    (interval.share(quantity.of(member.inputs)) * *cells as f64) as usize
                }
            };
            outer * cells + cell.min(cells - 1)
        })
    }
}

/// What a layer or a distribution shows. Indices are those of an invariant, a state or an event.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Subject {
    Failed,
    Drift(usize),
    Period,
    Min(usize),
    Max(usize),
    Mean(usize),
    Final(usize),
    PeriodSpread,
    Survivors,
    /// The time at which a state died out, and at which the first one did.
    Extinction(usize),
    FirstExtinction,
    EventCount(usize),
    EventTime(usize),
    Exponent(usize),
    Regime,
    /// In the order of `System::sensitivity`.
    Sensitivity(usize),
}

impl Subject {
    /// A member's value, if it has one.
    #[inline(always)]
    pub fn of(self, member: &Record) -> Option<f64> {
        match self {
            Self::Failed => member.failed().then_some(1.0),
            Self::Drift(invariant) => Some(member.drift(invariant)?.max),
            Self::Period => Some(member.period()?.mean),
            Self::PeriodSpread => member.period()?.spread,
            Self::Min(state) => Some(member.range(state)?.min),
            Self::Max(state) => Some(member.range(state)?.max),
            Self::Mean(state) => Some(member.range(state)?.mean),
            Self::Final(state) => (!member.failed()).then(|| member.final_value(state)),
            Self::Survivors => member.survivors().map(|count| count as f64),
            Self::Extinction(state) => member.first_time(Feature::Extinction, state),
            Self::FirstExtinction => {
                let times =
                    (0..member.problem.system.own_states()).filter_map(|j| member.first_time(Feature::Extinction, j));
                times.reduce(if member.span().length() < 0.0 { f64::max } else { f64::min })
            }
            Self::EventCount(event) => Some(member.event_count(event)),
            Self::EventTime(event) => member.first_time(Feature::Event, event),
            Self::Exponent(vector) => member.exponent(vector),
            Self::Regime => member.regime().map(Regime::code),
            Self::Sensitivity(index) => member.sensitivity(index),
        }
    }

    fn is_worst_when_least(self) -> bool {
        matches!(
            self,
            Self::Min(_) | Self::Survivors | Self::Extinction(_) | Self::FirstExtinction | Self::EventTime(_)
        )
    }

    pub fn state(self) -> Option<usize> {
        if let Self::Min(j) | Self::Max(j) | Self::Mean(j) | Self::Final(j) | Self::Extinction(j) = self {
            Some(j)
        } else {
            None
        }
    }
}

/// For each cell the largest value of its members, or the smallest of minima, survivors and times. NaN where none has one.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Layer {
    pub subject: Subject,
    #[serde(with = "packed")]
    pub cells: Vec<f64>,
}

impl Layer {
    /// The empty layers of a sweep; the first is `Failed`.
    pub fn all(problem: &Problem, canvas: &Canvas) -> Vec<Self> {
        let (invariants, states) = (problem.system.invariants(), 0..problem.system.own_states().min(MAPPED_STATES));
        let mut subjects = vec![Subject::Failed];
        subjects.extend((0..invariants).map(Subject::Drift));
        subjects.extend(problem.observe.period.then_some(Subject::Period));
        subjects.extend(
            states
                .clone()
                .filter(|_| problem.observe.range)
                .flat_map(|j| [Subject::Min(j), Subject::Max(j), Subject::Mean(j)]),
        );
        subjects.extend(problem.observe.regime.then_some(Subject::Regime));
        subjects.extend((problem.system.model.options.exponents > 0).then_some(Subject::Exponent(0)));
        if problem.layout.sets(Feature::Survivors) > 0 {
            subjects.extend([Subject::Survivors, Subject::FirstExtinction]);
            subjects.extend(states.clone().map(Subject::Extinction));
        }
        let peaks = usize::from(problem.system.model.options.asked.peaks.is_some());
        let conditions = problem.system.events.iter().enumerate().take(problem.layout.sets(Feature::Event) - peaks);
        let conditions = conditions.filter(|(_, event)| event.trigger.condition().is_some());
        subjects.extend(conditions.take(MAPPED_STATES).map(|(index, _)| Subject::EventTime(index)));
        subjects.extend(states.filter(|_| invariants == 0).map(Subject::Final));
        let cells = canvas.coordinates.iter().map(|coordinate| coordinate.cells).product();
        subjects.into_iter().map(|subject| Self { subject, cells: vec![f64::NAN; cells] }).collect()
    }

    /// Enters each value that is no NaN into its cell.
    #[inline]
    fn enter(&mut self, entries: impl Iterator<Item = (usize, f64)>) {
        let sign = if self.subject.is_worst_when_least() { -1.0 } else { 1.0 };
        for (cell, value) in entries {
            let known = &mut self.cells[cell];
            if sign * value > sign * *known || (known.is_nan() && !value.is_nan()) {
                *known = value;
            }
        }
    }

    /// Adds members, each in its cell.
    pub fn add(&mut self, cells: &[usize], members: &[Record]) {
        let subject = self.subject;
        self.enter(cells.iter().zip(members).filter_map(|(&cell, member)| Some((cell, subject.of(member)?))));
    }

    pub fn merge(&mut self, other: &Self) {
        self.enter((0..self.cells.len()).zip(other.cells.iter().copied()));
    }
}
