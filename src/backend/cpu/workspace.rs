//! The memory on which the CPU's routines work.

use super::code::Slot;
use bytemuck::{Pod, Zeroable};

const NUMBERS_PER_LINE: usize = 8;

/// A workspace is made of these, so that no vector straddles two lines of the processor's cache.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
struct CacheLine([f64; NUMBERS_PER_LINE]);

/// The numbers of the members that one thread advances side by side. There is a *slot* for each quantity, and in each slot a
/// lane for each member. A condition is a number whose bits are all set where it holds, and all clear where it does not.
pub struct Workspace {
    memory: Vec<CacheLine>,
    pub lanes: usize,
}

impl Workspace {
    pub fn new(slots: usize, lanes: usize) -> Self {
        Self { memory: vec![CacheLine::zeroed(); (slots * lanes).div_ceil(NUMBERS_PER_LINE)], lanes }
    }

    /// All the numbers, slot after slot.
    #[inline]
    pub fn values(&mut self) -> &mut [f64] {
        bytemuck::cast_slice_mut(&mut self.memory)
    }

    #[inline]
    pub fn slot(&mut self, slot: Slot) -> &mut [f64] {
        let lanes = self.lanes;
        &mut self.values()[slot as usize * lanes..][..lanes]
    }

    #[inline]
    pub fn at(&mut self, slot: Slot, lane: usize) -> &mut f64 {
        let position = slot as usize * self.lanes + lane;
        &mut self.values()[position]
    }

    /// Whether the condition in this slot holds in one lane.
    #[inline]
    pub fn holds_in(&mut self, slot: Slot, lane: usize) -> bool {
        self.at(slot, lane).is_sign_negative()
    }

    /// For each lane, whether the condition in this slot holds.
    #[inline]
    pub fn holds(&mut self, slot: Slot) -> impl Iterator<Item = bool> {
        self.slot(slot).iter().map(|condition| condition.is_sign_negative())
    }

    /// The lanes in which the condition in this slot holds, as bits. Lane 0 is the lowest bit.
    #[inline]
    pub fn mask(&mut self, slot: Slot) -> u64 {
        let conditions = self.slot(slot);
        // Most often the condition holds in no lane, which is quicker to see.
        if conditions.iter().fold(0, |any, condition| any | condition.to_bits()) == 0 {
            return 0;
        }
        conditions.iter().rev().fold(0, |mask, condition| mask << 1 | condition.to_bits() >> 63)
    }

    /// Fills `numbers` from one lane of the slots from `first` on.
    #[inline]
    pub fn read(&mut self, first: Slot, lane: usize, numbers: &mut [f64]) {
        let lanes = self.lanes;
        let values = self.values();
        for (offset, number) in numbers.iter_mut().enumerate() {
            *number = values[(first as usize + offset) * lanes + lane];
        }
    }

    /// Puts `numbers` into one lane of the slots from `first` on.
    #[inline]
    pub fn write(&mut self, first: Slot, lane: usize, numbers: &[f64]) {
        let lanes = self.lanes;
        let values = self.values();
        for (offset, &number) in numbers.iter().enumerate() {
            values[(first as usize + offset) * lanes + lane] = number;
        }
    }

    /// One lane of all the slots from `first` on.
    #[inline]
    pub fn lane_from(&mut self, first: Slot, lane: usize) -> impl Iterator<Item = f64> {
        let lanes = self.lanes;
        self.values()[first as usize * lanes..].chunks_exact(lanes).map(move |slot| slot[lane])
    }
}
