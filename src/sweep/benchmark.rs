//! One method on one back end, checked and timed, for `driftgrid devices --benchmark`.

use super::{Plan, Sweep};
use crate::{
    backend::Request,
    base::{error::Result, notes::Notes},
    ensemble::{Ensemble, Members},
    method::Method,
    model::Model,
};
use std::time::Instant;

pub const MODEL: &str = "lv-bihamiltonian";
pub const T_END: f64 = 10.0;
pub const DT: f64 = 0.02;
pub const RTOL: f64 = 1e-6;
const CHECKED: u64 = 4;
/// Members are added until a run takes this many seconds, or there are as many as a sweep has in a batch.
const SECONDS: f64 = 0.1;
const MOST_MEMBERS: u64 = 1 << 18;

pub struct Measurement {
    /// How the reference disagrees, if it does.
    pub fault: Option<String>,
    pub members_a_second: f64,
}

/// With `controlled`, under step control. The time includes transfers, and leaves out compiling.
pub fn measure(method: Method, controlled: bool, request: Request) -> Result<Measurement> {
    let ensemble = Ensemble::new().grid("u1", 0.5, 1.5, MOST_MEMBERS);
    let sweep = Sweep { request, ..Sweep::new(Model::open(MODEL)?, ensemble) }.span(0.0, T_END).method(method).audit(0);
    let notes = Notes::default();
    let mut plan = Plan::new(&if controlled { sweep.rtol(RTOL) } else { sweep.dt(DT) }, &notes)?;
    let agreement = plan.check(Some(CHECKED), None, &notes)?.agreement;
    let (Plan { context, integrator }, mut count) = (&mut plan, 256);
    loop {
        let inputs = context.members.inputs_of(&Vec::from_iter(Members::spread(0..MOST_MEMBERS, count)))?;
        let started = Instant::now();
        integrator.run(count as usize, inputs)?;
        let seconds = started.elapsed().as_secs_f64();
        if seconds >= SECONDS || count == MOST_MEMBERS {
            let fault = (!agreement.passed).then(|| agreement.sentence());
            return Ok(Measurement { fault, members_a_second: count as f64 / seconds });
        }
        count = (count * (1.5 * SECONDS / seconds).clamp(2.0, 8.0) as u64).min(MOST_MEMBERS);
    }
}
