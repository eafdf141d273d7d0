//! Encodes blocks as AVX2 or AVX-512 machine code. Each block becomes a function of the workspace's address and the constants'.

use super::{
    code::{Code, Integer},
    registers::{Addend, Location, ThreeOperands, VectorInstruction, allocate},
    schedule::Address,
};
use crate::tape::Binary;
use iced_x86::{Code as Opcode, Encoder, IcedError, Instruction, MemoryOperand, Register};
use smallvec::{SmallVec, smallvec};

/// What one `VectorInstruction` becomes.
type Instructions = SmallVec<[Instruction; 2]>;

/// AVX-512 reaches this many vectors from one base register with offsets of a single byte. Shorter code stays in the
/// processor's caches, so memory is divided into windows of this size, and each of the first few has a base register.
const WINDOW: u32 = 256;
/// The base registers of the workspace's windows. By sysv64, the first arrives with the workspace's address.
const WORKSPACE_BASES: [Register; 4] = [Register::RDI, Register::RAX, Register::RCX, Register::RDX];
/// The base registers of the constants' windows. By sysv64, the first arrives with the constants' address.
const CONSTANT_BASES: [Register; 2] = [Register::RSI, Register::R8];

/// The predicates of `vcmppd` that are false for NaN and raise no signal. Intel calls them `EQ_OQ`, `LT_OQ` and `LE_OQ`.
const EQUAL: u32 = 0x00;
const LESS: u32 = 0x11;
const AT_MOST: u32 = 0x12;

/// The functions of all the blocks of some `Code`.
pub struct MachineCode {
    pub bytes: Vec<u8>,
    /// The byte at which each block's function starts.
    pub entries: Vec<usize>,
}

/// The workspace or the constants, as the machine code addresses them.
struct Region {
    bases: &'static [Register],
    /// The bytes of one entry.
    stride: i64,
}

impl Region {
    /// The entry that a window's base register points at. Offsets have a sign, so it is the one in the middle.
    fn middle_of(window: usize) -> i64 {
        window as i64 * i64::from(WINDOW) + i64::from(WINDOW / 2)
    }

    /// The operand for an entry. One that lies beyond the last window is reached from that window by a longer offset.
    fn operand(&self, entry: u32) -> MemoryOperand {
        let window = ((entry / WINDOW) as usize).min(self.bases.len() - 1);
        let offset = (i64::from(entry) - Self::middle_of(window)) * self.stride;
        MemoryOperand::with_base_displ(self.bases[window], offset)
    }

    /// The instructions that point each base register at its window. The first register holds the region's address, so it is
    /// changed last.
    fn set_bases(&self) -> impl Iterator<Item = Result<Instruction, IcedError>> {
        (0..self.bases.len()).rev().map(|window| {
            let middle = MemoryOperand::with_base_displ(self.bases[0], Self::middle_of(window) * self.stride);
            Instruction::with2(Opcode::Lea_r64_m, self.bases[window], middle)
        })
    }
}

/// A set of vector instructions.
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

    /// The first of two choices for AVX2, and the second for AVX-512.
    fn pick<T>(self, avx2: T, avx512: T) -> T {
        if self == Self::Avx2 { avx2 } else { avx512 }
    }

    /// The lanes of f64 in a register.
    pub fn width(self) -> usize {
        self.pick(4, 8)
    }

    fn vector_registers(self) -> usize {
        self.pick(16, 32)
    }

    /// How often memory holds each constant. AVX2 needs it once for each lane. AVX-512 spreads a single copy as it reads.
    pub fn copies_of_constant(self) -> usize {
        self.pick(self.width(), 1)
    }

    pub fn encode(self, code: &Code, vectors: usize) -> Result<MachineCode, IcedError> {
        let mut encoder = Encoder::new(64);
        let mut length = 0;
        let mut entries = Vec::new();
        for block in &code.blocks {
            entries.push(length);
            // No instruction refers to its own address, so each is encoded as if it stood at 0.
            let mut emit = |instruction: Instruction| encoder.encode(&instruction, 0).map(|bytes| length += bytes);
            for region in [self.workspace(), self.constants()] {
                for instruction in region.set_bases() {
                    emit(instruction?)?;
                }
            }
            for vector_instruction in allocate(block, vectors as u32, self.vector_registers()) {
                for instruction in self.instructions(vector_instruction)? {
                    emit(instruction)?;
                }
            }
            // The caller's SSE instructions would be slow while the upper halves of the registers were in use.
            emit(Instruction::with(Opcode::VEX_Vzeroupper))?;
            emit(Instruction::with(Opcode::Retnq))?;
        }
        Ok(MachineCode { bytes: encoder.take_buffer(), entries })
    }

    fn workspace(self) -> Region {
        Region { bases: &WORKSPACE_BASES, stride: (size_of::<f64>() * self.width()) as i64 }
    }

    fn constants(self) -> Region {
        Region { bases: &CONSTANT_BASES, stride: (size_of::<f64>() * self.copies_of_constant()) as i64 }
    }

    fn register(self, number: u8) -> Register {
        self.pick(Register::YMM0, Register::ZMM0) + u32::from(number)
    }

    fn memory(self, address: Address) -> MemoryOperand {
        match address {
            Address::Workspace(entry) => self.workspace().operand(entry),
            Address::Constant(entry) => {
                MemoryOperand { is_broadcast: self == Self::Avx512, ..self.constants().operand(entry) }
            }
        }
    }

    fn instructions(self, instruction: VectorInstruction) -> Result<Instructions, IcedError> {
        use Opcode::*;
        let single = match instruction {
            VectorInstruction::Move { target, source } => self.load(target, source),
            VectorInstruction::Store { target, source } => {
                let opcode = self.pick(VEX_Vmovupd_ymmm256_ymm, EVEX_Vmovupd_zmmm512_k1z_zmm);
                Instruction::with2(opcode, self.memory(target), self.register(source))
            }
            VectorInstruction::Sqrt { target, source } => {
                self.with_two(self.pick(VEX_Vsqrtpd_ymm_ymmm256, EVEX_Vsqrtpd_zmm_k1z_zmmm512b64_er), target, source)
            }
            VectorInstruction::Binary(kind, operands) => return self.binary(kind, operands),
            VectorInstruction::Integer(kind, operands) => self.with_three(self.integer_opcode(kind), operands),
            VectorInstruction::Select { target, condition, yes, no } => return self.select(target, condition, yes, no),
            VectorInstruction::Fused { addend, subtract, operands } => {
                let opcode =
                    if subtract { self.fused_difference_opcode(addend) } else { self.fused_sum_opcode(addend) };
                self.with_three(opcode, operands)
            }
        };
        Ok(smallvec![single?])
    }

    fn with_two(self, opcode: Opcode, target: u8, source: Location) -> Result<Instruction, IcedError> {
        match source {
            Location::Register(source) => Instruction::with2(opcode, self.register(target), self.register(source)),
            Location::Memory(address) => Instruction::with2(opcode, self.register(target), self.memory(address)),
        }
    }

    fn with_three(self, opcode: Opcode, operands: ThreeOperands) -> Result<Instruction, IcedError> {
        let target = self.register(operands.target);
        let first = self.register(operands.first);
        match operands.second {
            Location::Register(second) => Instruction::with3(opcode, target, first, self.register(second)),
            Location::Memory(address) => Instruction::with3(opcode, target, first, self.memory(address)),
        }
    }

    fn load(self, target: u8, source: Location) -> Result<Instruction, IcedError> {
        use Opcode::*;
        match source {
            // A plain move cannot spread a constant over the lanes.
            Location::Memory(Address::Constant(entry)) if self == Self::Avx512 => Instruction::with2(
                EVEX_Vbroadcastsd_zmm_k1z_xmmm64,
                self.register(target),
                self.constants().operand(entry),
            ),
            _ => self.with_two(self.pick(VEX_Vmovupd_ymm_ymmm256, EVEX_Vmovupd_zmm_k1z_zmmm512), target, source),
        }
    }

    fn binary(self, kind: Binary, operands: ThreeOperands) -> Result<Instructions, IcedError> {
        use Opcode::*;
        let opcode = match kind {
            Binary::Equal => return self.compare(EQUAL, operands),
            Binary::Less => return self.compare(LESS, operands),
            Binary::AtMost => return self.compare(AT_MOST, operands),
            Binary::Add => self.pick(VEX_Vaddpd_ymm_ymm_ymmm256, EVEX_Vaddpd_zmm_k1z_zmm_zmmm512b64_er),
            Binary::Sub => self.pick(VEX_Vsubpd_ymm_ymm_ymmm256, EVEX_Vsubpd_zmm_k1z_zmm_zmmm512b64_er),
            Binary::Mul => self.pick(VEX_Vmulpd_ymm_ymm_ymmm256, EVEX_Vmulpd_zmm_k1z_zmm_zmmm512b64_er),
            Binary::Div => self.pick(VEX_Vdivpd_ymm_ymm_ymmm256, EVEX_Vdivpd_zmm_k1z_zmm_zmmm512b64_er),
            Binary::Min => self.pick(VEX_Vminpd_ymm_ymm_ymmm256, EVEX_Vminpd_zmm_k1z_zmm_zmmm512b64_sae),
            Binary::Max => self.pick(VEX_Vmaxpd_ymm_ymm_ymmm256, EVEX_Vmaxpd_zmm_k1z_zmm_zmmm512b64_sae),
            Binary::And => self.pick(VEX_Vandpd_ymm_ymm_ymmm256, EVEX_Vandpd_zmm_k1z_zmm_zmmm512b64),
            Binary::Or => self.pick(VEX_Vorpd_ymm_ymm_ymmm256, EVEX_Vorpd_zmm_k1z_zmm_zmmm512b64),
            Binary::AndNot => self.pick(VEX_Vandnpd_ymm_ymm_ymmm256, EVEX_Vandnpd_zmm_k1z_zmm_zmmm512b64),
        };
        Ok(smallvec![self.with_three(opcode, operands)?])
    }

    /// AVX-512 compares into a mask register, which a second instruction spreads over the lanes.
    fn compare(self, predicate: u32, operands: ThreeOperands) -> Result<Instructions, IcedError> {
        let opcode =
            self.pick(Opcode::VEX_Vcmppd_ymm_ymm_ymmm256_imm8, Opcode::EVEX_Vcmppd_kr_k1_zmm_zmmm512b64_imm8_sae);
        let target = self.register(operands.target);
        let first = self.register(operands.first);
        let result = self.pick(target, Register::K1);
        let comparison = match operands.second {
            Location::Register(second) => Instruction::with4(opcode, result, first, self.register(second), predicate)?,
            Location::Memory(address) => Instruction::with4(opcode, result, first, self.memory(address), predicate)?,
        };
        let mut instructions = smallvec![comparison];
        if self == Self::Avx512 {
            instructions.push(Instruction::with2(Opcode::EVEX_Vpmovm2q_zmm_kr, target, Register::K1)?);
        }
        Ok(instructions)
    }

    /// AVX2 blends by the signs of a vector.
    fn select(self, target: u8, condition: u8, yes: Location, no: u8) -> Result<Instructions, IcedError> {
        if self == Self::Avx512 {
            return self.select_bits(target, condition, yes, no);
        }
        let condition = self.register(condition);
        let opcode = Opcode::VEX_Vblendvpd_ymm_ymm_ymmm256_ymm;
        let target = self.register(target);
        let no = self.register(no);
        let blend = match yes {
            Location::Register(yes) => Instruction::with4(opcode, target, no, self.register(yes), condition)?,
            Location::Memory(address) => Instruction::with4(opcode, target, no, self.memory(address), condition)?,
        };
        Ok(smallvec![blend])
    }

    /// AVX-512 selects bit by bit with `vpternlogq`, which is faster than going through a mask register.
    ///
    /// The instruction takes a truth table of three operands, and overwrites the first. So the target must hold one of them.
    fn select_bits(self, target: u8, condition: u8, yes: Location, no: u8) -> Result<Instructions, IcedError> {
        // Each operand's column in the truth table.
        const FIRST: u32 = 0xf0;
        const SECOND: u32 = 0xcc;
        const THIRD: u32 = 0xaa;
        let table_of = |condition: u32, yes: u32, no: u32| (condition & yes) | (!condition & no);

        let mut instructions = Instructions::new();
        let (second, third, table) = if target == no {
            (condition, yes, table_of(SECOND, THIRD, FIRST))
        } else if matches!(yes, Location::Register(yes) if yes == target) {
            (condition, Location::Register(no), table_of(SECOND, FIRST, THIRD))
        } else {
            if target != condition {
                instructions.push(self.load(target, Location::Register(condition))?);
            }
            (no, yes, table_of(FIRST, THIRD, SECOND))
        };
        let opcode = Opcode::EVEX_Vpternlogq_zmm_k1z_zmm_zmmm512b64_imm8;
        let target = self.register(target);
        let second = self.register(second);
        instructions.push(match third {
            Location::Register(third) => Instruction::with4(opcode, target, second, self.register(third), table)?,
            Location::Memory(address) => Instruction::with4(opcode, target, second, self.memory(address), table)?,
        });
        Ok(instructions)
    }

    fn integer_opcode(self, kind: Integer) -> Opcode {
        use Opcode::*;
        match kind {
            Integer::Add => self.pick(VEX_Vpaddq_ymm_ymm_ymmm256, EVEX_Vpaddq_zmm_k1z_zmm_zmmm512b64),
            Integer::Sub => self.pick(VEX_Vpsubq_ymm_ymm_ymmm256, EVEX_Vpsubq_zmm_k1z_zmm_zmmm512b64),
            Integer::ShiftLeft => self.pick(VEX_Vpsllvq_ymm_ymm_ymmm256, EVEX_Vpsllvq_zmm_k1z_zmm_zmmm512b64),
            Integer::ShiftRight => self.pick(VEX_Vpsrlvq_ymm_ymm_ymmm256, EVEX_Vpsrlvq_zmm_k1z_zmm_zmmm512b64),
        }
    }

    /// The digits in an opcode's name number the operands: first the two factors, and then the addend.
    fn fused_sum_opcode(self, addend: Addend) -> Opcode {
        use Opcode::*;
        match addend {
            Addend::Target => self.pick(VEX_Vfmadd231pd_ymm_ymm_ymmm256, EVEX_Vfmadd231pd_zmm_k1z_zmm_zmmm512b64_er),
            Addend::First => self.pick(VEX_Vfmadd132pd_ymm_ymm_ymmm256, EVEX_Vfmadd132pd_zmm_k1z_zmm_zmmm512b64_er),
            Addend::Second => self.pick(VEX_Vfmadd213pd_ymm_ymm_ymmm256, EVEX_Vfmadd213pd_zmm_k1z_zmm_zmmm512b64_er),
        }
    }

    fn fused_difference_opcode(self, addend: Addend) -> Opcode {
        use Opcode::*;
        match addend {
            Addend::Target => self.pick(VEX_Vfnmadd231pd_ymm_ymm_ymmm256, EVEX_Vfnmadd231pd_zmm_k1z_zmm_zmmm512b64_er),
            Addend::First => self.pick(VEX_Vfnmadd132pd_ymm_ymm_ymmm256, EVEX_Vfnmadd132pd_zmm_k1z_zmm_zmmm512b64_er),
            Addend::Second => self.pick(VEX_Vfnmadd213pd_ymm_ymm_ymmm256, EVEX_Vfnmadd213pd_zmm_k1z_zmm_zmmm512b64_er),
        }
    }
}
