//! Numbers and records as the shaders store them: in cells of 64 bits, which hold an f64, or two
//! f32 whose sum is the value.

use crate::{
    method::Stepping,
    problem::{Precision, Progress, Storage, UNIT_EXPONENTS},
};

pub fn pair(value: f64) -> [f32; 2] {
    let high = value as f32;
    [high, (value - f64::from(high)) as f32]
}

pub fn encode(precision: Precision, value: f64) -> u64 {
    if precision.is_narrow() { bytemuck::cast(pair(value)) } else { value.to_bits() }
}

pub fn decode(precision: Precision, cell: u64) -> f64 {
    let [high, low]: [f32; 2] = bytemuck::cast(cell);
    if precision.is_narrow() { f64::from(high) + f64::from(low) } else { f64::from_bits(cell) }
}

/// The header of a member's record: how far the member has come, and its flags. In lockstep that counts steps, and otherwise
/// stops. A member that is not a kernel's is marked as handed over, so that the shader leaves it alone.
pub fn header(progress: Progress, stepping: &Stepping) -> u64 {
    let position = if stepping.has_clock() { progress.stops } else { progress.steps };
    let flags = if progress.is_for_kernel() { progress.flags } else { Progress::HANDED_OVER };
    bytemuck::cast([position, u32::from(flags)])
}

/// The progress that a header shows of a member that had come as far as `before`.
pub fn progress(header: u64, stepping: &Stepping, before: Progress) -> Progress {
    let [position, flags]: [u32; 2] = bytemuck::cast(header);
    let flags = flags as u16;
    if stepping.has_clock() {
        Progress { stops: position, flags, ..before }
    } else {
        Progress { steps: position, flags, ..before }
    }
}

/// Reads the cells of a record, which follow its header.
pub fn decode_cells(schema: &[Storage], precision: Precision, words: &[u64], cells: &mut [f64]) {
    for (place, (cell, &storage)) in cells.iter_mut().zip(schema).enumerate() {
        let value = decode(precision, words[place]);
        *cell = match storage {
            Storage::Real | Storage::Total => value,
            Storage::Count => f64::from(words[place] as u32),
            Storage::Squares { .. } if value < 0.0 => f64::NAN,
            Storage::Squares { unit } if precision.is_narrow() => {
                let exponent = ((words[place - unit] >> 23) & 0xff) as i32 - 127;
                value * 4f64.powi(exponent.clamp(*UNIT_EXPONENTS.start(), *UNIT_EXPONENTS.end()))
            }
            Storage::Squares { .. } => value,
        };
    }
}
