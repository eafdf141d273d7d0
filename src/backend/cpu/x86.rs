//! Blocks as AVX2 or AVX-512 machine code, made when the model is known.
//!
//! This holds the library's only `unsafe`. `docs/performance.md` gives the gain over the
//! interpreter, whose results it matches bit for bit.

use super::{
    code::Code,
    registers::{Addend, Machine, Place, Source, allocate},
};
use crate::tape::Binary;
use iced_x86::{Code as Opcode, Encoder, IcedError, Instruction, MemoryOperand, Register};
use memmap2::{Mmap, MmapMut};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Extension {
    Avx2,
    Avx512,
}

impl Extension {
    pub fn is_present(self) -> bool {
        match self {
            Self::Avx2 => is_x86_feature_detected!("avx2") && is_x86_feature_detected!("fma"),
            Self::Avx512 => is_x86_feature_detected!("avx512f"),
        }
    }

    /// Lanes of f64 in a register.
    pub fn width(self) -> usize {
        self.pick(4, 8)
    }

    fn pick<T>(self, avx2: T, avx512: T) -> T {
        if self == Self::Avx2 { avx2 } else { avx512 }
    }

    fn register(self, index: u8) -> Register {
        self.pick(Register::YMM0, Register::ZMM0) + u32::from(index)
    }

    /// The frame's address arrives in rdi and that of the constants in rsi.
    fn address(self, place: Place) -> MemoryOperand {
        let (base, index) = match place {
            Place::Frame(index) => (Register::RDI, index),
            Place::Constant(index) => (Register::RSI, index),
        };
        MemoryOperand::with_base_displ(base, i64::from(index) * 8 * self.width() as i64)
    }

    fn instruction(self, machine: Machine) -> Result<Instruction, IcedError> {
        use Opcode::*;
        let two = |opcode, target, source| match source {
            Source::Register(source) => Instruction::with2(opcode, self.register(target), self.register(source)),
            Source::Memory(place) => Instruction::with2(opcode, self.register(target), self.address(place)),
        };
        let three = |(avx2, avx512), (target, first, second)| match second {
            Source::Register(second) => Instruction::with3(
                self.pick(avx2, avx512),
                self.register(target),
                self.register(first),
                self.register(second),
            ),
            Source::Memory(place) => Instruction::with3(
                self.pick(avx2, avx512),
                self.register(target),
                self.register(first),
                self.address(place),
            ),
        };
        match machine {
            Machine::Move(target, source) => {
                two(self.pick(VEX_Vmovupd_ymm_ymmm256, EVEX_Vmovupd_zmm_k1z_zmmm512), target, source)
            }
            Machine::Sqrt(target, source) => {
                two(self.pick(VEX_Vsqrtpd_ymm_ymmm256, EVEX_Vsqrtpd_zmm_k1z_zmmm512b64_er), target, source)
            }
            Machine::Store(place, source) => Instruction::with2(
                self.pick(VEX_Vmovupd_ymmm256_ymm, EVEX_Vmovupd_zmmm512_k1z_zmm),
                self.address(place),
                self.register(source),
            ),
            Machine::Binary(kind, target, first, second) => {
                let opcodes = match kind {
                    Binary::Add => (VEX_Vaddpd_ymm_ymm_ymmm256, EVEX_Vaddpd_zmm_k1z_zmm_zmmm512b64_er),
                    Binary::Sub => (VEX_Vsubpd_ymm_ymm_ymmm256, EVEX_Vsubpd_zmm_k1z_zmm_zmmm512b64_er),
                    Binary::Mul => (VEX_Vmulpd_ymm_ymm_ymmm256, EVEX_Vmulpd_zmm_k1z_zmm_zmmm512b64_er),
                    Binary::Div => (VEX_Vdivpd_ymm_ymm_ymmm256, EVEX_Vdivpd_zmm_k1z_zmm_zmmm512b64_er),
                    Binary::Min => (VEX_Vminpd_ymm_ymm_ymmm256, EVEX_Vminpd_zmm_k1z_zmm_zmmm512b64_sae),
                    Binary::Max => (VEX_Vmaxpd_ymm_ymm_ymmm256, EVEX_Vmaxpd_zmm_k1z_zmm_zmmm512b64_sae),
                };
                three(opcodes, (target, first, second))
            }
            Machine::Fused { addend, subtract, operands } => {
                let opcodes = match (addend, subtract) {
                    (Addend::First, false) => {
                        (VEX_Vfmadd231pd_ymm_ymm_ymmm256, EVEX_Vfmadd231pd_zmm_k1z_zmm_zmmm512b64_er)
                    }
                    (Addend::Second, false) => {
                        (VEX_Vfmadd132pd_ymm_ymm_ymmm256, EVEX_Vfmadd132pd_zmm_k1z_zmm_zmmm512b64_er)
                    }
                    (Addend::Third, false) => {
                        (VEX_Vfmadd213pd_ymm_ymm_ymmm256, EVEX_Vfmadd213pd_zmm_k1z_zmm_zmmm512b64_er)
                    }
                    (Addend::First, true) => {
                        (VEX_Vfnmadd231pd_ymm_ymm_ymmm256, EVEX_Vfnmadd231pd_zmm_k1z_zmm_zmmm512b64_er)
                    }
                    (Addend::Second, true) => {
                        (VEX_Vfnmadd132pd_ymm_ymm_ymmm256, EVEX_Vfnmadd132pd_zmm_k1z_zmm_zmmm512b64_er)
                    }
                    (Addend::Third, true) => {
                        (VEX_Vfnmadd213pd_ymm_ymm_ymmm256, EVEX_Vfnmadd213pd_zmm_k1z_zmm_zmmm512b64_er)
                    }
                };
                three(opcodes, operands)
            }
        }
    }

    /// The bytes of all blocks, and where each block starts.
    pub fn encode(self, code: &Code, vectors: usize) -> Result<(Vec<u8>, Vec<usize>), IcedError> {
        let mut encoder = Encoder::new(64);
        let (mut length, mut entries) = (0, Vec::new());
        for block in &code.blocks {
            entries.push(length);
            for machine in allocate(block, vectors as u32, self.pick(16, 32)) {
                length += encoder.encode(&self.instruction(machine)?, 0)?;
            }
            length += encoder.encode(&Instruction::with(Opcode::VEX_Vzeroupper), 0)?;
            length += encoder.encode(&Instruction::with(Opcode::Retnq), 0)?;
        }
        Ok((encoder.take_buffer(), entries))
    }
}

/// Executable memory with a function for each block.
pub struct Native {
    memory: Mmap,
    entries: Vec<usize>,
    /// Each constant fills a register. A mapping of their own aligns them.
    constants: MmapMut,
    frame_length: usize,
}

impl Native {
    /// `None` if the processor lacks the extension or the system forbids new code.
    pub fn new(extension: Extension, code: &Code, vectors: usize) -> Option<Self> {
        let (bytes, entries) = extension.encode(code, vectors).ok().filter(|_| extension.is_present())?;
        let mut memory = MmapMut::map_anon(bytes.len().max(1)).ok()?;
        memory[..bytes.len()].copy_from_slice(&bytes);
        let mut constants = MmapMut::map_anon((code.constants.len() + 1) * 8 * extension.width()).ok()?;
        for (register, &bits) in
            bytemuck::cast_slice_mut::<u8, u64>(&mut constants).chunks_mut(extension.width()).zip(&code.constants)
        {
            register.fill(bits);
        }
        Some(Self {
            memory: memory.make_exec().ok()?,
            entries,
            constants,
            frame_length: code.slots as usize * vectors * extension.width(),
        })
    }

    #[allow(unsafe_code)]
    #[inline]
    pub fn run(&self, block: usize, frame: &mut [f64]) {
        assert!(frame.len() >= self.frame_length);
        let entry = self.memory[self.entries[block]..].as_ptr();
        // SAFETY: `entry` starts a function that `encode` wrote for an extension that `new` found
        // present. It has no branch, changes only vector registers, which sysv64 leaves to the
        // caller, and ends in `ret`. It touches the frame's first `code.slots` slots, as `Code`
        // hands out no others, and reads the constants that `Code` numbered.
        unsafe {
            let function = std::mem::transmute::<*const u8, extern "sysv64" fn(*mut f64, *const u8)>(entry);
            function(frame.as_mut_ptr(), self.constants.as_ptr());
        }
    }
}
