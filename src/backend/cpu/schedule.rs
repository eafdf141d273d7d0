//! Puts a block's instructions in order for the vectors of a workspace, and finds when each value is read next.
//!
//! Each slot holds several vectors. Every instruction of the block is done once for each, and the vectors alternate to hide one
//! another's latency.

use super::code::{Block, Instruction, Operand, Operation};
use rustc_hash::FxHashMap;

/// One vector in memory, by its position in the workspace or among the constants.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Address {
    Workspace(u32),
    Constant(u32),
}

/// The next read of a value that nothing will read.
pub const NEVER: u32 = u32::MAX;
/// The next read of a value that the rest of the block does not read, and that must be in memory when the block ends.
pub const AFTER_BLOCK: u32 = u32::MAX - 1;

/// A value that an instruction reads or writes.
#[derive(Debug, Clone, Copy)]
pub struct Access {
    pub address: Address,
    /// The position in the schedule of the next instruction that reads the value.
    pub next_read: u32,
}

/// An instruction for one vector.
pub struct Scheduled {
    pub operation: Operation,
    pub target: Access,
    /// See `Instruction::operands`.
    pub operands: [Access; 3],
}

/// One of a block's instructions, and the vector that it is done for.
struct ForVector {
    instruction: usize,
    vector: u32,
}

pub fn schedule(block: &Block, vectors: u32) -> Vec<Scheduled> {
    let mut order = Vec::with_capacity(block.instructions.len() * vectors as usize);
    for instruction in 0..block.instructions.len() {
        order.extend((0..vectors).map(|vector| ForVector { instruction, vector }));
    }
    order.sort_by_key(|entry| entry.instruction + block.lag * entry.vector as usize);

    let read_after_block = |address: Address| match address {
        Address::Workspace(position) if position / vectors >= block.first_spent => NEVER,
        _ => AFTER_BLOCK,
    };
    // Going backward, the next read of an address is the one that was seen last.
    let mut next_reads: FxHashMap<Address, u32> = FxHashMap::default();
    let mut scheduled = Vec::with_capacity(order.len());
    for (position, &ForVector { instruction, vector }) in order.iter().enumerate().rev() {
        let Instruction { operation, target, operands } = block.instructions[instruction];
        let access = |next_reads: &FxHashMap<Address, u32>, operand: Operand| {
            let address = match operand {
                Operand::Slot(slot) => Address::Workspace(slot * vectors + vector),
                Operand::Constant(constant) => Address::Constant(constant),
            };
            Access { address, next_read: next_reads.get(&address).copied().unwrap_or(read_after_block(address)) }
        };

        let target = access(&next_reads, Operand::Slot(target));
        // This instruction overwrites what its target held before, so no later one can read that.
        next_reads.insert(target.address, NEVER);
        let operands = operands.map(|operand| access(&next_reads, operand));
        for operand in operands {
            next_reads.insert(operand.address, position as u32);
        }
        scheduled.push(Scheduled { operation, target, operands });
    }
    scheduled.reverse();
    scheduled
}
