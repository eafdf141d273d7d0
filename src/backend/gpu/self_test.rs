//! The start-up test of a device's arithmetic. No specification promises that the guards in
//! `shaders/precision` survive a driver's optimiser, so each device has to show it.

use super::{
    arithmetic::{Arithmetic, Pairs},
    device::{Device, DeviceFailure, dispatch},
    wgsl::{self, WORKGROUP},
    words::{decode, encode},
};
use crate::problem::Precision;
use wgpu::BufferUsages;

type Operation = (&'static str, fn(f64, f64) -> f64);

/// In the order of `shaders/self_test.wgsl`.
const OPERATIONS: [Operation; 14] = [
    ("a sum", |a, b| a + b),
    ("a product", |a, b| a * b),
    ("a product with a constant", |a, b| a * 0.1 + b),
    ("a quotient", |a, b| a / b),
    ("a logarithm", |a, _| a.ln()),
    ("an exponential", |_, b| b.exp()),
    ("a square root", |a, _| a.sqrt()),
    ("a compensated sum", |_, b| 1.0 + b / f64::from(1 << 27)),
    ("a product within a sum", |_, b| b * b),
    ("a small product", |_, b| b * b * 2f64.powi(-74)),
    (SUBNORMAL, |_, b| b * b * 2f64.powi(-98)),
    ("a sine", |_, b| (64.0 * b).sin()),
    ("a cosine", |_, b| (64.0 * b).cos()),
    ("a hyperbolic tangent", |_, b| b.tanh()),
];
/// A device may get this one wrong, by flushing a subnormal word to 0.
const SUBNORMAL: &str = "a tiny product";

const CELLS: usize = 3 + OPERATIONS.len();
const THREADS: usize = 4 * WORKGROUP;

pub fn source(arithmetic: Arithmetic) -> String {
    wgsl::self_test(arithmetic, CELLS)
}

/// The quickest arithmetic of this precision that the device gets right.
pub fn run(device: &Device, precision: Precision) -> Result<Arithmetic, DeviceFailure> {
    let test = |pairs: Pairs| {
        let arithmetic = Arithmetic { pairs, ..Arithmetic::cautious(precision) };
        judge(device, precision, &source(arithmetic)).map(|flushes| Arithmetic { flushes, ..arithmetic })
    };
    let unguarded =
        [Pairs::Fused, Pairs::Exact].into_iter().filter(|_| precision == Precision::Df64 && device.takes_spirv());
    unguarded.map(test).find(Result::is_ok).unwrap_or_else(|| test(Pairs::Guarded))
}

/// Returns whether the device flushes subnormal numbers.
pub fn judge(device: &Device, precision: Precision, source: &str) -> Result<bool, DeviceFailure> {
    let mut cells = vec![0; THREADS * CELLS];
    for (thread, cells) in cells.chunks_mut(CELLS).enumerate() {
        // a runs from 1e-18 to 1e18 and is often near 1; b is between 0.3 and 3.
        let place = (thread as f64 + 0.5) / THREADS as f64 * 2.0 - 1.0;
        let (a, b) = (1e18f64.powf(place.powi(5)) * 1.01, 0.3 + 2.7 * (thread as f64 * 0.618_033_988_749_895).fract());
        (cells[1], cells[2]) = (encode(precision, a), encode(precision, b));
    }
    let operands = cells.clone();
    device.attempt(|| {
        let pipeline = device.pipeline(source, &[wgpu::BufferBindingType::Storage { read_only: false }])?;
        let buffer = device.buffer(8 * cells.len(), BufferUsages::STORAGE | BufferUsages::COPY_SRC);
        device.queue.write_buffer(&buffer, 0, bytemuck::cast_slice(&cells));
        device.submit(|encoder| dispatch(encoder, &pipeline, &device.bind(&pipeline, &[&buffer]), THREADS / WORKGROUP));
        device.read(&buffer, &device.buffer(8 * cells.len(), BufferUsages::MAP_READ), &mut cells)
    })?;
    let mut flushes = false;
    for (operands, cells) in operands.chunks(CELLS).zip(cells.chunks(CELLS)) {
        let (a, b) = (decode(precision, operands[1]), decode(precision, operands[2]));
        for (&(name, operation), &cell) in OPERATIONS.iter().zip(&cells[3..]) {
            let (found, expected) = (decode(precision, cell), operation(a, b));
            // Devices may be off by a few units in the last place. A lost low word is off by millions.
            let tolerance = match name {
                "a compensated sum" => 16.0 * Precision::Df64.epsilon(),
                "a sine" | "a cosine" => 4.0 * precision.epsilon() * 64.0 * b,
                "a logarithm" | "a product within a sum" => 16.0 * precision.epsilon() * expected.abs().max(1.0),
                _ => 16.0 * precision.epsilon() * expected.abs(),
            };
            let is_right = (found - expected).abs() <= tolerance && found.is_finite();
            flushes |= !is_right;
            if !is_right && (name, precision) != (SUBNORMAL, Precision::Df64) {
                return Err(format!("{name} came out as {found:e}, where {expected:e} is right"));
            }
        }
    }
    Ok(flushes)
}
