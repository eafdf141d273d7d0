//! Runs routines on frames: as machine code where that is possible, else through the interpreter.

#[cfg(target_arch = "x86_64")]
use super::x86::{Extension, Native};
use super::{
    code::{Code, Slot},
    portable,
};
use bytemuck::{Pod, Zeroable};
use pulp::Arch;
use std::sync::OnceLock;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum InstructionSet {
    Portable,
    #[cfg(target_arch = "x86_64")]
    Native(Extension),
}

impl InstructionSet {
    /// The fastest that works here. `DRIFTGRID_CPU=portable` asks for the interpreter.
    pub fn best() -> Self {
        static BEST: OnceLock<InstructionSet> = OnceLock::new();
        *BEST.get_or_init(|| {
            #[cfg(target_arch = "x86_64")]
            let native = [Extension::Avx512, Extension::Avx2].map(Self::Native);
            #[cfg(not(target_arch = "x86_64"))]
            let native: [Self; 0] = [];
            let allowed = std::env::var_os("DRIFTGRID_CPU").is_none_or(|choice| choice != "portable");
            native
                .into_iter()
                .find(|&set| allowed && super::self_test::matches_interpreter(set, 0, 2))
                .unwrap_or(Self::Portable)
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

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
struct CacheLine([f64; 8]);

pub struct Frame {
    memory: Vec<CacheLine>,
    pub lanes: usize,
}

impl Frame {
    #[inline]
    pub fn values(&mut self) -> &mut [f64] {
        bytemuck::cast_slice_mut(&mut self.memory)
    }

    #[inline]
    pub fn slot(&mut self, slot: Slot) -> &mut [f64] {
        let lanes = self.lanes;
        &mut self.values()[slot as usize * lanes..][..lanes]
    }

    /// For each lane, whether the condition in this slot holds.
    #[inline]
    pub fn holds(&mut self, slot: Slot) -> impl Iterator<Item = bool> {
        self.slot(slot).iter().map(|condition| condition.is_sign_negative())
    }

    /// The lanes in which the condition in this slot holds, as bits.
    #[inline]
    pub fn mask(&mut self, slot: Slot) -> u64 {
        let conditions = self.slot(slot);
        // Most often it holds in none, which is quicker to see.
        if conditions.iter().fold(0, |any, condition| any | condition.to_bits()) == 0 {
            return 0;
        }
        conditions.iter().rev().fold(0, |mask, condition| mask << 1 | condition.to_bits() >> 63)
    }

    #[inline]
    pub fn at(&mut self, slot: Slot, lane: usize) -> &mut f64 {
        let index = slot as usize * self.lanes + lane;
        &mut self.values()[index]
    }

    /// Copies one lane of the slots from `first` on.
    #[inline]
    pub fn read(&mut self, first: Slot, lane: usize, numbers: &mut [f64]) {
        let (lanes, values) = (self.lanes, self.values());
        numbers.iter_mut().enumerate().for_each(|(k, number)| *number = values[(first as usize + k) * lanes + lane]);
    }

    #[inline]
    pub fn write(&mut self, first: Slot, lane: usize, numbers: &[f64]) {
        let (lanes, values) = (self.lanes, self.values());
        numbers.iter().enumerate().for_each(|(k, &number)| values[(first as usize + k) * lanes + lane] = number);
    }

    /// One lane of the slots from `first` on.
    #[inline]
    pub fn column(&mut self, first: Slot, lane: usize) -> impl Iterator<Item = &mut f64> {
        let lanes = self.lanes;
        self.values()[first as usize * lanes..].chunks_exact_mut(lanes).map(move |slot| &mut slot[lane])
    }
}

enum Executable {
    Portable(Code, Vec<[f64; portable::LANES]>),
    #[cfg(target_arch = "x86_64")]
    Native(Native),
}

pub struct Engine {
    executable: Executable,
    arch: Arch,
    slots: usize,
    pub lanes: usize,
}

impl Engine {
    /// Machine code works on `vectors` registers' worth of members at once.
    #[cfg_attr(not(target_arch = "x86_64"), allow(unused_variables))]
    pub fn new(set: InstructionSet, code: Code, vectors: usize) -> Option<Self> {
        let slots = code.slots as usize;
        let (executable, lanes) = match set {
            InstructionSet::Portable => {
                let constants = code.constants.iter().map(|&bits| [f64::from_bits(bits); portable::LANES]).collect();
                (Executable::Portable(code, constants), portable::LANES)
            }
            #[cfg(target_arch = "x86_64")]
            InstructionSet::Native(extension) => {
                (Executable::Native(Native::new(extension, &code, vectors)?), vectors * extension.width())
            }
        };
        Some(Self { executable, arch: Arch::new(), slots, lanes })
    }

    pub fn frame(&self) -> Frame {
        Frame { memory: vec![CacheLine::zeroed(); (self.slots * self.lanes).div_ceil(8)], lanes: self.lanes }
    }

    #[inline]
    pub fn run(&self, blocks: &[usize], frame: &mut Frame) {
        for &block in blocks {
            match &self.executable {
                Executable::Portable(code, constants) => {
                    portable::interpret(self.arch, &code.blocks[block].instructions, constants, frame.values())
                }
                #[cfg(target_arch = "x86_64")]
                Executable::Native(native) => native.run(block, frame.values()),
            }
        }
    }
}
