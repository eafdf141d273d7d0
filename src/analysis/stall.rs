//! Finds out why a member has stalled. Under step control, the reference takes the member a little further, first as it is and
//! then with each remedy in turn. The first remedy that would get the member to the end is the one to name.

use super::probe::{ReferenceProbe, attempts_of};
use crate::{
    backend::reference::Exact,
    base::{
        limits::CONTROLLED_STEPS,
        stall::{Remedy, Stall},
    },
    kernel::cost::cost_of_step,
    method::{Control, Stepping, control::USUAL_MAX_STEPS},
    problem::{Problem, Progress, Record, events::MOST_CHATTER},
};

/// The operations that one trial may take, counted as a kernel would take them. On the reference that is a few hundredths of a second.
const WORK_OF_TRIAL: u64 = 2_000_000;
/// A trial has three parts of at least this many attempts. In the first, the step can grow by twenty powers of ten.
const FEWEST_ATTEMPTS: u64 = 32;
/// More attempts in a part than this would tell no more about the pace.
const MOST_ATTEMPTS: u64 = 256;
/// If the third part gains this many times as much time as the second, the pace is taken to go on growing at that rate.
const GROWING_PACE: f64 = 1.2;
/// A method or a tolerance is a remedy only if it makes the steps this many times as long.
const REAL_GAIN: f64 = 10.0;
/// The absolute tolerances that are tried, as shares of `rtol` times the largest state. The mildest comes first.
const ATOL_SHARES: [f64; 3] = [1e-6, 1e-3, 1.0];
/// Locating a switch takes a handful of attempts. One that fires once in this many is what holds its member up.
const ATTEMPTS_FOR_A_FIRING: u64 = 32;

/// How a member goes on from where it stalled.
struct Trial {
    /// The steps that it would need to reach the end, at its pace in the last part. They are infinite if it failed.
    steps_to_end: f64,
    /// The state that most often kept a step short.
    limiting_state: Option<usize>,
}

impl Trial {
    fn of(member: &Record, control: Control, as_stiff: bool) -> Self {
        let span = member.span();
        let control = Control { max_steps: CONTROLLED_STEPS, ..control };
        // The layout stays that of the member's record.
        let problem = Problem { stepping: Stepping::controlled(control, span), ..member.problem.clone() };
        let mut probe = ReferenceProbe::on_reference(&problem, member.inputs, Exact);
        probe.go_on_from(member, if as_stiff { Progress::STIFF } else { 0 });

        let part = (WORK_OF_TRIAL / 3 / cost_of_step(&problem)).clamp(FEWEST_ATTEMPTS, MOST_ATTEMPTS);
        let mut limits_of_state = vec![0; problem.system.own_states()];
        let [_, earlier_gain, gain] = [(); 3].map(|()| {
            let before = probe.member().elapsed();
            for _ in 0..part {
                if probe.attempt(problem.stepping.end()) {
                    break;
                }
                if let Some(state) = probe.limiting_state() {
                    // A tangent counts for the state that it belongs to.
                    limits_of_state[state % problem.system.own_states()] += 1;
                }
            }
            probe.member().elapsed() - before
        });

        let end = probe.member();
        let steps_to_end = if end.failed() {
            f64::INFINITY
        } else if end.ended_early() || end.elapsed() >= span.duration() {
            (end.steps() - member.steps()) as f64
        } else {
            part as f64 * (3.0 + parts_to_cover(span.duration() - end.elapsed(), earlier_gain, gain))
        };
        let most_limits = (0..limits_of_state.len()).max_by_key(|&state| limits_of_state[state]);
        Self { steps_to_end, limiting_state: most_limits.filter(|&state| limits_of_state[state] > 0) }
    }
}

/// How many further parts of a trial would cover this time, after two parts that have gained these times.
fn parts_to_cover(time: f64, earlier_gain: f64, gain: f64) -> f64 {
    let growth = gain / earlier_gain;
    if growth > GROWING_PACE && growth.is_finite() {
        // The gains are a geometric series.
        (time / gain * (growth - 1.0)).ln_1p() / growth.ln()
    } else {
        time / gain
    }
}

/// There is nothing to find for a member whose events may have piled up, or that has equal steps, unless a switch is to blame.
pub fn diagnose(member: &Record) -> Option<Stall> {
    let Some(BusySwitch { text, chatters }) = busy_switch(member) else { return diagnose_steps(member) };
    let remedy = if chatters {
        Remedy::SmoothSwitch
    } else {
        diagnose_steps(member).map_or(Remedy::EndSooner, |stall| stall.remedy)
    };
    Some(Stall { member: member.index, t: member.t_final(), state: None, remedy, switch: Some(text) })
}

struct BusySwitch {
    text: String,
    chatters: bool,
}

/// The switch that chatters, or else the one that has fired most often if its firings take up much of the member's attempts.
fn busy_switch(member: &Record) -> Option<BusySwitch> {
    let Problem { system, layout, .. } = member.problem;
    let switches = || system.hidden_events().filter(|&event| system.events[event].trigger.is_switch());
    let cells = |event: usize| layout.read_event(member.cells, event);
    let chattering = switches().find(|&event| cells(event).firings_in_a_row() >= MOST_CHATTER);
    let busiest = switches().max_by_key(|&event| cells(event).count as u64);
    let is_busy = |&event: &usize| cells(event).count as u64 * ATTEMPTS_FOR_A_FIRING > attempts_of(member);
    let event = chattering.or(busiest.filter(is_busy))?;
    Some(BusySwitch { text: system.events[event].name.clone(), chatters: chattering.is_some() })
}

fn diagnose_steps(member: &Record) -> Option<Stall> {
    let control = member.problem.stepping.control()?;
    let system = &member.problem.system;
    let as_it_is = Trial::of(member, control, false);
    if system.has_conditions() && as_it_is.steps_to_end.is_infinite() {
        return None;
    }
    let state = as_it_is.limiting_state.and_then(|state| system.model.states().nth(state));
    let remedy = find_remedy(member, control, as_it_is.steps_to_end);
    Some(Stall { member: member.index, t: member.t_final(), state: state.map(str::to_owned), remedy, switch: None })
}

/// `steps_to_end` are those that the member needs as it is.
fn find_remedy(member: &Record, control: Control, steps_to_end: f64) -> Remedy {
    let cures = |trial: Trial| {
        trial.steps_to_end * REAL_GAIN < steps_to_end && trial.steps_to_end <= f64::from(control.max_steps)
    };
    if cures(Trial::of(member, control, true)) {
        return Remedy::Rosenbrock;
    }
    let own_states = &member.state()[..member.problem.system.own_states()];
    let largest_state = own_states.iter().fold(0.0, |largest, x| x.abs().max(largest));
    for share in ATOL_SHARES {
        let atol = power_of_ten((share * control.rtol * largest_state).log10().floor());
        if atol > control.atol.unwrap_or(0.0)
            && cures(Trial::of(member, Control { atol: Some(atol), ..control }, false))
        {
            return Remedy::Atol(atol);
        }
    }
    // The pace may change, so the remedy allows at least twice as many steps as it shows.
    let steps = power_of_ten((2.0 * (member.steps() as f64 + steps_to_end)).log10().ceil());
    // A member that was allowed only few steps may not have found its pace yet.
    let was_cut_short = control.max_steps < USUAL_MAX_STEPS && steps_to_end.is_finite();
    let more_steps = steps.max(10.0 * f64::from(control.max_steps)).min(CONTROLLED_STEPS.into()) as u32;
    if more_steps > control.max_steps && (steps <= f64::from(CONTROLLED_STEPS) || was_cut_short) {
        Remedy::MaxSteps(more_steps)
    } else {
        Remedy::EndSooner
    }
}

/// The number that a user gets by typing it. `powf` could be off by a rounding.
fn power_of_ten(exponent: f64) -> f64 {
    format!("1e{exponent}").parse().unwrap_or(exponent.exp())
}
