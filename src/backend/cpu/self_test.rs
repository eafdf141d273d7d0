//! Machine code is used only after it has matched the interpreter on this processor.

use super::{
    code::{Code, Routine, Slot},
    engine::{Engine, InstructionSet},
};
use crate::tape::{Tape, Unary, Value};
use rand_chacha::{
    ChaCha8Rng,
    rand_core::{Rng, SeedableRng},
};

/// More live values than there are registers.
const VALUES: usize = 40;

/// A random program of every operation, from the frame's first slots to the next.
fn random_code(seed: u64) -> (Code, Routine) {
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    let mut below = |bound: usize| random.next_u32() as usize % bound;
    let mut tape = Tape::default();
    let mut values = tape.inputs(0..VALUES);
    for _ in 0..400 {
        let [a, b, c] = [(); 3].map(|()| match below(8) {
            0 => tape.constant(0.1 * (1 + below(9)) as f64),
            1..=3 => -values[below(VALUES)],
            _ => values[below(VALUES)],
        });
        values[below(VALUES)] = match below(8) {
            0 => tape.add(a, b),
            1 => tape.min(a, b),
            2 => tape.max(a, b),
            3 => {
                let positive = tape.mul_add(b, b, Value::ONE);
                let root = tape.call(Unary::Sqrt, positive);
                tape.div(a, root)
            }
            4 => tape.mul(a, b),
            _ => tape.mul_add(a, b, c),
        };
    }
    let mut code = Code::default();
    code.reserve(2 * VALUES);
    let targets: Vec<Slot> = (VALUES as Slot..2 * VALUES as Slot).collect();
    let routine = code.routine(&tape.program(&values), &targets, &[]);
    (code, routine)
}

/// The bits of the program's results. They depend on the lane modulo 4, so any engine has them all.
fn results(kind: InstructionSet, seed: u64, vectors: usize) -> Option<Vec<Vec<u64>>> {
    let (code, routine) = random_code(seed);
    let engine = Engine::new(kind, code, vectors)?;
    let mut frame = engine.frame();
    for lane in 0..engine.lanes {
        frame
            .column(0, lane)
            .take(VALUES)
            .enumerate()
            .for_each(|(slot, value)| *value = 1.0 / (1.3 + (slot + 7 * (lane % 4)) as f64 / 9.0));
    }
    engine.run(&routine, &mut frame);
    let bits = |value: &mut f64| if value.is_nan() { 0 } else { value.to_bits() };
    Some((0..engine.lanes).map(|lane| frame.column(VALUES as Slot, lane).take(VALUES).map(bits).collect()).collect())
}

pub fn matches_interpreter(kind: InstructionSet, seed: u64, vectors: usize) -> bool {
    let pair = results(kind, seed, vectors).zip(results(InstructionSet::Portable, seed, vectors));
    pair.is_some_and(|(native, portable)| native.iter().zip(&portable).all(|(a, b)| a == b))
}

#[cfg(all(test, target_arch = "x86_64"))]
mod tests {
    use super::{super::x86::Extension, *};

    #[test]
    fn machine_code_matches_the_interpreter_on_random_programs() {
        for extension in [Extension::Avx2, Extension::Avx512] {
            for seed in 0..100 {
                let vectors = 1 + seed as usize % 4;
                assert!(extension.encode(&random_code(seed).0, vectors).is_ok());
                assert_eq!(
                    matches_interpreter(InstructionSet::Native(extension), seed, vectors),
                    extension.is_present(),
                    "{extension:?}, seed {seed}"
                );
            }
        }
    }
}
