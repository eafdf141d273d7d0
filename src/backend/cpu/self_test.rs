//! Machine code is used only after it has matched the interpreter on this processor.

use super::{
    code::{Blocks, Code, Slot},
    engine::{Engine, InstructionSet},
    lower::{Subroutines, lower},
};
use crate::{
    kernel::Routine,
    tape::{Bitwise, Tape, Unary, Value},
};
use rand_chacha::{
    ChaCha8Rng,
    rand_core::{Rng, SeedableRng},
};

/// More live values than there are registers.
const VALUES: usize = 40;

/// A random program of every operation, from the frame's first slots to the next.
fn random_code(seed: u64) -> (Code, Blocks) {
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    let mut below = |bound: usize| random.next_u32() as usize % bound;
    let tape = Tape::default();
    let mut values = tape.inputs(0..VALUES);
    for _ in 0..400 {
        let [a, b, c] = [(); 3].map(|()| match below(8) {
            0 => tape.constant(0.1 * (1 + below(9)) as f64),
            1..=3 => -values[below(VALUES)],
            _ => values[below(VALUES)],
        });
        values[below(VALUES)] = match below(14) {
            0 => tape.add(a, b),
            1 => tape.min(a, b),
            2 => tape.max(a, b),
            3 => {
                let positive = tape.mul_add(b, b, Value::ONE);
                let root = tape.call(Unary::Sqrt, positive);
                tape.div(a, root)
            }
            4 => tape.mul(a, b),
            5 => tape.call(Unary::Ln, tape.add(tape.abs(a), Value::ONE)),
            6 => tape.call(Unary::Exp, tape.clamp(a, -1.0, 1.0)),
            7 => tape.select(tape.and(tape.less(a, b), tape.within(c, 0)), a, c),
            8 => tape.select(tape.or(tape.equal(a, tape.max(a, b)), tape.at_most(c, b)), b, c),
            9 => tape.select(tape.unless(tape.at_most(a, c), tape.less(b, a)), c, a),
            10 => tape.bitwise(Bitwise::InversePower, tape.mul_add(a, a, Value::ONE)),
            _ => tape.mul_add(a, b, c),
        };
    }
    code_of(&tape, &values)
}

/// Code that stores `values` after the frame's first `VALUES` slots.
fn code_of(tape: &Tape, values: &[Value]) -> (Code, Blocks) {
    let mut code = Code { slots: 2 * VALUES as Slot, ..Code::default() };
    let routine = Routine {
        program: tape.program(values),
        targets: (VALUES..VALUES + values.len()).collect(),
        calls: Vec::new(),
    };
    let blocks = lower(&mut code, &routine, &Subroutines::default());
    (code, blocks)
}

/// The bits of the program's results. They depend on the lane modulo 4, so any engine has them all.
fn results(set: InstructionSet, seed: u64, vectors: usize) -> Option<Vec<Vec<u64>>> {
    let (code, routine) = random_code(seed);
    let engine = Engine::new(set, code, vectors)?;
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

pub fn matches_interpreter(set: InstructionSet, seed: u64, vectors: usize) -> bool {
    let pair = results(set, seed, vectors).zip(results(InstructionSet::Portable, seed, vectors));
    pair.is_some_and(|(native, portable)| native.iter().zip(&portable).all(|(a, b)| a == b))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn functions_match_the_standard_library() {
        let tape = Tape::default();
        let [x, y] = [0, 1].map(|slot| tape.input(slot));
        let values = [tape.call(Unary::Ln, x), tape.call(Unary::Exp, y), tape.bitwise(Bitwise::InversePower, x)];
        let (code, blocks) = code_of(&tape, &values);
        let engine = Engine::new(InstructionSet::best(), code, 1).unwrap();
        let mut frame = engine.frame();
        for i in -6000..6000 {
            for (x, y) in [(1.123f64.powi(i), f64::from(i) * 0.116), (1.0 + f64::from(i) * 1e-4, f64::from(i) * 1e-4)] {
                frame.slot(0).fill(x);
                frame.slot(1).fill(y);
                engine.run(&blocks, &mut frame);
                for (ours, theirs) in frame.column(VALUES as Slot, 1).zip([x.ln(), y.exp(), (-x.log2().floor()).exp2()])
                {
                    // Two units in the last place.
                    assert!((*ours - theirs).abs() <= 2.0 * f64::EPSILON * theirs.abs(), "{ours} against {theirs}");
                }
            }
        }
    }

    #[test]
    fn random_programs_give_numbers_that_can_tell_engines_apart() {
        let lanes = results(InstructionSet::Portable, 0, 2).unwrap();
        let differing = lanes[0].iter().zip(&lanes[1]).filter(|(a, b)| a != b).count();
        assert!(differing > VALUES / 4, "only {differing} results depend on the inputs");
    }

    #[test]
    #[cfg(target_arch = "x86_64")]
    fn machine_code_matches_the_interpreter_on_random_programs() {
        use super::super::x86::Extension;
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
