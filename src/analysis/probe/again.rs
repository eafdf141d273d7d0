//! Running members again to an earlier time, which is where a chaotic member can still be compared.

use super::BackEndProbe;
use crate::{backend::Integrator, base::error::Result, method::Stop, problem::Record};
use std::collections::BTreeMap;

/// A finished member that is wanted as it stood at an earlier stop.
#[derive(Clone, Copy)]
pub struct Rerun<'a> {
    pub member: Record<'a>,
    /// With equal steps, this counts the steps of the member's own pass.
    pub stop: Stop,
}

/// Runs members again from the start, on the integrator that ran them. `visit` gets each member's position in `reruns`,
/// and its record at its own stop.
///
/// The members of a pass share a probe, which halts at each of their stops in turn. Under step control a halt shortens
/// a step, so a member that is to go straight to its stop must not be in one call with members that have earlier stops.
pub fn run_again(integrator: &mut Integrator, reruns: &[Rerun], mut visit: impl FnMut(usize, &Record)) -> Result<()> {
    let mut by_pass: BTreeMap<u16, Vec<usize>> = BTreeMap::new();
    for (position, rerun) in reruns.iter().enumerate() {
        by_pass.entry(rerun.member.problem.pass).or_default().push(position);
    }
    for mut positions in by_pass.into_values() {
        positions.sort_by(|&a, &b| reruns[a].stop.number().total_cmp(&reruns[b].stop.number()));
        let members: Vec<Record> = positions.iter().map(|&position| reruns[position].member).collect();
        let mut probe = BackEndProbe::again(integrator, &members);
        let mut reached = None;
        for (place, &position) in positions.iter().enumerate() {
            let stop = reruns[position].stop;
            if reached != Some(stop) {
                probe.run_to(stop)?;
                reached = Some(stop);
            }
            visit(position, &probe.record(place));
        }
    }
    Ok(())
}
