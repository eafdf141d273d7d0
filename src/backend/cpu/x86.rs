//! Blocks as AVX2 or AVX-512 machine code, made when the model is known.
//!
//! This holds the library's only `unsafe`. `docs/performance.md` gives the gain over the
//! interpreter, whose results it matches bit for bit.

use super::{
    code::{Code, Integer},
    registers::{Addend, Machine, Place, Source, allocate},
};
use crate::tape::Binary;
use iced_x86::{Code as Opcode, Encoder, IcedError, Instruction, MemoryOperand, Register};
use memmap2::{Mmap, MmapMut};
use smallvec::{SmallVec, smallvec};

type Instructions = SmallVec<[Instruction; 2]>;

/// AVX-512 reaches this many vectors from one register with offsets of a single byte. Shorter code stays in
/// the processor's caches, so each of the first windows of memory has a register.
const WINDOW: u32 = 256;
const FRAME_BASES: [Register; 4] = [Register::RDI, Register::RAX, Register::RCX, Register::RDX];
const CONSTANT_BASES: [Register; 2] = [Register::RSI, Register::R8];

fn middle(window: u32) -> i64 {
    i64::from(window * WINDOW + WINDOW / 2)
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Extension {
    Avx2,
    Avx512,
}

impl Extension {
    pub fn is_present(self) -> bool {
        match self {
            Self::Avx2 => is_x86_feature_detected!("avx2") && is_x86_feature_detected!("fma"),
            Self::Avx512 => is_x86_feature_detected!("avx512f") && is_x86_feature_detected!("avx512dq"),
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
        let (index, bytes, bases): (u32, usize, &[Register]) = match place {
            Place::Frame(index) => (index, 8 * self.width(), &FRAME_BASES),
            Place::Constant(index) => (index, 8 * self.copies(), &CONSTANT_BASES),
        };
        let window = (index / WINDOW).min(bases.len() as u32 - 1);
        let offset = (i64::from(index) - middle(window)) * bytes as i64;
        let is_broadcast = self == Self::Avx512 && matches!(place, Place::Constant(_));
        MemoryOperand { is_broadcast, ..MemoryOperand::with_base_displ(bases[window as usize], offset) }
    }

    /// Points each base register at the middle of its window. The first holds the address, and comes last.
    fn prologue(self) -> impl Iterator<Item = Result<Instruction, IcedError>> {
        let windows = |bases: &'static [Register], bytes: usize| {
            (0..bases.len()).rev().map(move |window| {
                let middle = MemoryOperand::with_base_displ(bases[0], middle(window as u32) * bytes as i64);
                Instruction::with2(Opcode::Lea_r64_m, bases[window], middle)
            })
        };
        windows(&FRAME_BASES, 8 * self.width()).chain(windows(&CONSTANT_BASES, 8 * self.copies()))
    }

    /// How often memory holds each constant. AVX-512 spreads a single one over the lanes as it reads it.
    fn copies(self) -> usize {
        self.pick(4, 1)
    }

    /// An instruction on two registers and a source. `opcodes` are for AVX2 and for AVX-512.
    fn ternary(
        self,
        opcodes: (Opcode, Opcode),
        target: Register,
        first: u8,
        second: Source,
    ) -> Result<Instruction, IcedError> {
        let (opcode, first) = (self.pick(opcodes.0, opcodes.1), self.register(first));
        match second {
            Source::Register(second) => Instruction::with3(opcode, target, first, self.register(second)),
            Source::Memory(place) => Instruction::with3(opcode, target, first, self.address(place)),
        }
    }

    /// AVX-512 compares into a mask register, which is then spread over the lanes.
    fn compare(self, predicate: u32, target: u8, first: u8, second: Source) -> Result<Instructions, IcedError> {
        let opcode =
            self.pick(Opcode::VEX_Vcmppd_ymm_ymm_ymmm256_imm8, Opcode::EVEX_Vcmppd_kr_k1_zmm_zmmm512b64_imm8_sae);
        let (target, first) = (self.register(target), self.register(first));
        let result = self.pick(target, Register::K1);
        let mut instructions = smallvec![match second {
            Source::Register(second) => Instruction::with4(opcode, result, first, self.register(second), predicate)?,
            Source::Memory(place) => Instruction::with4(opcode, result, first, self.address(place), predicate)?,
        }];
        if self == Self::Avx512 {
            instructions.push(Instruction::with2(Opcode::EVEX_Vpmovm2q_zmm_kr, target, Register::K1)?);
        }
        Ok(instructions)
    }

    fn select(self, target: u8, condition: u8, yes: Source, no: u8) -> Result<Instructions, IcedError> {
        let (target, condition) = (self.register(target), self.register(condition));
        if self == Self::Avx2 {
            let (opcode, no) = (Opcode::VEX_Vblendvpd_ymm_ymm_ymmm256_ymm, self.register(no));
            return Ok(smallvec![match yes {
                Source::Register(yes) => Instruction::with4(opcode, target, no, self.register(yes), condition)?,
                Source::Memory(place) => Instruction::with4(opcode, target, no, self.address(place), condition)?,
            }]);
        }
        let opcode = Opcode::EVEX_Vblendmpd_zmm_k1z_zmm_zmmm512b64;
        let mut blend = self.ternary((opcode, opcode), target, no, yes)?;
        blend.set_op_mask(Register::K1);
        Ok(smallvec![Instruction::with2(Opcode::EVEX_Vpmovq2m_kr_zmm, Register::K1, condition)?, blend])
    }

    fn instructions(self, machine: Machine) -> Result<Instructions, IcedError> {
        use Opcode::*;
        let two = |opcode, target, source| match source {
            Source::Register(source) => Instruction::with2(opcode, self.register(target), self.register(source)),
            Source::Memory(place) => Instruction::with2(opcode, self.register(target), self.address(place)),
        };
        let three = |opcodes, (target, first, second)| self.ternary(opcodes, self.register(target), first, second);
        let single = match machine {
            Machine::Move(target, Source::Memory(place @ Place::Constant(_))) if self == Self::Avx512 => {
                let single = MemoryOperand { is_broadcast: false, ..self.address(place) };
                Instruction::with2(EVEX_Vbroadcastsd_zmm_k1z_xmmm64, self.register(target), single)
            }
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
                    // The predicates are those that are false for NaN and raise no signal.
                    Binary::Equal => return self.compare(0x00, target, first, second),
                    Binary::Less => return self.compare(0x11, target, first, second),
                    Binary::AtMost => return self.compare(0x12, target, first, second),
                    Binary::Add => (VEX_Vaddpd_ymm_ymm_ymmm256, EVEX_Vaddpd_zmm_k1z_zmm_zmmm512b64_er),
                    Binary::Sub => (VEX_Vsubpd_ymm_ymm_ymmm256, EVEX_Vsubpd_zmm_k1z_zmm_zmmm512b64_er),
                    Binary::Mul => (VEX_Vmulpd_ymm_ymm_ymmm256, EVEX_Vmulpd_zmm_k1z_zmm_zmmm512b64_er),
                    Binary::Div => (VEX_Vdivpd_ymm_ymm_ymmm256, EVEX_Vdivpd_zmm_k1z_zmm_zmmm512b64_er),
                    Binary::Min => (VEX_Vminpd_ymm_ymm_ymmm256, EVEX_Vminpd_zmm_k1z_zmm_zmmm512b64_sae),
                    Binary::Max => (VEX_Vmaxpd_ymm_ymm_ymmm256, EVEX_Vmaxpd_zmm_k1z_zmm_zmmm512b64_sae),
                    Binary::And => (VEX_Vandpd_ymm_ymm_ymmm256, EVEX_Vandpd_zmm_k1z_zmm_zmmm512b64),
                    Binary::Or => (VEX_Vorpd_ymm_ymm_ymmm256, EVEX_Vorpd_zmm_k1z_zmm_zmmm512b64),
                    Binary::AndNot => (VEX_Vandnpd_ymm_ymm_ymmm256, EVEX_Vandnpd_zmm_k1z_zmm_zmmm512b64),
                };
                three(opcodes, (target, first, second))
            }
            Machine::Integer(kind, target, first, second) => {
                let opcodes = match kind {
                    Integer::Add => (VEX_Vpaddq_ymm_ymm_ymmm256, EVEX_Vpaddq_zmm_k1z_zmm_zmmm512b64),
                    Integer::Sub => (VEX_Vpsubq_ymm_ymm_ymmm256, EVEX_Vpsubq_zmm_k1z_zmm_zmmm512b64),
                    Integer::ShiftLeft => (VEX_Vpsllvq_ymm_ymm_ymmm256, EVEX_Vpsllvq_zmm_k1z_zmm_zmmm512b64),
                    Integer::ShiftRight => (VEX_Vpsrlvq_ymm_ymm_ymmm256, EVEX_Vpsrlvq_zmm_k1z_zmm_zmmm512b64),
                };
                three(opcodes, (target, first, second))
            }
            Machine::Select { target, condition, yes, no } => return self.select(target, condition, yes, no),
            Machine::Fused { addend, subtract, operands } => three(fused_opcodes(addend, subtract), operands),
        };
        Ok(smallvec![single?])
    }

    /// The bytes of all blocks, and where each block starts.
    pub fn encode(self, code: &Code, vectors: usize) -> Result<(Vec<u8>, Vec<usize>), IcedError> {
        let mut encoder = Encoder::new(64);
        let (mut length, mut entries) = (0, Vec::new());
        for block in &code.blocks {
            entries.push(length);
            for instruction in self.prologue() {
                length += encoder.encode(&instruction?, 0)?;
            }
            for machine in allocate(block, vectors as u32, self.pick(16, 32)) {
                for instruction in self.instructions(machine)? {
                    length += encoder.encode(&instruction, 0)?;
                }
            }
            length += encoder.encode(&Instruction::with(Opcode::VEX_Vzeroupper), 0)?;
            length += encoder.encode(&Instruction::with(Opcode::Retnq), 0)?;
        }
        Ok((encoder.take_buffer(), entries))
    }
}

fn fused_opcodes(addend: Addend, subtract: bool) -> (Opcode, Opcode) {
    use Opcode::*;
    match (addend, subtract) {
        (Addend::First, false) => (VEX_Vfmadd231pd_ymm_ymm_ymmm256, EVEX_Vfmadd231pd_zmm_k1z_zmm_zmmm512b64_er),
        (Addend::Second, false) => (VEX_Vfmadd132pd_ymm_ymm_ymmm256, EVEX_Vfmadd132pd_zmm_k1z_zmm_zmmm512b64_er),
        (Addend::Third, false) => (VEX_Vfmadd213pd_ymm_ymm_ymmm256, EVEX_Vfmadd213pd_zmm_k1z_zmm_zmmm512b64_er),
        (Addend::First, true) => (VEX_Vfnmadd231pd_ymm_ymm_ymmm256, EVEX_Vfnmadd231pd_zmm_k1z_zmm_zmmm512b64_er),
        (Addend::Second, true) => (VEX_Vfnmadd132pd_ymm_ymm_ymmm256, EVEX_Vfnmadd132pd_zmm_k1z_zmm_zmmm512b64_er),
        (Addend::Third, true) => (VEX_Vfnmadd213pd_ymm_ymm_ymmm256, EVEX_Vfnmadd213pd_zmm_k1z_zmm_zmmm512b64_er),
    }
}

/// Executable memory with a function for each block.
pub struct Native {
    memory: Mmap,
    entries: Vec<usize>,
    /// A mapping of their own aligns the constants.
    constants: MmapMut,
    frame_length: usize,
}

impl Native {
    /// `None` if the processor lacks the extension or the system forbids new code.
    pub fn new(extension: Extension, code: &Code, vectors: usize) -> Option<Self> {
        let (bytes, entries) = extension.encode(code, vectors).ok().filter(|_| extension.is_present())?;
        let mut memory = MmapMut::map_anon(bytes.len().max(1)).ok()?;
        memory[..bytes.len()].copy_from_slice(&bytes);
        let mut constants = MmapMut::map_anon((code.constants.len() + 1) * 8 * extension.copies()).ok()?;
        for (register, &bits) in
            bytemuck::cast_slice_mut::<u8, u64>(&mut constants).chunks_mut(extension.copies()).zip(&code.constants)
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
        // present. It has no branch, changes only vector, mask and base registers, which sysv64 leaves to the
        // caller, and ends in `ret`. It touches the frame's first `code.slots` slots, as `Code`
        // hands out no others, and reads the constants that `Code` numbered.
        unsafe {
            let function = std::mem::transmute::<*const u8, extern "sysv64" fn(*mut f64, *const u8)>(entry);
            function(frame.as_mut_ptr(), self.constants.as_ptr());
        }
    }
}
