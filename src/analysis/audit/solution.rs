//! One member's tight solution: its snapshots at the marks, and whether it loses a state to underflow on the way.
//!
//! The solution is in f64, so its own states can underflow. Such a state is *seeded* with a tiny value at the next
//! mark. If the seed grows, the state would have come back, and the rest of the solution is unknown.

use crate::{
    analysis::{compare::Outputs, probe::BackEndProbe},
    model::{System, expr::Expr},
    problem::{Exponents, Precision, Progress, Record},
};

/// After an underflow, a state that is less than this is raised to it. A seed is too small to move any other state, and
/// has room to fall before it leaves the range of f64 at 1e-301.
const SEED: f64 = 1e-280;
/// A seed has grown again once it reaches this. A smaller gain may be a passing rise in a long decline.
const REGROWN: f64 = 1e20 * SEED;
/// A state has come back into the range of f32 words once it is this many times the least number of that range. A state
/// that only hovers about the edge does no harm.
const WELL_WITHIN_RANGE: f64 = 1e3;

/// The places in the solver's probe of a member and of its nudged copy.
#[derive(Clone, Copy)]
pub struct Places {
    pub member: usize,
    pub nudged_copy: usize,
}

/// A solution at a mark.
pub struct Snapshot {
    /// The mark's time since the start.
    pub elapsed: f64,
    pub outputs: Outputs,
    /// Each state's largest size since the previous mark.
    pub largest_sizes: Vec<f64>,
    /// The states of the nudged copy, unless the copy has failed.
    pub nudged_state: Option<Vec<f64>>,
}

/// Why a solution's snapshots end where they do.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Ending {
    /// Nothing is wrong with the solution. Its snapshots go to the last mark, unless the work ran out.
    Sound,
    /// The solution blows up or turns negative.
    Failed,
    /// A state falls out of the range of f64 and grows again, so the rest is unknown.
    Lost { state: usize },
}

/// What has become of one of the user's own states so far.
#[derive(Clone, Copy)]
struct StateHistory {
    /// Whether the state is no logarithm, and has been within the range of f64. Only such a state can be lost.
    was_present: bool,
    was_seeded: bool,
}

pub struct TightSolution {
    /// One for each mark that the solution has reached.
    pub snapshots: Vec<Snapshot>,
    pub ending: Ending,
    /// Whether the solution has gone on with Rosenbrock's method.
    pub is_stiff: bool,
    histories: Vec<StateHistory>,
}

/// Whether an event may have set this state to 0, which is no underflow. One that only scales the state cannot.
fn is_removed(member: &Record, state: usize) -> bool {
    let system = &member.problem.system;
    let only_scales = |value: &Expr| {
        let factor = value.without_factor(state);
        factor.is_some_and(|factor| factor.evaluate(&system.symbols(member.state(), member.inputs)) > 0.0)
    };
    member.state()[state] == 0.0 && !system.new_values(state).all(only_scales)
}

/// Whether a trace of this state may multiply. A state that only follows what feeds it returns with or without that trace.
fn may_multiply(member: &Record, state: usize) -> bool {
    let system = &member.problem.system;
    let grows_now = || system.own_rate(state, member.state(), member.inputs) * member.span().direction() > 0.0;
    system.is_own_factor(state) || system.traces_matter[state] || grows_now()
}

impl TightSolution {
    /// The solution of the member with these inputs, before the first mark.
    pub fn new(system: &System, inputs: &[f64]) -> Self {
        let start = system.start(inputs);
        let history_of = |state: usize| StateHistory {
            was_present: system.is_plain(state) && start[state].abs() >= Precision::F64.smallest(),
            was_seeded: false,
        };
        let histories = (0..system.own_states()).map(history_of).collect();
        Self { snapshots: Vec::new(), ending: Ending::Sound, is_stiff: false, histories }
    }

    /// Whether the solution is sound, and has reached just this many marks.
    pub fn has_passed(&self, marks: usize) -> bool {
        self.ending == Ending::Sound && self.snapshots.len() == marks
    }

    /// Takes the snapshot at a mark, and readies the member for its way to the next mark. If there can be no snapshot,
    /// it notes why and gives the member up.
    pub fn arrive(&mut self, probe: &mut BackEndProbe, places: Places, elapsed: f64) {
        let member = probe.record(places.member);
        let largest_sizes = probe.largest_sizes(places.member);
        let underflowed = self.underflowed_states(&member);
        self.is_stiff = member.progress.has(Progress::STIFF);
        self.ending = self.judge_ending(&member, &underflowed, &largest_sizes);
        if member.failed() || self.ending != Ending::Sound {
            probe.give_up(places.member);
            probe.give_up(places.nudged_copy);
            return;
        }

        for (state, history) in self.histories.iter_mut().enumerate() {
            history.was_present |=
                member.problem.system.is_plain(state) && largest_sizes[state] >= Precision::F64.smallest();
        }
        let copy = probe.record(places.nudged_copy);
        let nudged_state = (!copy.failed()).then(|| copy.state().to_vec());
        self.snapshots.push(Snapshot { elapsed, outputs: Outputs::of(&member), largest_sizes, nudged_state });

        probe.forget_underflow(places.member);
        for state in underflowed {
            probe.seed(places.member, state, SEED);
            self.histories[state].was_seeded = true;
        }
        probe.restart_largest_sizes(places.member);
    }

    /// The states that need a seed, if the member has underflowed since the previous mark.
    fn underflowed_states(&self, member: &Record) -> Vec<usize> {
        if !member.progress.has(Progress::UNDERFLOW) {
            return Vec::new();
        }
        let needs_seed = |&state: &usize| member.state()[state].abs() < SEED && !is_removed(member, state);
        self.present_states().filter(needs_seed).collect()
    }

    fn present_states(&self) -> impl Iterator<Item = usize> {
        (0..self.histories.len()).filter(|&state| self.histories[state].was_present)
    }

    fn judge_ending(&self, member: &Record, underflowed: &[usize], largest_sizes: &[f64]) -> Ending {
        let mut states = 0..self.histories.len();
        if self.histories.iter().any(|history| history.was_seeded) {
            // A seeded member is no longer the true solution. It shows only whether a seed grows, and its failure means
            // nothing.
            let has_regrown = |&state: &usize| self.histories[state].was_seeded && largest_sizes[state] > REGROWN;
            let regrown = states.filter(has_regrown).find(|&state| may_multiply(member, state));
            return regrown.map_or(Ending::Sound, |state| Ending::Lost { state });
        }

        // A state can be lost and come back between two marks. The smallest state is then the likeliest to be that one.
        let came_back = member.progress.has(Progress::UNDERFLOW)
            && underflowed.is_empty()
            && !states.any(|state| is_removed(member, state));
        let size = |state: usize| member.state()[state].abs();
        let smallest = self.present_states().min_by(|&a, &b| size(a).total_cmp(&size(b)));
        if came_back && let Some(state) = smallest.filter(|&state| may_multiply(member, state)) {
            Ending::Lost { state }
        } else if member.progress.has(Progress::DIVERGED | Progress::NEGATIVE) {
            Ending::Failed
        } else {
            Ending::Sound
        }
    }

    /// Whether a run whose numbers have this range would lose a state that grows again.
    pub fn loses_species(&self, system: &System, range: Exponents) -> bool {
        matches!(self.ending, Ending::Lost { .. }) || self.returning_state(system, range).is_some()
    }

    /// If the range is that of f32 words, a state that falls out of the range and comes well back into it.
    pub fn returning_state(&self, system: &System, range: Exponents) -> Option<usize> {
        if !range.are_narrow() {
            return None;
        }
        (0..system.own_states()).find(|&state| system.is_plain(state) && self.falls_and_returns(state, range.least()))
    }

    fn falls_and_returns(&self, state: usize, least: f64) -> bool {
        let has_fallen = |snapshot: &Snapshot| {
            let size = snapshot.outputs.state[state].abs();
            size != 0.0 && size < least
        };
        let since_present = self.snapshots.iter().skip_while(|snapshot| snapshot.largest_sizes[state] < least);
        let mut after_fall = since_present.skip_while(|snapshot| !has_fallen(snapshot)).skip(1);
        after_fall.any(|snapshot| snapshot.largest_sizes[state] > WELL_WITHIN_RANGE * least)
    }
}
