//! What to expect of members under step control.
//!
//! Round-off can change which steps are taken, so whole runs may differ by the method's own error. The noisy runs
//! therefore have other tolerances too. A chaotic member is compared over ever shorter parts of the span, until the
//! bounds are of use.

use super::{
    Restrictions,
    bounds::{CheckedMember, Spread},
    expect_each,
    expectation::{Expectation, Expected},
    find_early_outputs,
    noise::NOISY_RUNS,
    single_steps::worst_steps,
};
use crate::{
    analysis::{
        compare::Outputs,
        probe::{ReferenceProbe, attempts_of},
    },
    backend::{Integrator, reference::Exact},
    base::error::Result,
    method::{Control, Controlled, Stepping, Stop},
    problem::Record,
};
use std::collections::BTreeMap;

/// The noisy runs' tolerances, as multiples of the member's. They stand for other steps that the member might have
/// taken.
const TOLERANCE_FACTORS: [f64; NOISY_RUNS as usize] = [0.5, 0.7, 1.0, 1.4, 2.0];
/// The search for a part of the span ends once the span is divided by 2 to this power. Less is lost in the last digit
/// of a time.
const LAST_POWER: i32 = 60;

/// `stops` are those at which the members halted, with the end.
pub fn expectations(
    integrator: &mut Integrator,
    members: &[Record],
    stops: &[Stop],
    restrictions: Restrictions,
) -> Result<Vec<Expectation>> {
    let mut expectations = expect_each(integrator, members, |member| expectation(member, stops, restrictions))?;
    // The reference went straight to a member's early stop, so the back end must too.
    for places in places_that_run_alike(members, &expectations) {
        find_early_outputs(integrator, members, &mut expectations, places.iter().copied())?;
        if restrictions.given_bound.is_none() {
            let group: Vec<Record> = places.iter().map(|&place| members[place]).collect();
            for (place, worst_step) in places.into_iter().zip(worst_steps(integrator, &group)?) {
                expectations[place].worst_step = worst_step;
            }
        }
    }
    Ok(expectations)
}

/// The members' places, in groups that have the same pass and are compared at the same time.
fn places_that_run_alike(members: &[Record], expectations: &[Expectation]) -> Vec<Vec<usize>> {
    let mut groups: BTreeMap<_, Vec<usize>> = BTreeMap::new();
    for (place, (member, expectation)) in members.iter().zip(expectations).enumerate() {
        let early_stop = expectation.early_stop.map(|stop| stop.number().to_bits());
        groups.entry((member.problem.pass, early_stop)).or_default().push(place);
    }
    groups.into_values().collect()
}

/// The member's expectation, with its outputs at the end as those that were found.
fn expectation(
    member: &CheckedMember,
    stops: &[Stop],
    Restrictions { given_bound, affordable_steps }: Restrictions,
) -> Expectation {
    let span = member.record.span();
    let found = Outputs::of(&member.record);
    if attempts_of(&member.record) > affordable_steps {
        let power = affordable_power(member, affordable_steps);
        let expectation = over_useful_part(member, power, found);
        let is_shortened = expectation.early_stop == Some(part_of_span(member, power));
        return Expectation { is_shortened, ..expectation };
    }
    let over_whole_span = |expected: Expected, found: Outputs| Expectation {
        t: span.t_end,
        early_stop: None,
        is_shortened: false,
        found,
        expected,
        worst_step: None,
        at_end: None,
    };

    let baseline = Baseline::new(member, stops);
    let by_floors = member.expect_without_noise(&baseline.outputs, &baseline.path, given_bound);
    // Noisy runs can only widen the bounds, so they are spared where the floors already hold.
    if given_bound.is_some() || by_floors.admits(&found) {
        return over_whole_span(by_floors, found);
    }
    let has_exponents = member.record.problem.system.model.options.exponents > 0;
    let whole = baseline.with_noise(has_exponents || !found.has_fate_of(&baseline.outputs));
    // If only the back end meets another fate, that is no chaos, and the mismatch must be shown.
    let has_wrong_fate = whole.share_fate && !found.has_fate_of(&whole.expected.outputs);
    if whole.is_useful || has_wrong_fate {
        return over_whole_span(whole.expected, found);
    }

    Expectation { at_end: whole.has_all_runs.then_some(whole.expected), ..over_useful_part(member, 1, found) }
}

/// The stop at the span divided by 2 to this power.
fn part_of_span(member: &CheckedMember, power: i32) -> Stop {
    Stop::after_time(member.record.span().duration() / 2f64.powi(power))
}

/// The least power whose `part_of_span` the reference covers in this many attempts. Members then share their stops.
fn affordable_power(member: &CheckedMember, attempts: u64) -> i32 {
    let Record { problem, inputs, .. } = member.record;
    let mut probe = ReferenceProbe::on_reference(problem, inputs, Exact);
    for _ in 0..attempts {
        probe.attempt(problem.stepping.end());
    }
    let parts = problem.span().duration() / probe.member().elapsed();
    (parts.log2().ceil() as i32).clamp(1, LAST_POWER)
}

/// The expectation over the longest `part_of_span`, from this `power` on, whose bounds are of use.
fn over_useful_part(member: &CheckedMember, mut power: i32, found: Outputs) -> Expectation {
    loop {
        let stop = part_of_span(member, power);
        let part = Baseline::new(member, &[stop]).with_noise(power >= LAST_POWER);
        if part.is_useful || power >= LAST_POWER {
            return Expectation {
                t: member.record.span().after(stop.number()),
                early_stop: Some(stop),
                is_shortened: false,
                found,
                expected: part.expected,
                worst_step: None,
                at_end: None,
            };
        }
        // The steps in the power grow, so that the search ends after about ten tries.
        power += 1 + power / 2;
    }
}

/// A member's plain run on the reference, through some stops.
struct Baseline<'a> {
    member: &'a CheckedMember<'a>,
    stops: &'a [Stop],
    /// The outputs at the last stop.
    outputs: Outputs,
    /// The states at the start, at the last stop, and after some of the attempts between.
    path: Vec<Vec<f64>>,
}

/// What a baseline's noisy runs show.
struct NoisyRuns {
    expected: Expected,
    /// Whether each run had the baseline's fate.
    share_fate: bool,
    /// Whether all runs were made. They end with the first that meets another fate.
    has_all_runs: bool,
    /// Whether the bounds are narrow enough to compare with.
    is_useful: bool,
}

/// Whether the state after this many attempts is kept in a path. Ever fewer are kept: about eight each time that the
/// attempts double.
fn is_kept(attempts: u64) -> bool {
    attempts.trailing_zeros() + 3 >= attempts.ilog2()
}

impl<'a> Baseline<'a> {
    fn new(member: &'a CheckedMember<'a>, stops: &'a [Stop]) -> Self {
        let Record { problem, inputs, .. } = member.record;
        let mut probe = ReferenceProbe::on_reference(problem, inputs, Exact);
        let mut path = vec![problem.system.start(inputs)];
        let mut attempts = 0;
        for &stop in stops {
            while !probe.attempt(stop) {
                attempts += 1;
                if is_kept(attempts) {
                    path.push(probe.member().state().to_vec());
                }
            }
        }
        path.push(probe.member().state().to_vec());
        Self { member, stops, outputs: Outputs::of(&probe.member()), path }
    }

    /// The noisy runs end once the bounds are of no use, unless the caller `needs_all`.
    fn with_noise(&self, needs_all: bool) -> NoisyRuns {
        let mut noisy = Vec::new();
        let mut share_fate = true;
        let mut spread = Spread::zero(&self.outputs);
        let mut expected = self.member.expect_without_noise(&self.outputs, &self.path, None);
        for (run, factor) in (0..).zip(TOLERANCE_FACTORS) {
            let outputs = self.noisy_run(run, factor);
            share_fate = outputs.has_fate_of(&self.outputs);
            noisy.push(outputs);
            expected = self.member.expect_with_noise(&self.outputs, &self.path, &noisy, &mut spread);
            if !share_fate || (!needs_all && self.member.is_blurred(&self.path, &spread)) {
                break;
            }
        }
        NoisyRuns {
            expected,
            share_fate,
            has_all_runs: noisy.len() == TOLERANCE_FACTORS.len(),
            is_useful: share_fate && !self.member.is_blurred(&self.path, &spread),
        }
    }

    /// The outputs at the last stop of one noisy run, whose tolerances are `factor` times the member's.
    fn noisy_run(&self, run: u64, factor: f64) -> Outputs {
        let Record { problem, inputs, .. } = self.member.record;
        let Stepping::Controlled(Controlled { span, control }) = problem.stepping else {
            unreachable!("these members chose their steps")
        };
        // Noise can slow a run to a crawl. One that needs far more steps than the baseline stalls, and so has met
        // another fate.
        let far_more_steps = 1000 + 100 * self.outputs.steps;
        let control = Control {
            rtol: factor * control.rtol,
            atol: control.atol.map(|atol| factor * atol),
            max_steps: far_more_steps.min(control.max_steps.into()) as u32,
            ..control
        };
        // The tolerance also decides whether a tiny orbit has a period. Near that limit only some runs have one, and the
        // period is then not compared.
        let problem = problem.with_stepping(Stepping::controlled(control, span));
        let mut probe = ReferenceProbe::on_reference(&problem, inputs, self.member.noise(run));
        for &stop in self.stops {
            probe.run_to(stop);
        }
        Outputs::of(&probe.member())
    }
}
