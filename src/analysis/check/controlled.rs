//! What to expect of members under step control.
//!
//! Round-off can change which steps are taken, so whole runs may differ by the method's own error. That
//! is wide enough to hide a wrong coefficient, the more so as the controller shortens the steps to make up
//! for it. So single steps are compared too: the reference takes the kernel's step from the kernel's state.

use super::{
    Expectation, StepDifference, for_each_member,
    sensitivity::{MARGIN, Noise, Outputs, Subject, TWINS},
};
use crate::{
    backend::{
        Allowance, Batch, Integrator, Stops,
        reference::{Exact, Rounding, Trajectory},
    },
    base::error::Result,
    method::{Control, Controlled, Stepping, Stop},
    problem::{Precision, Problem, Progress, Record, Scale},
};
use rayon::prelude::*;
use std::collections::BTreeMap;

/// The twins' tolerances, as multiples of the member's: they stand for other steps that it might have taken.
const TOLERANCE_FACTORS: [f64; TWINS as usize] = [0.5, 0.7, 1.0, 1.4, 2.0];
/// A chaotic member is compared over the span halved about this often at most.
const MOST_HALVINGS: i32 = 60;
/// The attempts between those whose steps are compared.
const GAPS: [u32; 20] = [0, 0, 0, 0, 1, 1, 2, 2, 4, 4, 8, 8, 16, 32, 64, 64, 128, 256, 512, 1024];

/// The member's outputs on the reference after these stops, and some of the states on its way.
fn run(problem: &Problem, inputs: &[f64], stops: &[Stop], rounding: impl Rounding) -> (Outputs, Vec<Vec<f64>>) {
    let (mut progress, mut cells) = (Progress::default(), vec![0.0; problem.layout.width]);
    let mut trajectory = Trajectory::new(problem, inputs, rounding);
    let (mut states, n, mut attempts) = (vec![problem.system.start(inputs)], problem.system.dimension(), 0u64);
    for &stop in stops {
        while !progress.has(Progress::ENDED) && !trajectory.attempt(&mut progress, &mut cells, stop) {
            attempts += 1;
            // Ever fewer are kept, about eight for each doubling.
            if attempts.trailing_zeros() + 3 >= attempts.ilog2() {
                states.push(cells[..n].to_vec());
            }
        }
    }
    states.push(cells[..n].to_vec());
    (Outputs::of(&Record { index: 0, problem, progress, inputs, cells: &cells }), states)
}

/// How often the span must be halved before the member can be compared, the reference's outputs there,
/// and their bounds. If it must, `at_end` gets those of the whole span.
fn expect(
    subject: &Subject,
    control: &Controlled,
    stops: &[Stop],
    found: &Outputs,
    tolerance: Option<f64>,
    at_end: &mut Option<(Outputs, Vec<f64>)>,
) -> (i32, Outputs, Vec<f64>) {
    let mut halvings = 0;
    loop {
        let early = [Stop::after_time(control.span.duration() / 2f64.powi(halvings))];
        let stops = if halvings == 0 { stops } else { &early };
        let (outputs, states) = run(subject.problem, subject.inputs, stops, Exact);
        let states: Vec<&[f64]> = states.iter().map(Vec::as_slice).collect();
        let floor =
            tolerance.map_or_else(|| subject.floor(&states, &outputs), |tolerance| absolute(subject, tolerance));
        if tolerance.is_some() || (halvings == 0 && found.is_within(&outputs, &floor)) {
            return (0, outputs, floor);
        }
        let twin = |(twin, factor): (u64, f64)| {
            // A twin that noise slows to a crawl has met another fate.
            let max_steps = u64::from(control.control.max_steps).min(1000 + 100 * outputs.steps) as u32;
            let settings = Control {
                rtol: factor * control.control.rtol,
                atol: control.control.atol.map(|atol| factor * atol),
                max_steps,
                ..control.control
            };
            let problem = subject.problem.with_stepping(Stepping::controlled(settings, control.span));
            run(&problem, subject.inputs, stops, Noise::new(twin, subject)).0
        };
        let mut twins: Vec<Outputs> = Vec::new();
        for twin in (0..).zip(TOLERANCE_FACTORS).map(twin) {
            let differs = !twin.same_fate(&outputs);
            twins.push(twin);
            if differs {
                break;
            }
        }
        let (bound, useful) = subject.bound(&states, &outputs, &twins, &mut vec![0.0; floor.len()]);
        let wrong_fate =
            halvings == 0 && !found.same_fate(&outputs) && twins.iter().all(|twin| twin.same_fate(&outputs));
        if useful || wrong_fate || halvings >= MOST_HALVINGS {
            return (halvings, outputs, bound);
        }
        if halvings == 0 && twins.len() == TOLERANCE_FACTORS.len() {
            *at_end = Some((outputs, bound));
        }
        halvings += 1 + halvings / 2;
    }
}

/// A bound that the user gave, on everything but the counts of steps.
fn absolute(subject: &Subject, tolerance: f64) -> Vec<f64> {
    subject
        .problem
        .layout
        .output_columns()
        .map(|column| if column.scale == Scale::Steps { f64::INFINITY } else { tolerance })
        .collect()
}

/// Holds the step that the kernel took from `before` to `after`, if it took one, against the reference's.
fn compare_step(subject: &Subject, before: &Record, after: &Record) -> Option<StepDifference> {
    let &Subject { problem, inputs, precision } = subject;
    if after.steps() == before.steps()
        || after.firings() != before.firings()
        || after.progress.has(Progress::HANDED_OVER)
    {
        return None;
    }
    let (span, earlier, later) = (problem.span(), before.clock()?, after.clock()?);
    let (elapsed, rest, later, later_rest) = (earlier.elapsed, earlier.elapsed_rest, later.elapsed, later.elapsed_rest);
    let h = (later - elapsed) + (later_rest - rest);
    if h <= 0.0 {
        return None;
    }
    let (start, dt) = (problem.system.start(inputs), h.copysign(span.length()));
    let u = if before.progress.has(Progress::STARTED) { before.state() } else { &start };
    let expected = Trajectory::new(problem, inputs, Exact).forced_step(before.progress, u, dt)?;
    let twin =
        |twin: u64| Trajectory::new(problem, inputs, Noise::new(twin, subject)).forced_step(before.progress, u, dt);
    let twins: Vec<_> = (0..TWINS).map(twin).collect::<Option<_>>()?;
    // The clock knows a step to the last digit of its rest; or in df64, whose sums are not rounded exactly, of the time.
    let timing = (rest.abs() + later_rest.abs() + if precision == Precision::Df64 { elapsed } else { 0.0 }) / h;
    let of_state = |j: usize| {
        let spread = twins.iter().fold(0.0, |spread, twin| (twin[j] - expected[j]).abs().max(spread));
        let size = u[j].abs().max(expected[j].abs()).max(problem.system.is_logged(j).into())
            + timing * (expected[j] - u[j]).abs();
        let bound = MARGIN * (spread + precision.epsilon() * size) + subject.underflow();
        StepDifference { t: span.after(later), state: j, difference: (after.state()[j] - expected[j]).abs(), bound }
    };
    (0..problem.system.own_states()).map(of_state).reduce(StepDifference::worse)
}

/// For each member of a batch that starts, the worst of some single steps.
fn replay(integrator: &mut Integrator, mut batch: Batch) -> Result<Vec<Option<StepDifference>>> {
    let precision = integrator.placement.precision;
    let mut worst: Vec<Option<StepDifference>> = vec![None; batch.len()];
    for gap in GAPS {
        if gap > 0 && integrator.advance(&mut batch, Allowance::steps(gap))? {
            break;
        }
        let earlier = batch.clone();
        integrator.advance(&mut batch, Allowance::steps(1))?;
        let compare = |(place, worst): (usize, &mut Option<StepDifference>)| {
            let (before, after) = (earlier.record(place), batch.record(place));
            let step =
                compare_step(&Subject { problem: after.problem, inputs: after.inputs, precision }, &before, &after);
            *worst = worst.iter().copied().chain(step).reduce(StepDifference::worse);
        };
        integrator.pool.install(|| worst.par_iter_mut().enumerate().for_each(compare));
    }
    Ok(worst)
}

/// `stops` are the elapsed times at which the members stopped, the end included.
pub fn expectations(
    integrator: &mut Integrator,
    members: &[Record],
    stops: &[Stop],
    tolerance: Option<f64>,
) -> Result<Vec<Expectation>> {
    let precision = integrator.placement.precision;
    let of = |member @ &Record { problem, inputs, .. }: &Record| {
        let Stepping::Controlled(control) = problem.stepping else { unreachable!("these members chose their steps") };
        let found = Outputs::of(member);
        let mut at_end = None;
        let (halvings, expected, bounds) =
            expect(&Subject { problem, inputs, precision }, &control, stops, &found, tolerance, &mut at_end);
        let t = control.span.after(control.span.duration() / 2f64.powi(halvings));
        (halvings, Expectation { t, early: halvings > 0, found, expected, bounds, worst_step: None, at_end })
    };
    let (halvings, mut all): (Vec<i32>, Vec<Expectation>) =
        for_each_member(integrator, members, of)?.into_iter().unzip();

    let mut groups: BTreeMap<(u16, i32), Vec<usize>> = BTreeMap::new();
    for (place, member) in members.iter().enumerate() {
        groups.entry((member.problem.pass, halvings[place])).or_default().push(place);
    }
    for ((_, halvings), places) in groups {
        let again = || Batch::again(&Vec::from_iter(places.iter().map(|&place| members[place])));
        if halvings > 0 {
            let mut batch = again();
            batch.head_for(Stops::only(Stop::after_time(integrator.problem.span().duration() / 2f64.powi(halvings))));
            integrator.finish(&mut batch)?;
            (0..).zip(&places).for_each(|(order, &place)| all[place].found = Outputs::of(&batch.record(order)));
        }
        if tolerance.is_none() {
            places.iter().zip(replay(integrator, again())?).for_each(|(&place, worst)| all[place].worst_step = worst);
        }
    }
    Ok(all)
}
