//! Compares the states that a run reports on its way: those that it saves, and those at its recorded events.
//!
//! No record keeps them, so the members run again and halt at some marks. With saves, those are the marks of some saves.

use super::{case::Case, errors::WorstError, finding::Assessment, marks::AuditMark};
use crate::{
    analysis::probe::{BackEndProbe, attempts_of},
    backend::Integrator,
    base::{error::Result, text},
    method::{Saves, Stop},
    problem::{Problem, Record},
};
use std::collections::BTreeMap;

/// A mark at which to compare, and the stops that lead there from the one before.
struct Halt {
    mark: usize,
    stops: Vec<Stop>,
}

/// The halts of members of this problem, as far as `affordable_steps` can reach.
fn halts(problem: &Problem, marks: &[AuditMark], saves: Option<&Saves>, affordable_steps: u64) -> Vec<Halt> {
    let mut halts = Vec::new();
    let mut next_save = 0;
    for (number, mark) in marks[..marks.len() - 1].iter().enumerate() {
        let stops = match (saves, mark.save) {
            (Some(saves), Some(save)) if problem.stepping.equal_steps().is_some() => {
                vec![saves.stop(save, problem.pass)]
            }
            // A save shortens a step under step control, so the members must halt at every one, as they did in the run.
            (Some(saves), Some(save)) if save <= affordable_steps => {
                let since_last_halt = next_save..=save;
                next_save = save + 1;
                since_last_halt.map(|save| saves.stop(save, problem.pass)).collect()
            }
            (None, _) if mark.step.is_some() => vec![mark.stop_in(problem)],
            _ => continue,
        };
        halts.push(Halt { mark: number, stops });
    }
    halts
}

/// Takes the members through these stops, unless that takes more than `steps_left`. Returns whether they have all got there.
fn pass_through(probe: &mut BackEndProbe, stops: Vec<Stop>, steps_left: &mut u64) -> Result<bool> {
    let most_attempts = |probe: &BackEndProbe| probe.records().map(|member| attempts_of(&member)).max().unwrap_or(0);
    probe.head_through(stops);
    while *steps_left > 0 {
        let before = most_attempts(probe);
        let have_arrived = probe.advance((*steps_left).min(u32::MAX.into()) as u32)?;
        *steps_left = steps_left.saturating_sub((most_attempts(probe) - before).max(1));
        if have_arrived {
            return Ok(true);
        }
    }
    Ok(false)
}

/// For each case, its worst state on the way. Running the members again may take `affordable_steps`.
pub fn judge(
    integrator: &mut Integrator,
    cases: &[Case],
    marks: &[AuditMark],
    saves: Option<&Saves>,
    affordable_steps: u64,
) -> Result<Vec<Option<Assessment>>> {
    let mut by_pass: BTreeMap<u16, Vec<usize>> = BTreeMap::new();
    for (position, case) in cases.iter().enumerate() {
        by_pass.entry(case.member.problem.pass).or_default().push(position);
    }
    let mut worst: Vec<Option<WorstError>> = vec![None; cases.len()];
    for positions in by_pass.into_values() {
        let members: Vec<Record> = positions.iter().map(|&position| cases[position].member).collect();
        let problem = members[0].problem;
        let mut probe = BackEndProbe::again(integrator, &members);
        let mut steps_left = affordable_steps;
        for Halt { mark, stops } in halts(problem, marks, saves, affordable_steps) {
            let can_be_judged = |position: usize| cases[position].can_judge_save_at(mark);
            if !positions.iter().copied().any(can_be_judged) || !pass_through(&mut probe, stops, &mut steps_left)? {
                break;
            }
            for (place, &position) in positions.iter().enumerate().filter(|&(_, &position)| can_be_judged(position)) {
                if let Some(WorstError { error, name }) = cases[position].error_of_save(mark, &probe.record(place))
                    && worst[position].as_ref().is_none_or(|so_far| error > so_far.error)
                {
                    let t = text::three_digits(problem.span().after(marks[mark].elapsed));
                    worst[position] = Some(WorstError { error, name: format!("{name} at t = {t}") });
                }
            }
        }
    }
    Ok(worst.into_iter().map(|worst| worst.map(Assessment::of)).collect())
}
