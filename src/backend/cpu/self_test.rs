//! The start-up test of the CPU. Machine code is used only after it has matched the interpreter on this processor.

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

/// The values that a random program keeps alive. They are more than the 32 registers of AVX-512, so some must be spilled.
const VALUES: usize = 40;
/// The slot of a program's first result. Its inputs come before.
const FIRST_RESULT: Slot = VALUES as Slot;
/// How often a random program replaces one of its values. Every kind of operation then comes up many times.
const REPLACEMENTS: usize = 400;
/// The inputs repeat after this many lanes, which is the fewest that any engine has.
const DISTINCT_LANES: usize = 4;

/// Whether an instruction set can be used on this processor.
pub fn passes(set: InstructionSet) -> bool {
    let seed = 0;
    // Two vectors are the most that a kernel has.
    let vectors = 2;
    matches_interpreter(set, seed, vectors)
}

/// A random program with every kind of operation. Each function's operand is kept within its domain.
fn random_code(seed: u64) -> (Code, Blocks) {
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    let mut below = |bound: usize| random.next_u32() as usize % bound;
    let tape = Tape::default();
    let mut values = tape.inputs(0..VALUES);
    for _ in 0..REPLACEMENTS {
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

/// Code that stores `values` in the slots from `FIRST_RESULT` on.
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

/// For each lane, the bits of a random program's results. There are none if the instruction set cannot run.
fn results(set: InstructionSet, seed: u64, vectors: usize) -> Option<Vec<Vec<u64>>> {
    let (code, routine) = random_code(seed);
    let engine = Engine::new(set, code, vectors)?;
    let mut workspace = engine.workspace();
    for lane in 0..engine.lanes {
        for slot in 0..VALUES {
            // Any numbers between 0 and 1 will do, if they are not round and differ from slot to slot and from lane to lane.
            let serial = slot + 7 * (lane % DISTINCT_LANES);
            *workspace.at(slot as Slot, lane) = 1.0 / (1.3 + serial as f64 / 9.0);
        }
    }
    engine.run(&routine, &mut workspace);
    // Engines may differ in the bits of a NaN.
    let bits = |value: f64| if value.is_nan() { 0 } else { value.to_bits() };
    let of_lane = |lane: usize| workspace.lane_from(FIRST_RESULT, lane).take(VALUES).map(bits).collect();
    Some((0..engine.lanes).map(of_lane).collect())
}

fn matches_interpreter(set: InstructionSet, seed: u64, vectors: usize) -> bool {
    let Some(native) = results(set, seed, vectors) else { return false };
    let Some(interpreted) = results(InstructionSet::Portable, seed, vectors) else { return false };
    native.iter().zip(&interpreted).all(|(native, interpreted)| native == interpreted)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn functions_match_the_standard_library() {
        let tape = Tape::default();
        let x = tape.input(0);
        let y = tape.input(1);
        let values = [tape.call(Unary::Ln, x), tape.call(Unary::Exp, y), tape.bitwise(Bitwise::InversePower, x)];
        let (code, blocks) = code_of(&tape, &values);
        let engine = Engine::new(InstructionSet::best(), code, 1).unwrap();
        let mut workspace = engine.workspace();
        let mut assert_right_at = |x: f64, y: f64| {
            workspace.slot(0).fill(x);
            workspace.slot(1).fill(y);
            engine.run(&blocks, &mut workspace);
            let expected = [x.ln(), y.exp(), (-x.log2().floor()).exp2()];
            for (found, expected) in workspace.lane_from(FIRST_RESULT, 1).zip(expected) {
                // The bound is two units in the last place.
                assert!((found - expected).abs() <= 2.0 * f64::EPSILON * expected.abs(), "{found} against {expected}");
            }
        };
        for i in -6000..6000 {
            // The first pair covers the whole of both domains, and the second the neighbourhoods of ln 1 and exp 0.
            assert_right_at(1.123f64.powi(i), f64::from(i) * 0.116);
            assert_right_at(1.0 + f64::from(i) * 1e-4, f64::from(i) * 1e-4);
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
                let (code, _) = random_code(seed);
                assert!(extension.encode(&code, vectors).is_ok());
                assert_eq!(
                    matches_interpreter(InstructionSet::Native(extension), seed, vectors),
                    extension.is_present(),
                    "{extension:?}, seed {seed}"
                );
            }
        }
    }
}
