//! What to expect of members that took equal steps.

use super::{
    Expectation, for_each_member,
    sensitivity::{Noise, Outputs, Subject, TWINS},
};
use crate::{
    backend::{
        Batch, Integrator, Stops,
        reference::{Exact, Rounding, Trajectory},
    },
    base::error::Result,
    method::Stop,
    problem::{Progress, Record},
};
use std::collections::BTreeMap;

/// The steps at which trajectories are compared: evenly spaced, and ever closer to the start.
fn marks(steps: u32) -> Vec<u32> {
    let even = (1..=32).map(|part| (u64::from(steps) * part / 32) as u32);
    let mut marks: Vec<u32> =
        even.chain((0..32).map(|halvings| steps >> halvings)).filter(|&mark| mark > 0 || steps == 0).collect();
    marks.sort_unstable();
    marks.dedup();
    marks
}

/// The member's outputs on the reference at each mark, computed as they are asked for.
fn follow(&Subject { problem, inputs, .. }: &Subject, rounding: impl Rounding) -> impl Iterator<Item = Outputs> {
    let (mut progress, mut cells) = (Progress::default(), vec![0.0; problem.layout.width]);
    let mut trajectory = Trajectory::new(problem, inputs, rounding);
    marks(problem.stepping.end().steps()).into_iter().map(move |mark| {
        trajectory.advance(&mut progress, &mut cells, mark);
        Outputs::of(&Record { index: 0, problem, progress, inputs, cells: &cells })
    })
}

/// The last mark at which the member can be compared, the reference's outputs there, and their bounds.
fn expect(subject: &Subject, found: &Outputs, tolerance: Option<f64>) -> (u32, Outputs, Vec<f64>) {
    let (baseline, start) = (Vec::from_iter(follow(subject, Exact)), subject.problem.system.start(subject.inputs));
    let states: Vec<&[f64]> =
        [&start[..]].into_iter().chain(baseline.iter().map(|outputs| &outputs.state[..])).collect();
    let last = baseline.len() - 1;
    let floor = subject.floor(&states, &baseline[last]);
    let mut horizon = (last, tolerance.map_or(floor, |tolerance| vec![tolerance; found.values.len()]));
    // Twins can only widen the bound, so they are spared where it already holds.
    if tolerance.is_none() && !found.is_within(&baseline[last], &horizon.1) {
        let mut runs: Vec<_> = (0..TWINS).map(|twin| follow(subject, Noise::new(twin, subject))).collect();
        let mut spread = vec![0.0; found.values.len()];
        for (mark, outputs) in baseline.iter().enumerate() {
            let twins: Vec<Outputs> = runs.iter_mut().filter_map(Iterator::next).collect();
            let (bound, useful) = subject.bound(&states[..mark + 2], outputs, &twins, &mut spread);
            if mark > 0 && !useful {
                break;
            }
            horizon = (mark, bound);
        }
    }
    (marks(subject.problem.stepping.end().steps())[horizon.0], baseline[horizon.0].clone(), horizon.1)
}

/// The reference's outputs at the end, and bounds from twins that have long since parted from it.
fn at_end(subject: &Subject) -> (Outputs, Vec<f64>) {
    let baseline = Vec::from_iter(follow(subject, Exact));
    let twins = Vec::from_iter((0..TWINS).filter_map(|twin| follow(subject, Noise::new(twin, subject)).last()));
    let (states, last) =
        (Vec::from_iter(baseline.iter().map(|outputs| &outputs.state[..])), &baseline[baseline.len() - 1]);
    (last.clone(), subject.bound(&states, last, &twins, &mut vec![0.0; last.values.len()]).0)
}

pub fn expectations(
    integrator: &mut Integrator,
    members: &[Record],
    tolerance: Option<f64>,
) -> Result<Vec<Expectation>> {
    let precision = integrator.placement.precision;
    let of = |member @ &Record { problem, inputs, .. }: &Record| {
        let found = Outputs::of(member);
        let Some(steps) = problem.stepping.equal_steps() else { unreachable!("these members took equal steps") };
        let (step, expected, bounds) = expect(&Subject { problem, inputs, precision }, &found, tolerance);
        let at_end = (step < steps.count && problem.system.model.options.exponents > 0)
            .then(|| at_end(&Subject { problem, inputs, precision }));
        (
            step,
            Expectation {
                t: steps.time(step),
                early: step < steps.count,
                found,
                expected,
                bounds,
                worst_step: None,
                at_end,
            },
        )
    };
    let (steps, mut all): (Vec<u32>, Vec<Expectation>) = for_each_member(integrator, members, of)?.into_iter().unzip();

    let mut early: BTreeMap<u32, Vec<usize>> = BTreeMap::new();
    for place in (0..members.len()).filter(|&place| all[place].early) {
        early.entry(members[place].problem.stepping.end().steps()).or_default().push(place);
    }
    for mut places in early.into_values() {
        places.sort_by_key(|&place| steps[place]);
        let mut again = Batch::again(&Vec::from_iter(places.iter().map(|&place| members[place])));
        for (order, &place) in places.iter().enumerate() {
            if steps[place] > again.step {
                again.head_for(Stops::only(Stop::after_steps(steps[place])));
                integrator.finish(&mut again)?;
            }
            all[place].found = Outputs::of(&again.record(order));
        }
    }
    Ok(all)
}
