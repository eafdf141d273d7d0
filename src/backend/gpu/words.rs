//! Numbers and records as the shaders store them: in cells of 64 bits, which hold an f64, or two
//! f32 whose sum is the value.

use crate::problem::{Precision, Progress, Storage, UNIT_EXPONENTS};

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

/// The header of a member that the kernel is to advance, or else to leave alone.
pub fn header(progress: Progress, active: bool) -> u64 {
    bytemuck::cast([progress.steps, u32::from(if active { progress.flags } else { Progress::HANDED_OVER })])
}

pub fn progress(header: u64, halvings: u16) -> Progress {
    let [steps, flags]: [u32; 2] = bytemuck::cast(header);
    Progress { steps, flags: flags as u16, halvings }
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
