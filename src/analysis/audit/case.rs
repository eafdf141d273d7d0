//! Holds one member of the run against its tight solution.

use super::{
    errors::{Errors, WorstError, error_of_state, exponent_difference},
    finding::{Assessment, CHAOTIC, Finding, SENSITIVE},
    marks::AuditMark,
    scale::{StateScale, scale_of},
    solution::{Ending, TightSolution},
    solver::NUDGE,
};
use crate::{
    analysis::compare::Outputs,
    problem::{Exponents, Progress, Record},
};

/// A member's *horizon* is the last mark before its orbit has magnified an error this many times. Up to there the error
/// is still that of the steps, and not that of the chaos.
const AT_HORIZON: f64 = 20.0;
/// A method may meet a pole some steps before the solution does. But a failure is false if the solution goes on for
/// more than this many times as long.
const FAR_BEYOND_FAILURE: f64 = 2.0;

/// A member of the run, beside its solution.
pub struct Case<'a> {
    pub member: Record<'a>,
    solution: TightSolution,
    marks: &'a [AuditMark],
    /// The name of each of the member's columns.
    names: &'a [String],
    /// At each mark that the solution has reached, the most that the orbit has magnified an error so far.
    magnifications: Vec<f64>,
}

impl<'a> Case<'a> {
    pub fn new(member: Record<'a>, solution: TightSolution, marks: &'a [AuditMark], names: &'a [String]) -> Self {
        let mut case = Self { member, solution, marks, names, magnifications: Vec::new() };
        let mut most: f64 = 0.0;
        for mark in 0..case.solution.snapshots.len() {
            most = case.distance_of_nudged_copy(mark, most);
            case.magnifications.push((most / NUDGE).min(f64::MAX));
        }
        case
    }

    /// The largest size of each of the user's own states, as far as the solution has come.
    pub fn largest_sizes(&self) -> Vec<f64> {
        let largest = |state: usize| {
            self.solution.snapshots.iter().map(|snapshot| snapshot.largest_sizes[state]).fold(0.0, f64::max)
        };
        (0..self.member.problem.system.own_states()).map(largest).collect()
    }

    /// Whether the member or its solution has proved stiff.
    pub fn is_stiff(&self) -> bool {
        self.solution.is_stiff || self.member.progress.has(Progress::STIFF)
    }

    /// The solution's states at the end of the span, if it has got there.
    pub fn final_solution(&self) -> Option<&[f64]> {
        Some(&self.solution.snapshots.get(self.marks.len() - 1)?.outputs.state)
    }

    fn scale_at(&self, mark: usize, state: usize) -> StateScale {
        scale_of(self.member.problem, self.member.inputs, &self.solution.snapshots[..=mark], state)
    }

    fn scales_at(&self, mark: usize) -> Vec<StateScale> {
        (0..self.member.problem.system.own_states()).map(|state| self.scale_at(mark, state)).collect()
    }

    /// The largest relative difference of a state between the solution and its nudged copy, or `so_far` if that is more.
    fn distance_of_nudged_copy(&self, mark: usize, so_far: f64) -> f64 {
        let snapshot = &self.solution.snapshots[mark];
        let Some(nudged) = &snapshot.nudged_state else { return so_far };
        let system = &self.member.problem.system;
        let mut distance = so_far;
        for (state, &recent_size) in snapshot.largest_sizes.iter().enumerate() {
            let relative_to =
                |scale: f64| error_of_state(system, state, nudged[state], snapshot.outputs.state[state], scale);
            // A scale takes long to find, and is never less than the recent size.
            if relative_to(recent_size) > distance {
                distance = distance.max(relative_to(self.scale_at(mark, state).scale));
            }
        }
        distance
    }

    /// What the end of the span shows. `range` is that of the run's numbers.
    pub fn finding_at_end(&self, range: Exponents) -> Finding {
        let by_solution = self.judge_end();
        let at_end = self.lost_state(&by_solution, range).map_or(by_solution, |state| Assessment::Lost { state });
        let last_mark = self.marks.len() - 1;
        let found = Outputs::of(&self.member);
        let model = &self.member.problem.system.model;
        let has_logarithm = |state: usize| model.loggable()[state] && !model.options.shows_tangents();
        let mut finding = Finding {
            magnification: self.magnifications.last().copied().unwrap_or(0.0),
            lacks_logarithm: matches!(at_end, Assessment::Lost { state } if !has_logarithm(state)),
            ..Finding::new(self.member.index, at_end)
        };
        if let Some(snapshot) = self.solution.snapshots.get(last_mark).filter(|_| !self.member.failed()) {
            finding.exponent_difference = exponent_difference(&found, &snapshot.outputs);
            finding.unvouched = self.errors(last_mark, &found, &self.scales_at(last_mark)).unvouched_states();
        }
        finding
    }

    fn errors<'b>(&'b self, mark: usize, found: &'b Outputs, scales: &'b [StateScale]) -> Errors<'b> {
        let exact = &self.solution.snapshots[mark].outputs;
        Errors {
            system: &self.member.problem.system,
            inputs: self.member.inputs,
            names: self.names,
            found,
            exact,
            scales,
        }
    }

    /// Judges the member as it stood at a mark that the solution has reached.
    pub fn judge_at(&self, mark: usize, member: &Record) -> Assessment {
        if member.failed() {
            return Assessment::FalseFailure;
        }
        Assessment::of(self.errors(mark, &Outputs::of(member), &self.scales_at(mark)).worst())
    }

    /// Whether states that are saved at this mark can be compared. Beyond the horizon of a sensitive orbit they cannot.
    pub fn can_judge_save_at(&self, mark: usize) -> bool {
        let is_sensitive = self.magnifications.last().is_some_and(|&most| most > SENSITIVE);
        self.magnifications.get(mark).is_some_and(|&so_far| !is_sensitive || so_far <= AT_HORIZON)
    }

    /// The error of the states that the member has at a mark. There is none if an event has come just before the mark in one
    /// run and just after it in the other, or has ended either.
    pub fn error_of_save(&self, mark: usize, member: &Record) -> Option<WorstError> {
        let found = Outputs::of(member);
        let exact = &self.solution.snapshots[mark].outputs;
        let fired_alike = found.events.iter().zip(&exact.events).all(|(ours, theirs)| ours.count == theirs.count);
        if !fired_alike || member.ended_early() || exact.status != found.status {
            return None;
        }
        let scales = self.scales_at(mark).into_iter().zip(self.largest_sizes());
        let scales: Vec<StateScale> = scales.map(|(scale, largest)| scale.for_save(largest)).collect();
        Some(self.errors(mark, &found, &scales).worst_saved())
    }

    /// Whether the solution has come as far as that of another case, or has failed.
    pub fn has_seen_as_much_as(&self, other: &Self) -> bool {
        let reach = |case: &Self| {
            if case.solution.ending == Ending::Sound { case.solution.snapshots.len() } else { case.marks.len() }
        };
        reach(self) >= reach(other)
    }

    /// How far the final states of another case's solution are from those of this one's, if both have reached the end.
    pub fn distance_from(&self, other: &Self) -> Option<f64> {
        let (ours, theirs) = self.final_solution().zip(other.final_solution())?;
        let system = &self.member.problem.system;
        let scales = self.scales_at(self.marks.len() - 1).into_iter().enumerate();
        scales
            .map(|(j, StateScale { scale, .. })| error_of_state(system, j, theirs[j], ours[j], scale))
            .reduce(f64::max)
    }

    fn judge_end(&self) -> Assessment {
        let has_failed = self.member.failed();
        match self.solution.ending {
            Ending::Lost { state } => Assessment::Lost { state },
            Ending::Failed if has_failed => Assessment::TrueFailure,
            Ending::Failed => Assessment::MissedFailure,
            Ending::Sound if self.solution.has_passed(self.marks.len()) => {
                self.judge_at(self.marks.len() - 1, &self.member)
            }
            Ending::Sound if has_failed && self.solution_goes_far_beyond_member() => Assessment::FalseFailure,
            Ending::Sound => Assessment::Unsettled,
        }
    }

    fn solution_goes_far_beyond_member(&self) -> bool {
        let reached = self.solution.snapshots.last().map_or(0.0, |snapshot| snapshot.elapsed);
        let failing_step = self.member.problem.stepping.equal_steps().map_or(0.0, |steps| steps.dt().abs());
        reached > FAR_BEYOND_FAILURE * (self.member.elapsed() + failing_step)
    }

    /// A state that the solution keeps in f64, but that the run's narrower numbers lost to the harm of its answer.
    fn lost_state(&self, at_end: &Assessment, range: Exponents) -> Option<usize> {
        if !self.member.progress.has(Progress::UNDERFLOW) {
            return None;
        }
        let state = self.solution.returning_state(&self.member.problem.system, range)?;
        let is_still_out_of_range = self.member.state()[state].abs() < range.least();
        (at_end.is_wrong() || is_still_out_of_range).then_some(state)
    }

    /// The mark at which to compare the member if its end says nothing, because it may be chaotic or is unsettled.
    /// Running it again may take `affordable_steps`.
    pub fn earlier_mark(&self, at_end: &Assessment, affordable_steps: u64) -> Option<usize> {
        let magnification = *self.magnifications.last()?;
        let is_unsettled = *at_end == Assessment::Unsettled;
        let may_be_chaotic = at_end.is_wrong() && magnification > SENSITIVE;
        let allowed_magnification = if is_unsettled && magnification <= CHAOTIC {
            f64::MAX
        } else if is_unsettled || may_be_chaotic {
            AT_HORIZON
        } else {
            return None;
        };

        // The marks count the steps of the first pass, and each later pass takes about twice as many.
        let last_step = (affordable_steps >> self.member.problem.pass).max(1);
        let is_affordable = |&mark: &usize| self.marks[mark].step.is_some_and(|step| step <= last_step);
        let mut affordable_marks = (0..self.magnifications.len()).filter(is_affordable);
        let first = affordable_marks.next()?;
        let latest = affordable_marks.rfind(|&mark| self.magnifications[mark] <= allowed_magnification);
        Some(latest.unwrap_or(first))
    }
}
