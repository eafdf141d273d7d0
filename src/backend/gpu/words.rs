//! Numbers and records as the shaders store them: in cells of 64 bits, which hold an f64, or two
//! f32 whose sum is the value.

use crate::{
    backend::{Precision, Progress},
    problem::{Problem, drift, returns},
};

/// Binary exponents within which a precision keeps all its digits; see `shaders/arithmetic.wgsl`.
#[derive(Debug, Clone, Copy, serde::Serialize)]
pub struct Exponents {
    /// Low enough that a product of two states does not overflow.
    pub largest_state: i32,
    pub largest: i32,
    pub smallest: i32,
}

impl Exponents {
    pub fn of(precision: Precision) -> Self {
        if precision.is_narrow() {
            Self { largest_state: 50, largest: 120, smallest: -102 }
        } else {
            Self { largest_state: 331, largest: 1000, smallest: -1000 }
        }
    }
}

/// Whether a coefficient or an initial value keeps its digits in this precision.
pub fn fits(precision: Precision, value: f64) -> bool {
    let range = Exponents::of(precision);
    !precision.is_narrow()
        || value == 0.0
        || (2f64.powi(range.smallest)..2f64.powi(range.largest_state)).contains(&value.abs())
}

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

pub fn decode_record(
    problem: &Problem,
    precision: Precision,
    words: &[u64],
    progress: &mut Progress,
    cells: &mut [f64],
) {
    let ([steps, flags], words): ([u32; 2], _) = (bytemuck::cast(words[0]), &words[1..]);
    (progress.steps, progress.flags) = (steps, flags as u16);
    cells.iter_mut().zip(words).for_each(|(cell, &word)| *cell = decode(precision, word));
    let layout = problem.layout();
    for first in (0..problem.system.invariants()).map(|index| layout.drift(index)) {
        let squares = &mut cells[first + drift::SQUARES];
        if *squares < 0.0 {
            *squares = f64::NAN;
        } else if precision.is_narrow() {
            // The inverse of `drift_scale` in shaders/drift.wgsl.
            let exponent = ((words[first + drift::INITIAL] >> 23) & 0xff) as i32 - 127;
            *squares *= 4f64.powi(exponent.clamp(-40, 60));
        }
    }
    if problem.observe.period {
        for counter in [returns::COUNT, returns::STEP].map(|cell| layout.returns + cell) {
            cells[counter] = f64::from(words[counter] as u32);
        }
    }
}
