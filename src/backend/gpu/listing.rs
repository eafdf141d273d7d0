//! A recorded program as lines of WGSL. Users' names never get here: only indices and numbers do.

use super::words;
use crate::{
    problem::Precision,
    tape::{Binary, Id, Op, Program, Unary},
};
use serde::Serialize;

#[derive(Serialize)]
pub struct Listing {
    lines: String,
    outputs: Vec<String>,
    /// Whether every constant is a number; an invariant may hold ln(-1).
    finite: bool,
}

/// A literal of the shaders' type `Real`.
pub fn literal(precision: Precision, value: f64) -> String {
    let [high, low] = words::pair(value).map(|word| if word.is_normal() { word } else { 0.0 });
    match precision {
        Precision::Df64 => format!("Real({high:e}f, {low:e}f)"),
        Precision::F32 => format!("({high:e}f)"),
        Precision::F64 | Precision::Auto => format!("({:e}lf)", if value.is_finite() { value } else { 0.0 }),
    }
}

/// Lists `program`, calling its inputs by `input` and dividing by the function `divide`.
pub fn list(program: &Program, precision: Precision, divide: &str, input: impl Fn(usize) -> String) -> Listing {
    let pairs = precision == Precision::Df64;
    let constant =
        |id: Id| if let Op::Const(bits) = program.ops[id as usize] { Some(f64::from_bits(bits)) } else { None };
    let name = |id: Id| match program.ops[id as usize] {
        Op::Input(index) => input(index as usize),
        Op::Const(bits) => literal(precision, f64::from_bits(bits)),
        _ => format!("v{id}"),
    };
    let product = |a: Id, b: Id| {
        // Scaling a pair by a power of two is exact word by word.
        let power_of_two =
            |id: Id| constant(id).filter(|value| value.to_bits() << 12 == 0 && (*value as f32).is_normal());
        match (power_of_two(a), power_of_two(b)) {
            _ if !pairs => format!("{} * {}", name(a), name(b)),
            (Some(factor), _) => format!("({} * {:e}f)", name(b), factor as f32),
            (_, Some(factor)) => format!("({} * {:e}f)", name(a), factor as f32),
            _ => format!("mul({}, {})", name(a), name(b)),
        }
    };
    let sum = |a: String, subtract: bool, b: String| match (pairs, subtract) {
        (true, true) => format!("sub({a}, {b})"),
        (true, false) => format!("add({a}, {b})"),
        (false, true) => format!("{a} - {b}"),
        (false, false) => format!("{a} + {b}"),
    };
    let line = |(id, op): (usize, &Op)| {
        let value = match *op {
            Op::Input(_) | Op::Const(_) => return None,
            Op::Unary(Unary::Neg, a) => format!("-{}", name(a)),
            Op::Unary(Unary::Sqrt, a) => format!("root({})", name(a)),
            Op::Unary(Unary::Ln, a) => format!("logarithm({})", name(a)),
            Op::Unary(Unary::Exp, a) => format!("exponential({})", name(a)),
            Op::Binary(kind @ (Binary::Add | Binary::Sub), a, b) => sum(name(a), kind == Binary::Sub, name(b)),
            Op::Binary(Binary::Mul, a, b) => product(a, b),
            Op::Binary(Binary::Div, a, b) => format!("{divide}({}, {})", name(a), name(b)),
            Op::MulAdd { a, b, c, subtract } => sum(name(c), subtract, product(a, b)),
            Op::Binary(Binary::Min | Binary::Max, ..) | Op::Pow(..) => {
                unreachable!("fields, solves and invariants record none of these")
            }
        };
        Some(format!("    let v{id} = {value};"))
    };
    Listing {
        lines: program.ops.iter().enumerate().filter_map(line).collect::<Vec<_>>().join("\n"),
        outputs: program.outputs.iter().map(|&id| name(id)).collect(),
        finite: (0..program.ops.len() as Id)
            .filter_map(constant)
            .all(|value| value.is_finite() && precision.holds(value)),
    }
}
