//! Straight-line arithmetic, recorded once and then evaluated, printed as WGSL or compiled.
//!
//! Recording folds constants, drops products with 0 and 1 and shares repeated operations. That is
//! how a model's sparsity and its unit coefficients reach the kernels.

mod logic;
mod op;
mod program;

pub use logic::Condition;
pub use op::{ABSENT, Binary, Bitwise, Conversion, EXPONENT_BITS, Id, Op, ROUGH_SHIFT, TRUE_BITS, Unary};
pub use program::Program;

use indexmap::IndexSet;
use rustc_hash::FxBuildHasher;
use std::cell::RefCell;

/// A recorded result and its sign. Carrying the sign apart makes negation free.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Value {
    id: Id,
    negative: bool,
}

impl Value {
    pub const ZERO: Self = Self { id: 0, negative: false };
    pub const ONE: Self = Self { id: 1, negative: false };

    pub fn is_zero(self) -> bool {
        self.id == Self::ZERO.id
    }

    fn flipped(self, flip: bool) -> Self {
        Self { negative: self.negative != flip && !self.is_zero(), ..self }
    }
}

impl std::ops::Neg for Value {
    type Output = Self;
    fn neg(self) -> Self {
        self.flipped(true)
    }
}

/// Operations in the order in which they were asked for. Recording takes `&self`, so that calls can nest.
pub struct Tape {
    ops: RefCell<IndexSet<Op, FxBuildHasher>>,
}

impl Default for Tape {
    fn default() -> Self {
        // In the places of `Value::ZERO`, `Value::ONE` and `Condition::TRUE`.
        Self { ops: RefCell::new([0, 1f64.to_bits(), TRUE_BITS].map(Op::Const).into_iter().collect()) }
    }
}

impl Tape {
    fn op(&self, id: Id) -> Op {
        self.ops.borrow()[id as usize]
    }

    fn push(&self, op: Op) -> Value {
        let operands = op.operands();
        let folds = !operands.is_empty() && !matches!(op, Op::Convert(Conversion::Opaque, _));
        if folds && operands.iter().all(|&id| matches!(self.op(id), Op::Const(_))) {
            let folded = op.evaluate(|id| self.op(id).evaluate(|_| f64::NAN, &[]), &[]);
            return if folded.to_bits() == TRUE_BITS { Condition::TRUE.to_output() } else { self.constant(folded) };
        }
        Value { id: self.ops.borrow_mut().insert_full(op).0 as Id, negative: false }
    }

    /// The operation whose result is `value`, sign included.
    fn signed(&self, value: Value) -> Id {
        match self.op(value.id) {
            _ if !value.negative => value.id,
            Op::Const(bits) => self.push(Op::Const((-f64::from_bits(bits)).to_bits())).id,
            _ => self.push(Op::Unary(Unary::Neg, value.id)).id,
        }
    }

    /// The same value, with its sign applied here and now.
    pub fn settled(&self, value: Value) -> Value {
        Value { id: self.signed(value), negative: false }
    }

    pub fn input(&self, index: usize) -> Value {
        self.push(Op::Input(index as u32))
    }

    pub fn inputs(&self, indices: std::ops::Range<usize>) -> Vec<Value> {
        indices.map(|index| self.input(index)).collect()
    }

    pub fn constant(&self, value: f64) -> Value {
        self.push(Op::Const(value.abs().to_bits())).flipped(value < 0.0)
    }

    pub fn as_constant(&self, value: Value) -> Option<f64> {
        let Op::Const(bits) = self.op(value.id) else { return None };
        Some(if value.negative { -f64::from_bits(bits) } else { f64::from_bits(bits) })
    }

    pub fn add(&self, a: Value, b: Value) -> Value {
        match (a.negative, b.negative) {
            _ if a.is_zero() => b,
            _ if b.is_zero() => a,
            (false, true) => self.push(Op::Binary(Binary::Sub, a.id, b.id)),
            (true, false) => self.push(Op::Binary(Binary::Sub, b.id, a.id)),
            (both, _) => self.push(Op::Binary(Binary::Add, a.id.min(b.id), a.id.max(b.id))).flipped(both),
        }
    }

    pub fn sub(&self, a: Value, b: Value) -> Value {
        self.add(a, -b)
    }

    /// A long running sum with one more term.
    pub fn accumulate(&self, total: Value, term: Value) -> Value {
        if term.is_zero() { total } else { self.push(Op::Accumulate(self.signed(total), self.signed(term))) }
    }

    pub fn mul(&self, a: Value, b: Value) -> Value {
        let (low, high) = (a.id.min(b.id), a.id.max(b.id));
        let product = match low {
            _ if low == Value::ZERO.id => Value::ZERO,
            _ if low == Value::ONE.id => Value { id: high, negative: false },
            _ => self.push(Op::Binary(Binary::Mul, low, high)),
        };
        product.flipped(a.negative != b.negative)
    }

    /// `a b + c`.
    pub fn mul_add(&self, a: Value, b: Value, c: Value) -> Value {
        let constant_product = self.as_constant(a).and(self.as_constant(b)).is_some();
        if a.id.min(b.id) <= Value::ONE.id || c.is_zero() || constant_product {
            let product = self.mul(a, b);
            return self.add(product, c);
        }
        let subtract = (a.negative != b.negative) != c.negative;
        self.push(Op::MulAdd { a: a.id.min(b.id), b: a.id.max(b.id), c: c.id, subtract }).flipped(c.negative)
    }

    pub fn div(&self, a: Value, b: Value) -> Value {
        if b.id == Value::ONE.id {
            return a.flipped(b.negative);
        }
        self.push(Op::Binary(Binary::Div, a.id, b.id)).flipped(a.negative != b.negative)
    }

    pub fn min(&self, a: Value, b: Value) -> Value {
        self.push(Op::Binary(Binary::Min, self.signed(a), self.signed(b)))
    }

    pub fn max(&self, a: Value, b: Value) -> Value {
        self.push(Op::Binary(Binary::Max, self.signed(a), self.signed(b)))
    }

    pub fn clamp(&self, x: Value, least: f64, most: f64) -> Value {
        self.min(self.max(x, self.constant(least)), self.constant(most))
    }

    pub fn abs(&self, x: Value) -> Value {
        self.push(Op::Bitwise(Bitwise::Abs, x.id))
    }

    pub fn bitwise(&self, function: Bitwise, x: Value) -> Value {
        self.push(Op::Bitwise(function, self.signed(x)))
    }

    pub fn convert(&self, conversion: Conversion, x: Value) -> Value {
        self.push(Op::Convert(conversion, x.id)).flipped(x.negative)
    }

    pub fn pow(&self, base: Value, exponent: Value) -> Value {
        self.push(Op::Pow(self.signed(base), self.signed(exponent)))
    }

    pub fn call(&self, function: Unary, argument: Value) -> Value {
        self.push(Op::Unary(function, self.signed(argument)))
    }

    /// `a x + y`, component by component.
    pub fn axpy(&self, a: Value, x: &[Value], y: &[Value]) -> Vec<Value> {
        x.iter().zip(y).map(|(&x, &y)| self.mul_add(a, x, y)).collect()
    }

    pub fn sum(&self, x: &[Value], y: &[Value]) -> Vec<Value> {
        self.axpy(Value::ONE, x, y)
    }

    pub fn difference(&self, x: &[Value], y: &[Value]) -> Vec<Value> {
        self.axpy(-Value::ONE, y, x)
    }

    pub fn scaled(&self, a: Value, x: &[Value]) -> Vec<Value> {
        x.iter().map(|&x| self.mul(a, x)).collect()
    }

    /// The polynomial with these coefficients, the constant first, at x.
    pub fn horner(&self, coefficients: &[Value], x: Value) -> Value {
        coefficients.iter().rev().fold(Value::ZERO, |sum, &coefficient| self.mul_add(sum, x, coefficient))
    }

    /// `base` plus the sum of `weights[k] vectors[k]`.
    pub fn combine(&self, weights: &[f64], vectors: &[Vec<Value>], base: &[Value]) -> Vec<Value> {
        weights
            .iter()
            .zip(vectors)
            .fold(base.to_vec(), |sum, (&weight, vector)| self.axpy(self.constant(weight), vector, &sum))
    }

    pub fn dot(&self, x: &[Value], y: &[Value]) -> Value {
        x.iter().zip(y).fold(Value::ZERO, |sum, (&x, &y)| self.mul_add(x, y, sum))
    }

    /// For each operation up to the last of `outputs`, whether they depend on it.
    fn needed(&self, outputs: &[Id]) -> Vec<bool> {
        let mut needed = vec![false; outputs.iter().max().map_or(0, |&last| last as usize + 1)];
        outputs.iter().for_each(|&id| needed[id as usize] = true);
        for id in (0..needed.len()).rev() {
            if needed[id] {
                self.op(id as Id).operands().into_iter().for_each(|operand| needed[operand as usize] = true);
            }
        }
        needed
    }

    /// The operations that `outputs` depend on, as a program.
    pub fn program(&self, outputs: &[Value]) -> Program {
        let outputs: Vec<Id> = outputs.iter().map(|&value| self.signed(value)).collect();
        let needed = self.needed(&outputs);
        let mut new_id = vec![0; needed.len()];
        let mut ops = Vec::new();
        for id in (0..needed.len()).filter(|&id| needed[id]) {
            new_id[id] = ops.len() as Id;
            ops.push(self.op(id as Id).renumbered(|operand| new_id[operand as usize]));
        }
        Program { ops, outputs: outputs.iter().map(|&id| new_id[id as usize]).collect() }
    }
}
