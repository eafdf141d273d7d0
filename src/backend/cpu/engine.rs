//! Runs routines on workspaces: as machine code where that is possible, and otherwise through the interpreter.

use super::{code::Code, portable, self_test, workspace::Workspace};
#[cfg(target_arch = "x86_64")]
use super::{native::Native, x86::Extension};
use pulp::Arch;
use std::sync::OnceLock;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum InstructionSet {
    Portable,
    #[cfg(target_arch = "x86_64")]
    Native(Extension),
}

impl InstructionSet {
    /// The sets of machine code that a processor of this architecture may have, the fastest first.
    const NATIVE: &[Self] = &[
        #[cfg(target_arch = "x86_64")]
        Self::Native(Extension::Avx512),
        #[cfg(target_arch = "x86_64")]
        Self::Native(Extension::Avx2),
    ];

    /// The fastest set that works on this processor. `DRIFTGRID_CPU=portable` asks for the interpreter.
    pub fn best() -> Self {
        static BEST: OnceLock<InstructionSet> = OnceLock::new();
        *BEST.get_or_init(|| {
            if std::env::var_os("DRIFTGRID_CPU").is_some_and(|choice| choice == "portable") {
                return Self::Portable;
            }
            Self::NATIVE.iter().copied().find(|&set| self_test::passes(set)).unwrap_or(Self::Portable)
        })
    }

    pub fn describe(self) -> &'static str {
        match self {
            Self::Portable => "portable SIMD",
            #[cfg(target_arch = "x86_64")]
            Self::Native(Extension::Avx2) => "AVX2",
            #[cfg(target_arch = "x86_64")]
            Self::Native(Extension::Avx512) => "AVX-512",
        }
    }
}

enum Executable {
    Portable {
        code: Code,
        /// Each constant, in every lane.
        constants: Vec<portable::Lanes>,
    },
    #[cfg(target_arch = "x86_64")]
    Native(Native),
}

/// Code in a form that this processor can run.
pub struct Engine {
    executable: Executable,
    /// The SIMD instructions that the interpreter may use.
    arch: Arch,
    slots: usize,
    /// The members in a workspace.
    pub lanes: usize,
}

impl Engine {
    /// Machine code works on as many members at once as fill this many `vectors`. There is no engine if it cannot be made.
    #[cfg_attr(not(target_arch = "x86_64"), allow(unused_variables))]
    pub fn new(set: InstructionSet, code: Code, vectors: usize) -> Option<Self> {
        let slots = code.slots as usize;
        let arch = Arch::new();
        match set {
            InstructionSet::Portable => {
                let constants = code.constants.iter().map(|&bits| [f64::from_bits(bits); portable::LANES]).collect();
                Some(Self { executable: Executable::Portable { code, constants }, arch, slots, lanes: portable::LANES })
            }
            #[cfg(target_arch = "x86_64")]
            InstructionSet::Native(extension) => {
                let native = Native::new(extension, &code, vectors)?;
                Some(Self { executable: Executable::Native(native), arch, slots, lanes: vectors * extension.width() })
            }
        }
    }

    pub fn workspace(&self) -> Workspace {
        Workspace::new(self.slots, self.lanes)
    }

    #[inline]
    pub fn run(&self, blocks: &[usize], workspace: &mut Workspace) {
        for &block in blocks {
            match &self.executable {
                Executable::Portable { code, constants } => {
                    portable::interpret(self.arch, &code.blocks[block].instructions, constants, workspace.values())
                }
                #[cfg(target_arch = "x86_64")]
                Executable::Native(native) => native.run(block, workspace.values()),
            }
        }
    }
}
