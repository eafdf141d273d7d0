//! Numbers and records as the shaders store them. A cell has 64 bits, and holds an f64, or two f32 *words* whose sum is the value.

use crate::{
    method::Stepping,
    problem::{Precision, Progress, Storage, UNIT_EXPONENTS},
};
use bytemuck::{Pod, Zeroable};

pub const CELL_BYTES: usize = size_of::<u64>();
/// On the device, a member's record follows a `RecordHeader`, which takes one cell.
pub const HEADER_CELLS: usize = 1;

/// A number as two words: the nearest f32, and what that leaves out.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Pair {
    pub high: f32,
    pub low: f32,
}

impl Pair {
    #[inline]
    pub fn of(value: f64) -> Self {
        let high = value as f32;
        Self { high, low: (value - f64::from(high)) as f32 }
    }
}

#[inline]
pub fn encode(precision: Precision, value: f64) -> u64 {
    if precision.is_narrow() { bytemuck::cast(Pair::of(value)) } else { value.to_bits() }
}

#[inline]
pub fn decode(precision: Precision, cell: u64) -> f64 {
    if precision.is_narrow() {
        let Pair { high, low } = bytemuck::cast(cell);
        f64::from(high) + f64::from(low)
    } else {
        f64::from_bits(cell)
    }
}

/// The whole number in a cell of `Storage::Count`, which is the cell's first 32 bits.
#[inline]
pub fn decode_count(cell: u64) -> u32 {
    cell as u32
}

/// A member's `Progress` on the device. `store_member` in `shaders/member.wgsl` writes it.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct RecordHeader {
    /// In lockstep, the steps that the member has taken. Where members have clocks, the stops that it has reached.
    reached: u32,
    flags: u32,
}

/// The header of a member's record. A member that is not a kernel's is marked as handed over, so that the shader leaves it alone.
#[inline]
pub fn encode_header(progress: Progress, stepping: &Stepping) -> u64 {
    let reached = if stepping.has_clock() { progress.stops } else { progress.steps };
    let flags = if progress.is_for_kernel() { progress.flags } else { Progress::HANDED_OVER };
    bytemuck::cast(RecordHeader { reached, flags: flags.into() })
}

/// A member's record as the device stores it, with its header.
#[derive(Clone, Copy)]
pub struct DeviceRecord<'a>(pub &'a [u64]);

impl<'a> DeviceRecord<'a> {
    #[inline]
    pub fn with_header(self) -> &'a [u64] {
        self.0
    }

    #[inline]
    pub fn cells(self) -> &'a [u64] {
        &self.with_header()[HEADER_CELLS..]
    }

    /// The progress that the header shows, of a member that had come as far as `before`.
    #[inline]
    pub fn progress(self, stepping: &Stepping, before: Progress) -> Progress {
        let header: RecordHeader = bytemuck::cast(self.with_header()[0]);
        let flags = header.flags as u16;
        if stepping.has_clock() {
            Progress { stops: header.reached, flags, ..before }
        } else {
            Progress { steps: header.reached, flags, ..before }
        }
    }
}

/// Turns the cells of a record from the device into the host's.
pub fn decode_cells(storages: &[Storage], precision: Precision, on_device: &[u64], cells: &mut [f64]) {
    for (position, (cell, &storage)) in cells.iter_mut().zip(storages).enumerate() {
        let value = decode(precision, on_device[position]);
        *cell = match storage {
            Storage::Real | Storage::Total => value,
            Storage::Count => decode_count(on_device[position]).into(),
            Storage::Squares { .. } if value < 0.0 => f64::NAN,
            Storage::Squares { unit } if precision.is_narrow() => value * squared_unit(on_device[position - unit]),
            Storage::Squares { .. } => value,
        };
    }
}

/// The square of the unit of a `Storage::Squares`, from the cell that sets the unit.
fn squared_unit(cell: u64) -> f64 {
    // An f32 has 23 bits of fraction, and then 8 bits of exponent with a bias of 127.
    let Pair { high, .. } = bytemuck::cast(cell);
    let exponent = ((high.to_bits() >> 23) & 0xff) as i32 - 127;
    4f64.powi(exponent.clamp(*UNIT_EXPONENTS.start(), *UNIT_EXPONENTS.end()))
}
