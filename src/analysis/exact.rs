//! The solution that convergence studies take as exact, and measure errors against. The system has one member, with no
//! inputs.

use super::{probe::ReferenceProbe, taylor::QuadraticSeries};
use crate::{
    backend::reference::Exact,
    base::{
        error::{Result, refuse},
        text,
    },
    method::{Control, Method, Span, Stepping, Stop},
    model::System,
    problem::{Problem, Progress, Tracking},
};

/// The tolerance of the reference where it stands for the exact solution. It is ten times the least that f64 can meet.
const RTOL: f64 = 1e-14;

/// Where exact solutions come from. A compensated series follows a quadratic system without events, and the reference
/// follows any other.
pub struct Yardstick {
    /// The problem of the reference.
    problem: Problem,
    needs_reference: bool,
}

/// An exact solution on its way from the start of the span to its end.
pub enum ExactSolution<'a> {
    Series { series: QuadraticSeries<'a>, span: Span },
    Reference(Box<ReferenceProbe<'a, Exact>>),
}

impl Yardstick {
    pub fn new(system: &System, span: Span) -> Result<Self> {
        let control = Control::new(RTOL, None, None, None, span.length())?;
        let stepping = Stepping::controlled(Control { switches: true, ..control }, span);
        let method = Method::taylor(Control::taylor_order(RTOL));
        let problem = Problem::new(system.clone(), method, stepping, Tracking::default())?;
        Ok(Self { problem, needs_reference: !system.is_multiplied_out() || system.has_events() })
    }

    /// The same, but with the reference if the system proves stiff. The series would crawl through such a system.
    pub fn for_any_stiffness(mut self) -> Result<Self> {
        self.needs_reference |= self.proves_stiff()?;
        Ok(self)
    }

    fn proves_stiff(&self) -> Result<bool> {
        let mut probe = ReferenceProbe::on_reference(&self.problem, &[], Exact);
        follow(&mut probe, self.problem.span().duration())?;
        Ok(probe.member().progress.has(Progress::STIFF))
    }

    /// The relative error of a step of the exact solution, beyond round-off.
    pub fn tolerance(&self) -> f64 {
        if self.needs_reference { RTOL } else { 0.0 }
    }

    pub fn solution(&self) -> ExactSolution<'_> {
        self.nudged_solution(0.0)
    }

    /// The solution from a start that is moved by about this share of itself. Each state is moved by another share, so
    /// that no symmetry of the model hides the change.
    pub fn nudged_solution(&self, share: f64) -> ExactSolution<'_> {
        let system = &self.problem.system;
        let nudged = |state: usize, value: f64| value * (1.0 + share / (1 + state) as f64);
        if !self.needs_reference {
            let mut start = system.start(&[]);
            for (state, value) in start[..system.own_states()].iter_mut().enumerate() {
                *value = nudged(state, *value);
            }
            if let Some(series) = QuadraticSeries::new(system, &start) {
                return ExactSolution::Series { series, span: self.problem.span() };
            }
        }
        let mut probe = ReferenceProbe::on_reference(&self.problem, &[], Exact);
        probe.nudge(0, nudged);
        ExactSolution::Reference(Box::new(probe))
    }
}

/// Takes the reference on until this much of the span has elapsed, and refuses a solution that fails on the way.
fn follow(probe: &mut ReferenceProbe<Exact>, elapsed: f64) -> Result<()> {
    probe.run_to(Stop::after_time(elapsed));
    let member = probe.member();
    if member.failed() {
        let t = text::number(member.span().after(elapsed));
        refuse!("the exact solution cannot be followed to t = {t}. Shorten the span");
    }
    Ok(())
}

impl ExactSolution<'_> {
    /// All states when this much of the span has elapsed. No call may ask for an earlier time than the call before.
    pub fn at(&mut self, elapsed: f64) -> Result<&[f64]> {
        match self {
            Self::Series { series, span } => series.at(span.direction() * elapsed),
            Self::Reference(probe) => {
                follow(probe, elapsed)?;
                Ok(probe.member().state())
            }
        }
    }
}
