//! A kernel as code that runs on frames of members.

use super::{
    code::{Blocks, Code, Slot},
    engine::{Engine, Frame, InstructionSet},
    lower::{Subroutines, lower},
};
use crate::{
    backend::MemberMut,
    kernel::{
        Kernel, Routines, Target,
        variables::{
            ARGUMENTS, ARRIVED, FIRE_DUE, FIRED_AT, FIRED_EVENT, GIVEN, HALTED, INTERRUPTED, LOGS, MEASURE_DUE,
            NEXT_STOP, PREVIOUS, PROVED_STIFF, RESULTS, STARTING, STEPS_AT_ENTRY, STOPPED, UNDERFLOW, VALID, Variable,
            WANTS_TRIALS,
        },
    },
    method::Scheme,
    problem::{Problem, Progress},
};

/// Where the frame holds the variables that the back end sets or reads. The record's cells come first.
#[derive(Clone, Copy)]
pub struct Slots {
    pub given: Slot,
    pub steps_at_entry: Slot,
    pub valid: Slot,
    pub wants_trials: Slot,
    pub underflow: Slot,
    /// The end of the slots that keep their meaning between routines.
    pub end: Slot,
}

/// Likewise under step control.
#[derive(Clone, Copy)]
pub struct ControlSlots {
    pub next_stop: Slot,
    pub starting: Slot,
    pub interrupted: Slot,
    pub arrived: Slot,
    pub halted: Slot,
    pub proved_stiff: Slot,
    pub measure_due: Slot,
    pub fire_due: Slot,
    pub stopped: Slot,
    pub logs: Slot,
    /// The numbers of a row of a log: the event, its time, and the first of the states.
    pub fired: [Slot; 3],
}

pub struct Compiled {
    pub engine: Engine,
    pub slots: Slots,
    pub control_slots: Option<ControlSlots>,
    pub routines: Routines<Blocks>,
    pub trials: u32,
    pub survey_every: u32,
}

impl Compiled {
    pub fn new(problem: &Problem, set: InstructionSet) -> Option<Self> {
        let dt = problem.stepping.equal_steps().map_or(0.0, |steps| steps.dt());
        let kernel = Kernel::new(problem, Target::Cpu { dt });
        let slot = |variable: Variable| kernel.variables.slots_of(variable).start as Slot;
        let [given, steps_at_entry, valid, wants_trials, underflow] =
            [GIVEN, STEPS_AT_ENTRY, VALID, WANTS_TRIALS, UNDERFLOW].map(slot);
        let slots =
            Slots { given, steps_at_entry, valid, wants_trials, underflow, end: kernel.variables.slots as Slot };
        let control_slots = problem.clocked.map(|_| ControlSlots {
            next_stop: slot(NEXT_STOP),
            starting: slot(STARTING),
            interrupted: slot(INTERRUPTED),
            arrived: slot(ARRIVED),
            halted: slot(HALTED),
            proved_stiff: slot(PROVED_STIFF),
            measure_due: slot(MEASURE_DUE),
            fire_due: slot(FIRE_DUE),
            stopped: slot(STOPPED),
            logs: slot(LOGS),
            fired: [FIRED_EVENT, FIRED_AT, PREVIOUS].map(slot),
        });
        let (mut code, mut subroutines) = (Code { slots: slots.end, ..Code::default() }, Subroutines::default());
        if !kernel.subroutines.is_empty() {
            let blocks = kernel
                .subroutines
                .iter()
                .map(|(which, routine)| (*which, lower(&mut code, routine, &subroutines)))
                .collect();
            subroutines = Subroutines { blocks, arguments: slot(ARGUMENTS), results: slot(RESULTS) };
        }
        let routines = kernel.routines.map(|_, routine| lower(&mut code, routine, &subroutines));
        if let (Scheme::Taylor(_), Some(_), &[block]) = (&problem.scheme, problem.clocked, &routines.step[..]) {
            // A step's products keep the processor busy, and its end does not. So one's end meets another's products.
            code.blocks[block].lag = code.blocks[block].instructions.len() * 2 / 5;
        }
        // A small model has too little independent work in one vector to keep the processor busy.
        let vectors = if problem.system.dimension() <= 6 { 2 } else { 1 };
        Some(Self {
            engine: Engine::new(set, code, vectors)?,
            slots,
            control_slots,
            routines,
            trials: kernel.trials,
            survey_every: kernel.survey_every,
        })
    }
}

impl Slots {
    /// Gives a member the record that its lane holds.
    #[inline]
    pub fn unload(&self, frame: &mut Frame, lane: usize, member: &mut MemberMut) {
        frame.read(0, lane, member.cells);
        if frame.at(self.underflow, lane).is_sign_negative() {
            member.progress.flags |= Progress::UNDERFLOW;
        }
    }
}
