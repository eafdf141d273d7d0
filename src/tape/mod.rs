//! Straight-line arithmetic, recorded once and then evaluated, printed as WGSL or compiled.
//!
//! Recording folds constants, drops products with 0 and 1 and shares repeated operations. That is
//! how a model's sparsity and its unit coefficients reach the kernels.

pub mod bernoulli;
mod logic;
mod op;
mod program;
mod vector;

pub use logic::Condition;
pub use op::{ABSENT, Binary, Bitwise, Conversion, EXPONENT_BITS, Id, Op, ROUGH_SHIFT, TINY, TRUE_BITS, Unary};
pub use program::Program;

use indexmap::IndexSet;
use rustc_hash::FxBuildHasher;
use std::cell::RefCell;

/// Every tape starts with three constants at these positions, so that they can be named without a tape at hand.
const ZERO_ID: Id = 0;
const ONE_ID: Id = 1;
const TRUE_ID: Id = 2;

/// The result of a recorded operation, or the negative of that result.
///
/// Negation only flips `negative`, and records nothing. A later sum or product takes the sign into account.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Value {
    id: Id,
    negative: bool,
}

impl Value {
    pub const ZERO: Self = Self::of(ZERO_ID);
    pub const ONE: Self = Self::of(ONE_ID);

    const fn of(id: Id) -> Self {
        Self { id, negative: false }
    }

    /// Whether the value is the constant 0. A value that merely comes out as 0 does not count.
    pub fn is_zero(self) -> bool {
        self.id == ZERO_ID
    }

    /// Whether the value is the negative of a recorded result.
    pub fn is_negated(self) -> bool {
        self.negative
    }

    /// Whether the value is the constant 1 or the constant -1.
    fn is_unit(self) -> bool {
        self.id == ONE_ID
    }

    /// The constant 0 never gets a sign, so that it always equals `Value::ZERO`.
    fn negated_if(self, negate: bool) -> Self {
        Self { id: self.id, negative: self.negative != negate && !self.is_zero() }
    }
}

impl std::ops::Neg for Value {
    type Output = Self;
    fn neg(self) -> Self {
        self.negated_if(true)
    }
}

/// A list of distinct operations, in the order in which they were first asked for.
///
/// The operands of a commutative operation are sorted, so that `a + b` and `b + a` are one operation.
/// Recording takes `&self`, so that calls can nest.
pub struct Tape {
    ops: RefCell<IndexSet<Op, FxBuildHasher>>,
}

impl Default for Tape {
    fn default() -> Self {
        // These are at `ZERO_ID`, `ONE_ID` and `TRUE_ID`.
        let constants = [0f64.to_bits(), 1f64.to_bits(), TRUE_BITS];
        Self { ops: RefCell::new(constants.map(Op::Const).into_iter().collect()) }
    }
}

impl Tape {
    fn op(&self, id: Id) -> Op {
        self.ops.borrow()[id as usize]
    }

    /// Records an operation, unless the tape has it already or its result is a constant.
    fn push(&self, op: Op) -> Value {
        match self.folded(op) {
            Some(result) if result.to_bits() == TRUE_BITS => Condition::TRUE.to_output(),
            Some(result) => self.constant(result),
            None => {
                let (position, _) = self.ops.borrow_mut().insert_full(op);
                Value::of(position as Id)
            }
        }
    }

    /// The result of an operation whose operands are all constants.
    fn folded(&self, op: Op) -> Option<f64> {
        if matches!(op, Op::Input(_) | Op::Const(_) | Op::Convert(Conversion::Opaque, _)) {
            return None;
        }
        if op.operands().iter().any(|&id| self.constant_at(id).is_none()) {
            return None;
        }
        Some(op.evaluate(|id| self.constant_at(id).unwrap_or(f64::NAN), &[]))
    }

    fn constant_at(&self, id: Id) -> Option<f64> {
        let Op::Const(bits) = self.op(id) else { return None };
        Some(f64::from_bits(bits))
    }

    /// The operation whose result is `value`, sign included. For a negative value, this records the negation.
    fn signed(&self, value: Value) -> Id {
        if !value.negative {
            return value.id;
        }
        let negation = match self.constant_at(value.id) {
            Some(number) => Op::Const((-number).to_bits()),
            None => Op::Unary(Unary::Neg, value.id),
        };
        self.push(negation).id
    }

    /// The same value, with any negation recorded now and not left to the operation that uses the value.
    pub fn settled(&self, value: Value) -> Value {
        Value::of(self.signed(value))
    }

    pub fn input(&self, index: usize) -> Value {
        self.push(Op::Input(index as u32))
    }

    pub fn inputs(&self, indices: std::ops::Range<usize>) -> Vec<Value> {
        indices.map(|index| self.input(index)).collect()
    }

    pub fn constant(&self, value: f64) -> Value {
        self.push(Op::Const(value.abs().to_bits())).negated_if(value < 0.0)
    }

    /// The number, if the value is known while recording.
    pub fn as_constant(&self, value: Value) -> Option<f64> {
        let number = self.constant_at(value.id)?;
        Some(if value.negative { -number } else { number })
    }

    pub fn add(&self, a: Value, b: Value) -> Value {
        if a.is_zero() {
            return b;
        }
        if b.is_zero() {
            return a;
        }
        if a.negative == b.negative {
            let sum = self.push(Op::Binary(Binary::Add, a.id.min(b.id), a.id.max(b.id)));
            sum.negated_if(a.negative)
        } else if b.negative {
            self.push(Op::Binary(Binary::Sub, a.id, b.id))
        } else {
            self.push(Op::Binary(Binary::Sub, b.id, a.id))
        }
    }

    pub fn sub(&self, a: Value, b: Value) -> Value {
        self.add(a, -b)
    }

    /// Adds a term to a long-running sum. In f32 the sum is compensated.
    pub fn accumulate(&self, total: Value, term: Value) -> Value {
        if term.is_zero() { total } else { self.push(Op::Accumulate(self.signed(total), self.signed(term))) }
    }

    /// `a b`. A product with the constant 0 is 0, even if the other factor comes out as NaN.
    pub fn mul(&self, a: Value, b: Value) -> Value {
        let product = if a.is_zero() || b.is_zero() {
            Value::ZERO
        } else if a.is_unit() {
            Value::of(b.id)
        } else if b.is_unit() {
            Value::of(a.id)
        } else {
            self.push(Op::Binary(Binary::Mul, a.id.min(b.id), a.id.max(b.id)))
        };
        product.negated_if(a.negative != b.negative)
    }

    /// `a b + c`. It takes one rounding, unless `a b` is a constant.
    pub fn mul_add(&self, a: Value, b: Value, c: Value) -> Value {
        let has_trivial_factor = a.is_zero() || a.is_unit() || b.is_zero() || b.is_unit();
        let is_constant_product = self.as_constant(a).is_some() && self.as_constant(b).is_some();
        if has_trivial_factor || is_constant_product || c.is_zero() {
            let product = self.mul(a, b);
            return self.add(product, c);
        }
        // The sign of c is taken outside: -c + a b = -(c - a b).
        let is_negative_product = a.negative != b.negative;
        let subtract = is_negative_product != c.negative;
        let sum = self.push(Op::MulAdd { a: a.id.min(b.id), b: a.id.max(b.id), c: c.id, subtract });
        sum.negated_if(c.negative)
    }

    pub fn div(&self, a: Value, b: Value) -> Value {
        if b.is_unit() {
            return a.negated_if(b.negative);
        }
        self.push(Op::Binary(Binary::Div, a.id, b.id)).negated_if(a.negative != b.negative)
    }

    /// The lesser value. On the CPU, the result is `b` if either value is NaN.
    pub fn min(&self, a: Value, b: Value) -> Value {
        self.push(Op::Binary(Binary::Min, self.signed(a), self.signed(b)))
    }

    /// The greater value. On the CPU, the result is `b` if either value is NaN.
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
        self.push(Op::Convert(conversion, x.id)).negated_if(x.negative)
    }

    /// A power whose exponent depends on no state.
    pub fn pow(&self, base: Value, exponent: Value) -> Value {
        self.push(Op::Pow(self.signed(base), self.signed(exponent)))
    }

    pub fn call(&self, function: Unary, argument: Value) -> Value {
        self.push(Op::Unary(function, self.signed(argument)))
    }
}
