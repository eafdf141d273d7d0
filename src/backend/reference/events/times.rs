//! The times of events that are listed or periodic, and the numbers that go with them. All times count from the start. Counterpart: `kernel/events/times.rs`.

use crate::{
    backend::reference::{Rounding, Trajectory},
    model::{Quantity, Trigger},
    problem::{Precision, events::SAME_TIME},
};

impl<R: Rounding> Trajectory<'_, R> {
    /// A time that no member reaches.
    pub(super) fn never(&self) -> f64 {
        self.problem.system.model.options.never()
    }

    /// How long it is from the member's clock to this time.
    pub(super) fn until(&self, time: f64, cells: &[f64]) -> f64 {
        let clock = self.clock(cells);
        (time - clock.elapsed) - clock.elapsed_rest
    }

    /// How far apart two times near this one may be, and still be the same.
    pub(super) fn slack(&self, time: f64) -> f64 {
        SAME_TIME * f64::EPSILON * time + self.problem.start_slack(Precision::F64)
    }

    /// The position and the time of the firing that follows `count` others. A time at the very start counts, and equal times take
    /// their turns in the order of the list.
    fn listed_firing(&self, times: &[Quantity], count: f64) -> Option<(usize, f64)> {
        let all = times.iter().map(|time| time.of(self.inputs) + 0.0).enumerate();
        let mut since_start: Vec<(usize, f64)> = all.filter(|&(_, time)| time > -self.slack(0.0)).collect();
        since_start.sort_by(|(_, a), (_, b)| a.total_cmp(b));
        since_start.get(count as usize).copied()
    }

    /// The next time of an event that has fired `count` times.
    pub(super) fn next_time(&self, trigger: &Trigger, count: f64) -> f64 {
        match trigger {
            Trigger::Times(times) => self.listed_firing(times, count).map_or(self.never(), |(_, time)| time),
            Trigger::Table(table) if count == 0.0 => table.first,
            Trigger::Table(table) => {
                let latest = table.row(count - 1.0);
                latest.cells[0] + latest.laps * table.period
            }
            Trigger::Periodic { first, period, last } => {
                let [first, period, last] = [first, period, last].map(|time| time.of(self.inputs));
                let next = first + count * period;
                if next <= last + self.slack(next) { next } else { self.never() }
            }
            Trigger::Condition(_) => self.never(),
        }
    }

    /// The states that an event's list or table sets, each with its number for the firing that follows `count` others.
    pub(super) fn listed_values(&self, event: usize, count: f64) -> Vec<(usize, f64)> {
        let rules = &self.problem.system.events[event];
        match &rules.trigger {
            Trigger::Table(table) => {
                table.states.iter().copied().zip(table.row(count).cells[1..].iter().copied()).collect()
            }
            Trigger::Times(times) if !rules.values.is_empty() => {
                let (position, _) = self.listed_firing(times, count).unwrap_or_default();
                rules.values.iter().map(|column| (column.state, column.numbers[position])).collect()
            }
            _ => Vec::new(),
        }
    }
}
