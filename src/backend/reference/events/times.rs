//! The times of events that are listed or periodic. All times count from the start. Counterpart: `kernel/events/times.rs`.

use crate::{
    backend::reference::{Rounding, Trajectory},
    model::Trigger,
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

    /// The next time of an event that has fired `count` times. Of listed times, it is the first that is later than `after`.
    pub(super) fn next_time(&self, trigger: &Trigger, count: f64, after: f64) -> f64 {
        match trigger {
            Trigger::Times(times) => {
                let later = times.iter().map(|time| time.of(self.inputs)).filter(|&time| time > after);
                later.fold(self.never(), f64::min)
            }
            Trigger::Periodic { first, period, last } => {
                let [first, period, last] = [first, period, last].map(|time| time.of(self.inputs));
                let next = first + count * period;
                if next <= last + self.slack(next) { next } else { self.never() }
            }
            Trigger::Condition(_) => self.never(),
        }
    }
}
