//! The start-up test of a device's arithmetic. No specification promises that the guards in
//! `shaders/precision` survive a driver's optimiser, so each device has to show it.

use super::{
    arithmetic::{Arithmetic, Pairs},
    device::{Device, DeviceResult, encode_dispatch},
    wgsl::{self, WORKGROUP},
    words::{CELL_BYTES, decode, encode},
};
use crate::problem::Precision;
use wgpu::BufferUsages;

/// An operation on the operands `a` and `b`, which the device and the host both compute.
struct TestedOperation {
    name: &'static str,
    on_host: fn(f64, f64) -> f64,
    allowed_error: AllowedError,
}

/// What the error of a result is measured against.
#[derive(Clone, Copy, PartialEq, Eq)]
enum AllowedError {
    Relative,
    /// The result, or 1 if that is larger, since the operation passes through numbers near 1.
    RelativeToOne,
    /// The precision of two words, even in f32.
    OfTwoWords,
    /// The angle, whose own rounding goes into a sine or a cosine.
    RelativeToAngle,
    /// The result. But in df64 its second word is subnormal, and a device may flush that to 0.
    RelativeUnlessFlushed,
}

const fn tested(name: &'static str, on_host: fn(f64, f64) -> f64, allowed_error: AllowedError) -> TestedOperation {
    TestedOperation { name, on_host, allowed_error }
}

/// In the order of `shaders/self_test.wgsl`, which explains the powers of two.
const OPERATIONS: [TestedOperation; 14] = {
    use AllowedError::*;
    [
        tested("a sum", |a, b| a + b, Relative),
        tested("a product", |a, b| a * b, Relative),
        tested("a product with a constant", |a, b| a * 0.1 + b, Relative),
        tested("a quotient", |a, b| a / b, Relative),
        tested("a logarithm", |a, _| a.ln(), RelativeToOne),
        tested("an exponential", |_, b| b.exp(), Relative),
        tested("a square root", |a, _| a.sqrt(), Relative),
        tested("a compensated sum", |_, b| 1.0 + b / f64::from(1 << 27), OfTwoWords),
        tested("a product within a sum", |_, b| b * b, RelativeToOne),
        tested("a small product", |_, b| b * b * 2f64.powi(-74), Relative),
        tested("a tiny product", |_, b| b * b * 2f64.powi(-98), RelativeUnlessFlushed),
        tested("a sine", |_, b| angle(b).sin(), RelativeToAngle),
        tested("a cosine", |_, b| angle(b).cos(), RelativeToAngle),
        tested("a hyperbolic tangent", |_, b| b.tanh(), Relative),
    ]
};

/// An angle of many turns, so that its reduction is tested too.
fn angle(b: f64) -> f64 {
    64.0 * b
}

impl AllowedError {
    /// A sound device may be off by a few units in the last place. One that loses a second word is off by millions.
    fn bound(self, precision: Precision, expected: f64, b: f64) -> f64 {
        match self {
            Self::Relative | Self::RelativeUnlessFlushed => 16.0 * precision.epsilon() * expected.abs(),
            Self::RelativeToOne => 16.0 * precision.epsilon() * expected.abs().max(1.0),
            Self::OfTwoWords => 16.0 * Precision::Df64.epsilon(),
            Self::RelativeToAngle => 4.0 * precision.epsilon() * angle(b),
        }
    }
}

/// The positions of a thread's cells. Cell 0 holds the shader's `zero`.
const OPERAND_A: usize = 1;
const OPERAND_B: usize = 2;
const FIRST_RESULT: usize = 3;
const CELLS_PER_THREAD: usize = FIRST_RESULT + OPERATIONS.len();
/// Each thread has operands of its own.
const THREADS: usize = 4 * WORKGROUP;

pub fn source(arithmetic: Arithmetic) -> String {
    wgsl::self_test(arithmetic, CELLS_PER_THREAD)
}

/// The quickest arithmetic of this precision that the device gets right.
pub fn run(device: &Device, precision: Precision) -> DeviceResult<Arithmetic> {
    let test = |pairs: Pairs| -> DeviceResult<Arithmetic> {
        let assumed = Arithmetic { pairs, ..Arithmetic::cautious(precision) };
        let flushes = judge(device, precision, &source(assumed))?;
        Ok(Arithmetic { flushes, ..assumed })
    };
    if precision == Precision::Df64 && device.takes_spirv() {
        for unguarded in [Pairs::Fused, Pairs::Exact] {
            if let Ok(arithmetic) = test(unguarded) {
                return Ok(arithmetic);
            }
        }
    }
    test(Pairs::Guarded)
}

/// Runs the test's shader, and fails at a wrong result. Returns whether the device flushes subnormal numbers.
pub fn judge(device: &Device, precision: Precision, source: &str) -> DeviceResult<bool> {
    let sent = cells_with_operands(precision);
    let returned = compute(device, source, &sent)?;
    let mut flushes = false;
    for (sent, returned) in sent.chunks(CELLS_PER_THREAD).zip(returned.chunks(CELLS_PER_THREAD)) {
        let a = decode(precision, sent[OPERAND_A]);
        let b = decode(precision, sent[OPERAND_B]);
        for (operation, &result) in OPERATIONS.iter().zip(&returned[FIRST_RESULT..]) {
            let found = decode(precision, result);
            let expected = (operation.on_host)(a, b);
            let bound = operation.allowed_error.bound(precision, expected, b);
            if found.is_finite() && (found - expected).abs() <= bound {
                continue;
            }
            let may_be_flushed =
                operation.allowed_error == AllowedError::RelativeUnlessFlushed && precision == Precision::Df64;
            if !may_be_flushed {
                return Err(format!("{} came out as {found:e}, where {expected:e} is right", operation.name));
            }
            flushes = true;
        }
    }
    Ok(flushes)
}

/// The cells of all threads. The operand `a` runs from 1e-18 to 1e18 and is often near 1, and `b` is between 0.3 and 3.
fn cells_with_operands(precision: Precision) -> Vec<u64> {
    /// The fractions of this number's multiples spread evenly between 0 and 1.
    const INVERSE_GOLDEN_RATIO: f64 = 0.618_033_988_749_895;
    let mut cells = vec![0; THREADS * CELLS_PER_THREAD];
    for (thread, own) in cells.chunks_mut(CELLS_PER_THREAD).enumerate() {
        let from_minus_one_to_one = (thread as f64 + 0.5) / THREADS as f64 * 2.0 - 1.0;
        let a = 1e18f64.powf(from_minus_one_to_one.powi(5)) * 1.01;
        let b = 0.3 + 2.7 * (thread as f64 * INVERSE_GOLDEN_RATIO).fract();
        own[OPERAND_A] = encode(precision, a);
        own[OPERAND_B] = encode(precision, b);
    }
    cells
}

/// The cells as the shader leaves them.
fn compute(device: &Device, source: &str, cells: &[u64]) -> DeviceResult<Vec<u64>> {
    let bytes = CELL_BYTES * cells.len();
    device.checked(|| {
        let pipeline = device.pipeline(source, &[wgpu::BufferBindingType::Storage { read_only: false }])?;
        let buffer = device.buffer(bytes, BufferUsages::STORAGE | BufferUsages::COPY_SRC);
        let group = device.bind(&pipeline, std::slice::from_ref(&buffer));
        device.queue.write_buffer(&buffer, 0, bytemuck::cast_slice(cells));
        device.submit(|encoder| encode_dispatch(encoder, &pipeline, &group, THREADS / WORKGROUP));

        let staging = device.buffer(bytes, BufferUsages::MAP_READ);
        let mut returned = vec![0; cells.len()];
        device.read(&buffer, &staging, &mut returned)?;
        Ok(returned)
    })
}
