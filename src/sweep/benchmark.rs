//! One method on one back end, checked and timed, for `driftgrid devices --benchmark`.

use super::{Plan, plan::GPU_BATCH};
use crate::{
    base::{error::Result, notes::Notes},
    ensemble::{Ensemble, Members},
    method::Method,
    model::Model,
    settings::{Settings, Sweep},
};
use std::time::Instant;

// The workload, which the command prints above its table. Every method can run it in every precision.
pub const MODEL: &str = "lv-bihamiltonian";
pub const T_END: f64 = 10.0;
pub const DT: f64 = 0.02;
/// The least tolerance that f32 takes.
pub const RTOL: f64 = 1e-6;

/// The members that are compared with the reference. A wrong kernel is wrong in all members, so a few are enough.
const CHECKED: u64 = 4;
/// The first timed run has this many members, which even a software adapter finishes soon.
const FEWEST_MEMBERS: u64 = 256;
/// No timed run has more members than a sweep has in a batch.
const MOST_MEMBERS: u64 = GPU_BATCH as u64;
/// Members are added until a run takes this many seconds. That is long enough to time, and keeps the whole table short.
const SECONDS: f64 = 0.1;

pub struct Measurement {
    /// How the reference disagrees, if it does.
    pub fault: Option<String>,
    pub members_a_second: f64,
}

/// The members for the next run, after `count` members took too few `seconds`. It aims at half as much again as `SECONDS`, so
/// that the next run is likely the last. It grows by a factor from 2 to 8, since a short time says little.
fn more_members(count: u64, seconds: f64) -> u64 {
    let factor = (1.5 * SECONDS / seconds).clamp(2.0, 8.0) as u64;
    (count * factor).min(MOST_MEMBERS)
}

/// Measures a method on the back end that `back_end` names. The time includes transfers, and leaves out compiling.
pub fn measure(method: Method, is_controlled: bool, back_end: Settings) -> Result<Measurement> {
    let ensemble = Ensemble::new().grid("u1", 0.5, 1.5, MOST_MEMBERS);
    let sweep = Sweep::with_settings(Model::open(MODEL)?, ensemble, back_end).span(0.0, T_END).method(method).audit(0);
    let sweep = if is_controlled { sweep.rtol(RTOL) } else { sweep.dt(DT) };
    let notes = Notes::default();
    let mut plan = Plan::new(&sweep, &notes)?;
    let agreement = plan.check(Some(CHECKED), None, &notes)?.agreement;
    let fault = (!agreement.passed).then(|| agreement.sentence());

    let mut count = FEWEST_MEMBERS;
    loop {
        let indices = Vec::from_iter(Members::spread(0..MOST_MEMBERS, count));
        let inputs = plan.context.members.inputs_of(&indices)?;
        let started = Instant::now();
        plan.integrator.run(count as usize, inputs)?;
        let seconds = started.elapsed().as_secs_f64();
        if seconds >= SECONDS || count == MOST_MEMBERS {
            return Ok(Measurement { fault, members_a_second: count as f64 / seconds });
        }
        count = more_members(count, seconds);
    }
}
