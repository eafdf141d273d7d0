//! The solution that convergence studies measure errors against.

use super::taylor::Taylor;
use crate::{
    backend::reference::{Exact, Trajectory},
    base::{
        error::{Result, refuse},
        text,
    },
    method::{Control, Method, Span, Stepping, Stop},
    model::System,
    problem::{Problem, Progress, Tracking},
};

/// The tolerance of the reference, where it stands for the exact solution.
const RTOL: f64 = 1e-14;

/// A compensated series follows a quadratic system. The reference follows any other, and one that is stiff.
pub struct Yardstick {
    problem: Problem,
    needs_reference: bool,
}

pub enum Solution<'a> {
    Series(Taylor<'a>, f64),
    Reference { trajectory: Box<Trajectory<'a, Exact>>, span: Span, progress: Progress, cells: Vec<f64> },
}

impl Yardstick {
    pub fn new(system: &System, span: Span) -> Result<Self> {
        let control = Control::new(RTOL, None, None, None, span.length())?;
        let stepping = Stepping::controlled(Control { switches: true, ..control }, span);
        let problem = Problem::new(system.clone(), Method::taylor(20), stepping, Tracking::default())?;
        Ok(Self { problem, needs_reference: !system.is_quadratic() || system.has_events() })
    }

    /// The same, with the reference if the system proves stiff.
    pub fn for_any_stiffness(self) -> Result<Self> {
        let mut probe = self.on_reference(0.0);
        probe.at(self.problem.span().duration(), &mut [])?;
        let is_stiff = matches!(probe, Solution::Reference { progress, .. } if progress.has(Progress::STIFF));
        drop(probe);
        Ok(Self { needs_reference: self.needs_reference || is_stiff, ..self })
    }

    /// Its own relative error in a step, beyond round-off.
    pub fn tolerance(&self) -> f64 {
        if self.needs_reference { RTOL } else { 0.0 }
    }

    fn nudge(&self, u: &mut [f64], share: f64) {
        let own = &mut u[..self.problem.system.own_states()];
        own.iter_mut().enumerate().for_each(|(j, x)| *x *= 1.0 + share / (1 + j) as f64);
    }

    fn on_reference(&self, nudge: f64) -> Solution<'_> {
        let mut trajectory = Box::new(Trajectory::new(&self.problem, &[], Exact));
        let (mut progress, mut cells) = (Progress::default(), vec![0.0; self.problem.layout.width]);
        trajectory.start_if_new(&mut progress, &mut cells);
        self.nudge(&mut cells, nudge);
        Solution::Reference { trajectory, span: self.problem.span(), progress, cells }
    }

    /// The solution from a start that is moved by about this share of itself.
    pub fn solution(&self, nudge: f64) -> Solution<'_> {
        let mut start = self.problem.system.start(&[]);
        self.nudge(&mut start, nudge);
        let series = Taylor::new(&self.problem.system, &start).filter(|_| !self.needs_reference);
        series.map_or_else(
            || self.on_reference(nudge),
            |series| Solution::Series(series, self.problem.span().direction()),
        )
    }
}

impl Solution<'_> {
    /// The state when this much of the span has elapsed. Calls must move away from the start.
    pub fn at(&mut self, elapsed: f64, state: &mut [f64]) -> Result<()> {
        match self {
            Self::Series(series, direction) => return series.at(*direction * elapsed, state),
            Self::Reference { trajectory, span, progress, cells } => {
                while !progress.has(Progress::ENDED) && !trajectory.attempt(progress, cells, Stop::after_time(elapsed))
                {
                }
                if progress.has(Progress::FAILED) {
                    let t = text::number(span.after(elapsed));
                    refuse!("the exact solution cannot be followed to t = {t}. Shorten the span");
                }
                state.copy_from_slice(&cells[..state.len()]);
            }
        }
        Ok(())
    }
}
