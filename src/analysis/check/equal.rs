//! What to expect of members that took equal steps.
//!
//! The reference takes the same steps, and is looked at on its way, at the *marks*. A member is compared at its end, or
//! if it is chaotic at the last mark where the noisy runs still give a useful bound.

use super::{
    Restrictions,
    bounds::{CheckedMember, Spread},
    expect_each,
    expectation::{Expectation, Expected},
    find_early_outputs,
    noise::NOISY_RUNS,
};
use crate::{
    analysis::{compare::Outputs, probe::ReferenceProbe},
    backend::{
        Integrator,
        reference::{Exact, Rounding},
    },
    base::error::Result,
    method::Stop,
    problem::Record,
};

/// The span is marked in this many equal parts. More marks would find a later time to compare a chaotic member at, for
/// more work.
const PARTS: u64 = 32;

pub fn expectations(
    integrator: &mut Integrator,
    members: &[Record],
    restrictions: Restrictions,
) -> Result<Vec<Expectation>> {
    let mut expectations = expect_each(integrator, members, |member| expectation(member, restrictions))?;
    find_early_outputs(integrator, members, &mut expectations, 0..members.len())?;
    Ok(expectations)
}

/// The member's expectation, with its outputs at the end as those that were found.
fn expectation(member: &CheckedMember, Restrictions { given_bound, affordable_steps }: Restrictions) -> Expectation {
    let problem = member.record.problem;
    let Some(steps) = problem.stepping.equal_steps() else { unreachable!("these members took equal steps") };
    let found = Outputs::of(&member.record);
    let is_too_long = found.steps > affordable_steps;
    let last_step = if is_too_long { affordable_steps as u32 } else { steps.count };
    let baseline = MarkedBaseline::new(member, last_step);

    let mut horizon = Horizon {
        step: last_step,
        expected: member.expect_without_noise(baseline.at_end(), &baseline.path, given_bound),
    };
    // Noisy runs can only widen the bounds, so they are spared where the floors are known to hold.
    if given_bound.is_none() && (is_too_long || !horizon.expected.admits(&found)) {
        horizon = baseline.last_useful_mark().unwrap_or(horizon);
    }
    let is_early = horizon.step < steps.count;
    let has_exponents = problem.system.model.options.exponents > 0 && !is_too_long;
    Expectation {
        t: steps.time(horizon.step),
        early_stop: is_early.then_some(Stop::after_steps(horizon.step)),
        is_shortened: is_too_long && horizon.step == last_step,
        found,
        expected: horizon.expected,
        worst_step: None,
        at_end: (is_early && has_exponents).then(|| baseline.expected_at_end()),
    }
}

/// The steps of the marks, in order: the ends of the equal parts, and a half, a quarter and so on of the span.
fn marks(steps: u32) -> Vec<u32> {
    if steps == 0 {
        return vec![0];
    }
    let ends_of_parts = (1..=PARTS).map(|part| (u64::from(steps) * part / PARTS) as u32);
    let towards_start = (0..u32::BITS).map(|shift| steps >> shift);
    let mut marks: Vec<u32> = ends_of_parts.chain(towards_start).filter(|&mark| mark > 0).collect();
    marks.sort_unstable();
    marks.dedup();
    marks
}

/// The member's outputs on the reference at each mark. Each is computed when it is asked for.
fn follow(member: &Record, marks: &[u32], rounding: impl Rounding) -> impl Iterator<Item = Outputs> {
    let mut probe = ReferenceProbe::on_reference(member.problem, member.inputs, rounding);
    marks.iter().map(move |&mark| {
        probe.run_to(Stop::after_steps(mark));
        Outputs::of(&probe.member())
    })
}

/// The step at which a member is compared, and what is expected there.
struct Horizon {
    step: u32,
    expected: Expected,
}

/// A member's plain run on the reference.
struct MarkedBaseline<'a> {
    member: &'a CheckedMember<'a>,
    marks: Vec<u32>,
    /// The outputs at each mark.
    outputs: Vec<Outputs>,
    /// The states at the start, and then at each mark.
    path: Vec<Vec<f64>>,
}

impl<'a> MarkedBaseline<'a> {
    fn new(member: &'a CheckedMember<'a>, steps: u32) -> Self {
        let record = &member.record;
        let marks = marks(steps);
        let outputs: Vec<Outputs> = follow(record, &marks, Exact).collect();
        let mut path = vec![record.problem.system.start(record.inputs)];
        path.extend(outputs.iter().map(|outputs| outputs.state.clone()));
        Self { member, marks, outputs, path }
    }

    fn at_end(&self) -> &Outputs {
        &self.outputs[self.outputs.len() - 1]
    }

    fn noisy_runs(&self) -> impl Iterator<Item = impl Iterator<Item = Outputs>> {
        (0..NOISY_RUNS).map(|run| follow(&self.member.record, &self.marks, self.member.noise(run)))
    }

    /// The last mark before the bounds become useless. The first mark is taken in any case.
    fn last_useful_mark(&self) -> Option<Horizon> {
        let mut noisy_runs: Vec<_> = self.noisy_runs().collect();
        let mut spread = Spread::zero(self.at_end());
        let mut horizon = None;
        for (mark, outputs) in self.outputs.iter().enumerate() {
            let noisy: Vec<Outputs> = noisy_runs.iter_mut().filter_map(Iterator::next).collect();
            let path_so_far = &self.path[..=mark + 1];
            let expected = self.member.expect_with_noise(outputs, path_so_far, &noisy, &mut spread);
            let share_its_fate = noisy.iter().all(|noisy| noisy.has_fate_of(outputs));
            let is_useful = share_its_fate && !self.member.is_blurred(path_so_far, &spread);
            if horizon.is_some() && !is_useful {
                break;
            }
            horizon = Some(Horizon { step: self.marks[mark], expected });
        }
        horizon
    }

    /// What is expected of a chaotic member at the end. The noisy runs have long since parted there, so their spread in
    /// an exponent is the scatter of an average.
    fn expected_at_end(&self) -> Expected {
        let noisy: Vec<Outputs> = self.noisy_runs().filter_map(Iterator::last).collect();
        let path_of_marks = &self.path[1..];
        self.member.expect_with_noise(self.at_end(), path_of_marks, &noisy, &mut Spread::zero(self.at_end()))
    }
}
