//! `--backend auto`: whether a GPU would finish before the CPU.
//!
//! The rule does not look at the machine's speed or its threads, so the shards of a sweep all choose alike.

use super::{Backend, Request, gpu::adapters};
use crate::{
    base::{flags::BACKEND_GPU, notes::Notes, text},
    kernel::algebra::Algebra,
    model::System,
    problem::Precision,
};

/// A GPU's thread is far slower than a lane of the CPU, so a GPU wins only with about this many members or more.
const LEAST_MEMBERS: u64 = 2048;
/// Two cores do this many operations in the half second that it takes to open a GPU and compile for it.
const LEAST_OPERATIONS: f64 = 2e10;
/// A little more than the operations of the field and the solve of 8 dense states. With more operations, a member leaves the registers.
const MOST_IN_REGISTERS: usize = 520;
/// With more states than this, even a member of a sparse model leaves the registers.
const MOST_STATES: usize = 12;

/// What one process has to do.
pub struct Workload<'a> {
    pub system: &'a System,
    pub members: u64,
    /// The operations of one member, if its steps are known.
    pub operations: Option<f64>,
}

impl Workload<'_> {
    /// Why the CPU would finish first, if it would.
    fn reason_for_cpu(&self) -> Option<String> {
        let n = self.system.dimension();
        if self.members < LEAST_MEMBERS {
            Some(format!(
                "a GPU needs thousands of members to be quick, and this has {}",
                text::count(self.members, "member")
            ))
        } else if self.operations.is_some_and(|each| each * (self.members as f64) < LEAST_OPERATIONS) {
            Some("it is done before a GPU would have compiled its shader".to_owned())
        } else if n > MOST_STATES || Algebra::new(self.system).operations().total() > MOST_IN_REGISTERS {
            Some(format!("a member of these {n} states would not fit in a GPU's registers"))
        } else {
            None
        }
    }
}

impl Request {
    /// Whether the user has left the back end open.
    pub fn is_open(&self) -> bool {
        self.backend == Backend::Auto && self.device.is_none()
    }

    /// The precision that the run will have on a GPU, if it will be on one that takes the model.
    pub fn expected_on_gpu(&self) -> Option<Precision> {
        if !matches!(self.backend, Backend::Auto | Backend::Gpu) {
            return None;
        }
        let adapters = adapters::candidates(self, &Notes::default()).unwrap_or_default();
        match (self.precision, adapters.first()) {
            (_, None) if self.is_open() => None,
            (Precision::Auto, Some(adapter)) if !adapter.has_f64() => Some(Precision::Df64),
            (Precision::Auto, _) => Some(Precision::F64),
            (given, _) => Some(given),
        }
    }

    /// Turns `auto` into the CPU if there is a GPU that would be slower, and says why.
    pub fn settle(&mut self, workload: &Workload, notes: &Notes) {
        if self.is_open()
            && !self.precision.is_narrow()
            && let Some(reason) = workload.reason_for_cpu()
            && self.expected_on_gpu().is_some()
        {
            notes.inform(format!("using the cpu back end, in f64: {reason}. {BACKEND_GPU} overrides that"));
            self.backend = Backend::Cpu;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Model;

    fn community(species: usize) -> System {
        let row = |i: usize| {
            let terms: String = (0..species).map(|j| format!(" - 0.{}1*x{j}", i + j)).collect();
            format!("state.x{i} = 1\nequations.x{i} = 'x{i}*(1.5{terms})'\n")
        };
        System::new(&Model::parse(&(0..species).map(row).collect::<String>()).unwrap(), &[], &[]).unwrap()
    }

    #[test]
    fn the_cpu_gets_few_members_little_work_and_models_that_would_spill() {
        for (species, members, operations, reason) in [
            (3, 100, Some(1e12), Some("100 members")),
            (3, 4096, Some(4e6), Some("before a GPU")),
            (3, 65_536, Some(4e6), None),
            (8, 65_536, None, None),
            (10, 65_536, None, Some("registers")),
        ] {
            let found = Workload { system: &community(species), members, operations }.reason_for_cpu();
            assert_eq!(found.is_some(), reason.is_some(), "{species} species: {found:?}");
            assert!(found.zip(reason).is_none_or(|(found, reason)| found.contains(reason)));
        }
    }
}
