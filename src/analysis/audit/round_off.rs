//! Whether round-off has decided a final state.
//!
//! Step control keeps the digits of a density that dies away. It cannot undo the rounding of the time when the density was large.
//! If the equations conserve a difference of such densities, that rounding stays for ever, and in the end it is all that is left.
//! So a member with such a remnant runs once more, with other steps. Its round-off is then another, and its other errors are alike.

use super::{
    LARGE_ERROR,
    case::Case,
    scale::{CANCELLED, size_from_terms},
};
use crate::{
    analysis::probe::{self, BackEndProbe, InputRows},
    base::error::Result,
    kernel::cost::cost_of_step,
    method::{Control, Stepping, Stop},
    model::expr::Expr,
    problem::{Exponents, Problem, Record, Sizing, Tracking, schema::SizeCells},
};

/// The second run has this share of the tolerance, which is enough to move every step.
const OTHER_TOLERANCE: f64 = 0.9;
/// Each try of the second run halts once, at one of these shares of the span, and so takes steps of its own.
const HALTS: [f64; 4] = [1.0, 1e-12, 1e-10, 1e-8];
/// A state is a remnant if it ends below this share of its largest size. A very stiff system can lose half of the digits.
const REMNANT: f64 = 1e-4;
/// The second run is like the first if no state differs by more than this share of its largest size, or than the steps explain.
const ALIKE: f64 = 1e-7;
/// However loose the tolerance, the steps explain no larger relative difference than this. The two runs err nearly alike.
const MOST_BY_STEPS: f64 = 0.3;

/// The states that the run claims to have followed to their last digits, and that are remnants beside their `largest` sizes.
fn remnants(member: &Record, control: Control, range: Exponents, largest: &[f64]) -> Vec<usize> {
    let problem = member.problem;
    let least_followed = range.least().max(control.atol.unwrap_or(0.0) / control.rtol);
    let is_remnant = |&j: &usize| {
        let is_followed = problem.system.is_plain(j) && problem.sizing(j) != Sizing::Largest && !has_turned(member, j);
        is_followed
            && (least_followed..REMNANT * largest[j]).contains(&member.state()[j].abs())
            && !is_own_noise(member, j)
            && !is_at_located_zero(member, j)
    };
    // The time of a stop at rest differs from run to run, and so does what is left of a dying state.
    if member.failed() || member.stopped_at_rest() {
        Vec::new()
    } else {
        (0..largest.len()).filter(is_remnant).collect()
    }
}

/// Whether the state has changed its sign, and has since been held to its largest size.
fn has_turned(member: &Record, state: usize) -> bool {
    member.read::<SizeCells>(state).is_some_and(|size| size.least < 0.0)
}

/// Whether the state is what is left where the terms of its own equation cancel. Users read such a number as 0.
fn is_own_noise(member: &Record, state: usize) -> bool {
    let terms = size_from_terms(&member.problem.system, member.inputs, member.state(), member.elapsed(), state);
    member.state()[state].abs() < CANCELLED * terms
}

/// Whether a condition or a switch has fired as the state reached 0. What is left of the state is the precision of that search.
fn is_at_located_zero(member: &Record, state: usize) -> bool {
    let Problem { system, layout, .. } = member.problem;
    let mut without_state = member.state().to_vec();
    without_state[state] = 0.0;
    let turns_at_zero = |margin: &Expr| {
        margin.mentions_state(state) && margin.evaluate(&system.symbols(&without_state, member.inputs)) == 0.0
    };
    let has_fired = |event: usize| layout.read_event(member.cells, event).count > 0.0;
    let fired = system.events.iter().enumerate().filter(|&(number, _)| has_fired(number));
    let of_events = fired.filter_map(|(_, event)| Some(&event.trigger.condition()?.margin));
    // The event of a switch along which the member slides watches another margin.
    let of_switches = system.consequences.iter().filter_map(|consequence| consequence.cause.as_ref());
    of_events.chain(of_switches.filter(|_| system.hidden_events().any(has_fired))).any(turns_at_zero)
}

/// For each case, a state whose final value round-off has decided, if there is one. The second run may take `work` operations.
pub fn decided_states(cases: &[Case], range: Exponents, work: u64) -> Result<Vec<Option<usize>>> {
    let mut decided = vec![None; cases.len()];
    let Some(first) = cases.first().map(|case| case.member.problem) else { return Ok(decided) };
    let Some(control) = first.stepping.control() else { return Ok(decided) };
    let affordable_steps = work / cost_of_step(first);
    let is_suspect = |&position: &usize| {
        let case = &cases[position];
        case.member.steps() <= affordable_steps
            && !remnants(&case.member, control, range, &case.largest_sizes()).is_empty()
    };
    let mut suspects: Vec<usize> = (0..cases.len()).filter(is_suspect).collect();
    if suspects.is_empty() {
        return Ok(decided);
    }

    let other = Control { rtol: OTHER_TOLERANCE * control.rtol, ..control };
    let stepping = Stepping::controlled(other, first.span());
    let problem = Problem::new(first.system.without_invariants(), first.method, stepping, Tracking::default())?;
    let mut integrator = probe::on_cpu(problem)?;
    for halt in HALTS {
        let members: Vec<Record> = suspects.iter().map(|&position| cases[position].member).collect();
        let mut probe = BackEndProbe::new(&mut integrator, &InputRows::of_records(&members));
        for share in [halt, 1.0] {
            probe.head_for(Stop::after_time(share * first.span().duration()));
            // A member that proves stiff takes two calls. One that cannot be afforded is left unjudged.
            for _ in 0..2 {
                probe.advance(affordable_steps.min(u32::MAX.into()) as u32)?;
            }
        }
        let under_way = probe.places_under_way();
        for (place, &position) in suspects.iter().enumerate().filter(|(place, _)| !under_way.contains(place)) {
            decided[position] = decided_state(&cases[position], &probe.record(place), control, range);
        }
        // Two roundings can be alike by chance. So a remnant that the tight solution disputes gets another try.
        suspects.retain(|&position| {
            let case = &cases[position];
            let is_disputed = |end: &[f64]| differing_remnant(case, end, control, range).is_some();
            decided[position].is_none() && case.final_solution().is_some_and(is_disputed)
        });
        if suspects.is_empty() {
            break;
        }
    }
    Ok(decided)
}

/// The relative difference between two runs that their steps explain.
fn by_steps(member: &Record, control: Control) -> f64 {
    (control.rtol * member.steps() as f64).min(MOST_BY_STEPS)
}

/// A remnant of the member that has another value among these final states.
fn differing_remnant(case: &Case, states: &[f64], control: Control, range: Exponents) -> Option<usize> {
    let own = case.member.state();
    let differs =
        |&j: &usize| (own[j] - states[j]).abs() > LARGE_ERROR.max(by_steps(&case.member, control)) * own[j].abs();
    remnants(&case.member, control, range, &case.largest_sizes()).into_iter().find(differs)
}

/// A remnant that differs between a member and its second run, though the two runs are alike.
fn decided_state(case: &Case, again: &Record, control: Control, range: Exponents) -> Option<usize> {
    let member = &case.member;
    let largest = case.largest_sizes();
    let explained = by_steps(member, control).max(ALIKE);
    let differs_at_large = |j: usize| (member.state()[j] - again.state()[j]).abs() > explained * largest[j];
    if again.status() != member.status() || (0..largest.len()).any(differs_at_large) {
        return None;
    }
    differing_remnant(case, again.state(), control, range)
}
