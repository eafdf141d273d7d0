//! The solutions that the audit compares with: under tight step control, on the CPU, with a bound on the work.
//!
//! The solutions stop at marks along the span, where the host takes a snapshot. Each has a twin that is nudged at
//! every mark, as a method errs at every step, and so shows how much the orbit magnifies an error.

use crate::{
    backend::{Allowance, Batch, Integrator, Stops},
    base::{error::Result, limits},
    kernel::cost::{LANES, cost_of_step},
    method::{Control, Method, Span, Stepping, Stop},
    model::System,
    problem::{Exponents, Observe, Precision, Problem, Progress, Record, Regime, Tracking, schema::LocalErrorCells},
};

/// The tolerances of Taylor's method and of Rosenbrock's: each one's least, for a run whose own comes near, and its
/// usual one. Beyond its least, Rosenbrock's takes round-off for error in a very stiff system.
const TOLERANCES: [[f64; 2]; 2] = [[1e-15, 1e-13], [1e-11, 1e-10]];
/// The relative size of a nudge.
pub const NUDGE: f64 = 1e-10;
/// After an underflow, a state under this is raised to it at the next mark, to see whether it would grow again.
const SEED: f64 = 1e-280;
/// It has if it reaches this. Less may be a passing rise in a long decline.
const REGROWN: f64 = 1e20 * SEED;
/// Attempts between looks at the work done.
const SLICE: u32 = 256;

/// A time at which the solutions stop.
#[derive(Debug, Clone, Copy)]
pub struct Mark {
    pub elapsed: f64,
    /// The run's steps up to here, if that is a whole number.
    pub step: Option<u64>,
}

/// Sixteen equal parts of the span, and whole steps that lie ever closer to its start.
pub fn marks(span: Span, steps: u64) -> Vec<Mark> {
    const PARTS: u64 = 16;
    let early = std::iter::successors(Some(steps), |&step| (step > 1).then_some(step * 4 / 5));
    let mut places: Vec<u64> = (1..=PARTS).map(|part| part * steps).chain(early.map(|step| step * PARTS)).collect();
    places.sort_unstable();
    places.dedup();
    let mark = |place: u64| Mark {
        elapsed: span.length().abs() * (place as f64 / (PARTS * steps) as f64),
        step: place.is_multiple_of(PARTS).then_some(place / PARTS),
    };
    places.into_iter().map(mark).collect()
}

/// What a record says of the long run.
pub struct LongRun {
    /// For each exponent, the logarithm of its vector's growth since the start, and the exponent itself.
    pub exponents: Vec<[Option<f64>; 2]>,
    pub period: Option<f64>,
    pub regime: Option<Regime>,
}

impl LongRun {
    pub fn of(member: &Record) -> Self {
        let of_vector = |k: usize| [member.growth(k).map(|growth| growth.since_start), member.exponent(k)];
        let exponents = (0..member.problem.system.model.options.exponents).map(of_vector).collect();
        Self { exponents, period: member.period().map(|period| period.mean), regime: member.regime() }
    }
}

/// A member at a mark.
pub struct Snapshot {
    pub elapsed: f64,
    pub state: Vec<f64>,
    /// Each state's largest size since the previous mark.
    pub peaks: Vec<f64>,
    /// The twin's state, unless it has failed.
    pub twin: Option<Vec<f64>>,
    pub long_run: LongRun,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum End {
    /// It has come as far as the snapshots go. That is short of the last mark if the work ran out.
    Valid,
    /// It blows up or turns negative.
    Failed,
    /// This state falls out of f64's range and grows again, so the rest is unknown.
    Lost(usize),
}

pub struct Solution {
    /// One for each mark that it has reached.
    pub snapshots: Vec<Snapshot>,
    pub end: End,
    /// For each state, whether it has been within f64's range, and whether it has been seeded since.
    born: Vec<bool>,
    seeded: Vec<bool>,
}

pub struct Solver {
    integrator: Integrator,
    span: Span,
    /// The operations of a step of Taylor's method and of Rosenbrock's.
    costs: [u64; 2],
}

impl Solver {
    /// For the members of a run that has this tolerance, or equal steps.
    pub fn new(system: &System, span: Span, observe: Observe, rtol: Option<f64>) -> Result<Self> {
        let [mild, stiff] =
            TOLERANCES.map(|[least, usual]| rtol.map_or(usual, |rtol| (rtol / 100.0).clamp(least, usual)));
        let settings = Control::new(mild, None, Some(limits::CONTROLLED_STEPS.into()), None, span.length())?;
        let stepping = Stepping::controlled(Control { switches: true, ..settings }, span);
        let method = Method::taylor(Control::taylor_order(mild));
        let tracking =
            Tracking { observe: Observe { range: false, ..observe }, local_error: true, ..Tracking::default() };
        let problem = Problem::new(system.without_invariants(), method, stepping, tracking)?;
        let problem = Problem { for_audit: Some(stiff), ..problem };
        let costs = [cost_of_step(&problem), cost_of_step(&problem.for_stiff_members())];
        Ok(Self { integrator: Integrator::for_pilot(problem, Some(1))?, span, costs })
    }

    /// Follows the members with these rows of inputs from mark to mark, until `work` operations are spent.
    /// `progress` is told the share that is done, and can end the work with an error.
    pub fn solve(
        &mut self,
        inputs: &[&[f64]],
        marks: &[Mark],
        work: u64,
        progress: impl Fn(f64) -> Result<()>,
    ) -> Result<Vec<Solution>> {
        let (problem, count) = (self.integrator.problem.clone(), inputs.len());
        // The members, and then their twins.
        let mut batch = Batch::new(problem.clone(), 2 * count, inputs.concat().repeat(2));
        let mut solutions: Vec<Solution> = inputs.iter().map(|inputs| Solution::new(&problem, inputs)).collect();
        let mut left = work;
        batch.head_for(Stops::only(Stop::after_time(0.0)));
        self.integrator.finish(&mut batch)?;
        for (index, mark) in marks.iter().enumerate() {
            (count..2 * count).for_each(|twin| nudge(&problem.system, batch.cells_of_mut(twin), index));
            batch.head_for(Stops::only(Stop::after_time(mark.elapsed)));
            let share = mark.elapsed / self.span.length().abs();
            let show = |left: u64| progress((1.0 - left as f64 / work as f64).max(share));
            self.reach_stop(&mut batch, &mut left, show)?;
            for (place, solution) in solutions.iter_mut().enumerate() {
                if solution.snapshots.len() == index && solution.end == End::Valid {
                    solution.look(&problem, &mut batch, [place, count + place], mark.elapsed);
                }
            }
        }
        Ok(solutions)
    }

    /// Takes the members to the batch's stop. Those for which the work that is `left` does not suffice stall.
    fn reach_stop(&mut self, batch: &mut Batch, left: &mut u64, show: impl Fn(u64) -> Result<()>) -> Result<()> {
        let before = *left;
        let attempts = |batch: &Batch, place: usize| batch.record(place).steps() + batch.record(place).rejected();
        loop {
            let going: Vec<(usize, u64)> = (0..batch.len())
                .filter(|&place| batch.is_under_way(batch.progress[place]))
                .map(|place| (place, attempts(batch, place)))
                .collect();
            // A slow member must leave work for those that wait for it.
            let waiting = batch.progress.iter().filter(|progress| !progress.has(Progress::ENDED)).count() > going.len();
            if going.is_empty() || *left == 0 || (waiting && *left < before / 2) {
                going.iter().for_each(|&(place, _)| batch.progress[place].flags |= Progress::STALLED);
                return Ok(());
            }
            let stiff = going.iter().filter(|&&(place, _)| batch.progress[place].has(Progress::STIFF)).count();
            let frames = [going.len() - stiff, stiff].map(|members| (members as u64).div_ceil(LANES));
            let cost = frames[0] * self.costs[0] + frames[1] * self.costs[1];
            self.integrator.advance(batch, Allowance::steps((*left / cost).clamp(1, SLICE.into()) as u32))?;
            let made = going.iter().map(|&(place, earlier)| attempts(batch, place) - earlier).max().unwrap_or(0);
            *left = left.saturating_sub(cost * made.max(1));
            show(*left)?;
        }
    }
}

/// Moves each state by a share of `NUDGE` that differs from state to state and from mark to mark, so that no
/// symmetry of the model hides the change.
fn nudge(system: &System, state: &mut [f64], mark: usize) {
    for (j, x) in state.iter_mut().enumerate().take(system.own_states()) {
        let size = if system.is_logged(j) { 1.0 } else { *x };
        *x += size * NUDGE * (2.4 * ((j + 1) * (mark + 1)) as f64).cos();
    }
}

impl Solution {
    fn new(problem: &Problem, inputs: &[f64]) -> Self {
        let (system, start) = (&problem.system, problem.system.start(inputs));
        let is_born = |j: usize| system.is_plain(j) && start[j].abs() >= Precision::F64.smallest();
        let born: Vec<bool> = (0..system.own_states()).map(is_born).collect();
        Self { snapshots: Vec::new(), end: End::Valid, seeded: vec![false; born.len()], born }
    }

    /// A state that it takes under the range of f32 words, and well back into it.
    pub fn returning_state(&self, system: &System, range: Exponents) -> Option<usize> {
        let returns = |&j: &usize| {
            let sizes = self.snapshots.iter().map(|snapshot| (snapshot.state[j].abs(), snapshot.peaks[j]));
            let born = sizes.skip_while(|&(_, peak)| peak < range.least());
            let fallen = born.skip_while(|&(size, _)| size == 0.0 || size >= range.least());
            fallen.skip(1).any(|(_, peak)| peak > 1e3 * range.least())
        };
        (0..system.own_states()).filter(|&j| range.are_narrow() && system.is_plain(j)).find(returns)
    }

    /// Takes the snapshot at a mark, or notes why there is none.
    fn look(&mut self, problem: &Problem, batch: &mut Batch, [place, twin]: [usize; 2], elapsed: f64) {
        let (member, n) = (batch.record(place), problem.system.own_states());
        let peak_cell = |j: usize| problem.layout.positions::<LocalErrorCells<usize>>(j).peak;
        let (state, peaks) = (member.state().to_vec(), Vec::from_iter((0..n).map(|j| member.cells[peak_cell(j)])));
        let (underflowed, smallest) = (member.progress.has(Progress::UNDERFLOW), Precision::F64.smallest());
        let is_removed = |j: usize| state[j] == 0.0 && problem.system.is_set_by_event(j);
        let is_lost = |&j: &usize| underflowed && self.born[j] && state[j].abs() < SEED && !is_removed(j);
        let lost: Vec<usize> = (0..n).filter(is_lost).collect();
        // A state can also be lost and come back between two marks.
        let came_back = underflowed && lost.is_empty() && !(0..n).any(is_removed);
        let lowest = || (0..n).filter(|&j| self.born[j]).min_by(|&a, &b| state[a].abs().total_cmp(&state[b].abs()));
        let was_seeded = self.seeded.contains(&true);
        let regrown = (0..n).find(|&j| self.seeded[j] && peaks[j] > REGROWN);
        if let Some(j) = regrown.or_else(|| lowest().filter(|_| came_back && !was_seeded)) {
            self.end = End::Lost(j);
        } else if member.progress.has(Progress::DIVERGED | Progress::NEGATIVE) && !was_seeded {
            self.end = End::Failed;
        }
        if member.failed() || self.end != End::Valid {
            return [place, twin].into_iter().for_each(|place| batch.progress[place].flags |= Progress::STALLED);
        }

        let long_run = LongRun::of(&member);
        let twin = Some(batch.record(twin)).filter(|twin| !twin.failed()).map(|twin| twin.state().to_vec());
        batch.progress[place].flags &= !Progress::UNDERFLOW;
        let cells = batch.cells_of_mut(place);
        for j in lost {
            (cells[j], self.seeded[j]) = (SEED, true);
        }
        for j in (0..n).filter(|&j| problem.system.is_plain(j)) {
            cells[peak_cell(j)] = cells[j].abs();
            self.born[j] |= peaks[j] >= smallest;
        }
        self.snapshots.push(Snapshot { elapsed, state, peaks, twin, long_run });
    }
}
