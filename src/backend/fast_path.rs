//! What the CPU and the GPU back ends offer, and the set of them that one run needs.

use super::{Batch, DeviceTime, Stops};
use crate::{
    base::{error::Result, notes::Notes},
    method::Stepping,
    problem::{Problem, Progress},
};
use std::{sync::Arc, time::Instant};

/// A back end that runs the kernel of one problem.
pub trait FastPath: Send {
    /// In lockstep, takes each member that `is_for_kernel` from `batch.step` to the step `to`, and saves it on the way. It starts
    /// a member that is new, and marks a member whose step is not valid as `HANDED_OVER`.
    fn take_steps(&mut self, batch: &mut Batch, to: u32, notes: &Notes) -> Result<()>;

    /// Where members have clocks, takes each member of the `group` towards the batch's stops, and saves it on the way. It starts
    /// a member that is new. It may mark a member as `HANDED_OVER` or `STIFF`, and then leaves that member.
    fn make_attempts(&mut self, batch: &mut Batch, group: MemberGroup, quota: Quota, notes: &Notes) -> Result<()>;

    /// Whether it can also run a problem that differs from its own only in having this stepping.
    fn also_serves(&self, _stepping: &Stepping) -> bool {
        false
    }

    /// The same back end for a problem that differs in its steps, or in having the method for stiff members.
    fn for_problem(&self, problem: Arc<Problem>, notes: &Notes) -> Result<Box<dyn FastPath>>;

    /// A second fast path on the same device, if two would keep it busier than one.
    fn sibling(&self) -> Option<Box<dyn FastPath>> {
        None
    }

    fn device_time(&self) -> Option<DeviceTime> {
        None
    }

    /// Compiles whatever is not compiled yet, so that timings can leave that out.
    fn prepare(&mut self) -> Result<()> {
        Ok(())
    }
}

/// The members of a batch that one kernel advances.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum MemberGroup {
    /// Those that have the problem's own method.
    Usual,
    /// Those that have proved stiff, and have Rosenbrock's.
    Stiff,
}

impl MemberGroup {
    /// Whether a member is in the group, and has further to go.
    #[inline]
    pub fn has(self, progress: Progress, stops: &Stops) -> bool {
        progress.is_for_kernel()
            && progress.has(Progress::STIFF) == (self == Self::Stiff)
            && stops.next_of(progress).is_some()
    }
}

/// What a back end may spend on one call for attempts. A member's numbers do not depend on it.
#[derive(Debug, Clone, Copy)]
pub struct Quota {
    /// For each member. `u32::MAX` stands for any number.
    pub attempts: u32,
    pub deadline: Option<Instant>,
}

impl Quota {
    pub fn is_overdue(&self) -> bool {
        self.deadline.is_some_and(|deadline| Instant::now() >= deadline)
    }
}

/// A run's fast paths: one for its own problem, and others that are made when a member first needs them.
pub struct FastPaths {
    own: Variant,
    /// The oldest comes first.
    others: Vec<Variant>,
}

struct Variant {
    stepping: Stepping,
    group: MemberGroup,
    fast_path: Box<dyn FastPath>,
}

/// Enough for both groups in each of the nine passes of `--max-drift`. Only a pilot's search makes more.
const MOST_VARIANTS: usize = 18;

impl FastPaths {
    pub fn new(problem: &Problem, fast_path: Box<dyn FastPath>) -> Self {
        Self { own: Variant { stepping: problem.stepping, group: MemberGroup::Usual, fast_path }, others: Vec::new() }
    }

    pub fn own(&self) -> &dyn FastPath {
        &*self.own.fast_path
    }

    /// The fast path for a group of the members of a problem, which is the run's own or differs from it in its steps.
    pub fn of(&mut self, problem: &Arc<Problem>, group: MemberGroup, notes: &Notes) -> Result<&mut dyn FastPath> {
        let is_wanted = |variant: &Variant| variant.stepping == problem.stepping && variant.group == group;
        if is_wanted(&self.own) || self.own.fast_path.also_serves(&problem.stepping) {
            return Ok(&mut *self.own.fast_path);
        }
        let position = match self.others.iter().position(is_wanted) {
            Some(position) => position,
            None => self.add(problem, group, notes)?,
        };
        Ok(&mut *self.others[position].fast_path)
    }

    /// Makes a variant, and returns its position among the others.
    fn add(&mut self, problem: &Arc<Problem>, group: MemberGroup, notes: &Notes) -> Result<usize> {
        let of_group = match group {
            MemberGroup::Usual => problem.clone(),
            MemberGroup::Stiff => Arc::new(problem.for_stiff_members()),
        };
        let fast_path = self.own.fast_path.for_problem(of_group, notes)?;
        if self.others.len() == MOST_VARIANTS {
            self.others.remove(0);
        }
        self.others.push(Variant { stepping: problem.stepping, group, fast_path });
        Ok(self.others.len() - 1)
    }
}
