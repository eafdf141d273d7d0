//! Straight-line arithmetic, recorded once and then evaluated, printed as WGSL or compiled.
//!
//! Recording folds constants, drops products with 0 and 1 and shares repeated operations. That is
//! how a model's sparsity and its unit coefficients reach the kernels.

use rustc_hash::FxHashMap;
use smallvec::{SmallVec, smallvec};

/// The place of an operation on a tape, standing for its result.
pub type Id = u32;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Unary {
    Neg,
    Sqrt,
    Ln,
    Exp,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Binary {
    Add,
    Sub,
    Mul,
    Div,
    Min,
    Max,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Op {
    Input(u32),
    /// The bits of an f64.
    Const(u64),
    Unary(Unary, Id),
    Binary(Binary, Id, Id),
    /// `c + a b`, or `c - a b` if `subtract`, in one rounding.
    MulAdd {
        a: Id,
        b: Id,
        c: Id,
        subtract: bool,
    },
    /// A general power, which only the host evaluates.
    Pow(Id, Id),
}

impl Unary {
    pub fn apply(self, x: f64) -> f64 {
        match self {
            Self::Neg => -x,
            Self::Sqrt => x.sqrt(),
            Self::Ln => x.ln(),
            Self::Exp => x.exp(),
        }
    }
}

impl Binary {
    /// `Min` and `Max` give the second operand when either is NaN, as x86 does.
    #[inline(always)]
    pub fn apply(self, x: f64, y: f64) -> f64 {
        match self {
            Self::Add => x + y,
            Self::Sub => x - y,
            Self::Mul => x * y,
            Self::Div => x / y,
            Self::Min if x < y => x,
            Self::Max if x > y => x,
            Self::Min | Self::Max => y,
        }
    }
}

impl Op {
    pub fn operands(self) -> SmallVec<[Id; 3]> {
        match self {
            Self::Input(_) | Self::Const(_) => smallvec![],
            Self::Unary(_, a) => smallvec![a],
            Self::Binary(_, a, b) | Self::Pow(a, b) => smallvec![a, b],
            Self::MulAdd { a, b, c, .. } => smallvec![a, b, c],
        }
    }

    pub fn renumbered(self, new: impl Fn(Id) -> Id) -> Self {
        match self {
            Self::Input(_) | Self::Const(_) => self,
            Self::Unary(kind, a) => Self::Unary(kind, new(a)),
            Self::Binary(kind, a, b) => Self::Binary(kind, new(a), new(b)),
            Self::MulAdd { a, b, c, subtract } => Self::MulAdd { a: new(a), b: new(b), c: new(c), subtract },
            Self::Pow(a, b) => Self::Pow(new(a), new(b)),
        }
    }

    fn evaluate(self, value: impl Fn(Id) -> f64, inputs: &[f64]) -> f64 {
        match self {
            Self::Input(index) => inputs[index as usize],
            Self::Const(bits) => f64::from_bits(bits),
            Self::Unary(kind, a) => kind.apply(value(a)),
            Self::Binary(kind, a, b) => kind.apply(value(a), value(b)),
            Self::MulAdd { a, b, c, subtract } => {
                value(a).mul_add(if subtract { -value(b) } else { value(b) }, value(c))
            }
            Self::Pow(a, b) => value(a).powf(value(b)),
        }
    }
}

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

/// Operations in the order in which they were asked for.
pub struct Tape {
    ops: Vec<Op>,
    known: FxHashMap<Op, Id>,
}

impl Default for Tape {
    fn default() -> Self {
        let mut tape = Self { ops: Vec::new(), known: FxHashMap::default() };
        tape.constant(0.0);
        tape.constant(1.0);
        tape
    }
}

impl Tape {
    fn push(&mut self, op: Op) -> Value {
        let operands = op.operands();
        if !operands.is_empty() && operands.iter().all(|&id| matches!(self.ops[id as usize], Op::Const(_))) {
            let folded = op.evaluate(|id| self.ops[id as usize].evaluate(|_| f64::NAN, &[]), &[]);
            return self.constant(folded);
        }
        let id = *self.known.entry(op).or_insert_with(|| {
            self.ops.push(op);
            self.ops.len() as Id - 1
        });
        Value { id, negative: false }
    }

    /// The operation whose result is `value`, sign included.
    fn signed(&mut self, value: Value) -> Id {
        match self.ops[value.id as usize] {
            _ if !value.negative => value.id,
            Op::Const(bits) => self.push(Op::Const((-f64::from_bits(bits)).to_bits())).id,
            _ => self.push(Op::Unary(Unary::Neg, value.id)).id,
        }
    }

    /// The same value, with its sign applied here and now.
    pub fn settled(&mut self, value: Value) -> Value {
        Value { id: self.signed(value), negative: false }
    }

    pub fn input(&mut self, index: usize) -> Value {
        self.push(Op::Input(index as u32))
    }

    pub fn inputs(&mut self, indices: std::ops::Range<usize>) -> Vec<Value> {
        indices.map(|index| self.input(index)).collect()
    }

    pub fn constant(&mut self, value: f64) -> Value {
        self.push(Op::Const(value.abs().to_bits())).flipped(value < 0.0)
    }

    pub fn as_constant(&self, value: Value) -> Option<f64> {
        let Op::Const(bits) = self.ops[value.id as usize] else { return None };
        Some(if value.negative { -f64::from_bits(bits) } else { f64::from_bits(bits) })
    }

    pub fn add(&mut self, a: Value, b: Value) -> Value {
        match (a.negative, b.negative) {
            _ if a.is_zero() => b,
            _ if b.is_zero() => a,
            (false, true) => self.push(Op::Binary(Binary::Sub, a.id, b.id)),
            (true, false) => self.push(Op::Binary(Binary::Sub, b.id, a.id)),
            (both, _) => self.push(Op::Binary(Binary::Add, a.id.min(b.id), a.id.max(b.id))).flipped(both),
        }
    }

    pub fn mul(&mut self, a: Value, b: Value) -> Value {
        let (low, high) = (a.id.min(b.id), a.id.max(b.id));
        let product = match low {
            _ if low == Value::ZERO.id => Value::ZERO,
            _ if low == Value::ONE.id => Value { id: high, negative: false },
            _ => self.push(Op::Binary(Binary::Mul, low, high)),
        };
        product.flipped(a.negative != b.negative)
    }

    /// `a b + c`.
    pub fn mul_add(&mut self, a: Value, b: Value, c: Value) -> Value {
        let constant_product = self.as_constant(a).and(self.as_constant(b)).is_some();
        if a.id.min(b.id) <= Value::ONE.id || c.is_zero() || constant_product {
            let product = self.mul(a, b);
            return self.add(product, c);
        }
        let subtract = (a.negative != b.negative) != c.negative;
        self.push(Op::MulAdd { a: a.id.min(b.id), b: a.id.max(b.id), c: c.id, subtract }).flipped(c.negative)
    }

    pub fn div(&mut self, a: Value, b: Value) -> Value {
        if b.id == Value::ONE.id {
            return a.flipped(b.negative);
        }
        self.push(Op::Binary(Binary::Div, a.id, b.id)).flipped(a.negative != b.negative)
    }

    pub fn min(&mut self, a: Value, b: Value) -> Value {
        let op = Op::Binary(Binary::Min, self.signed(a), self.signed(b));
        self.push(op)
    }

    pub fn max(&mut self, a: Value, b: Value) -> Value {
        let op = Op::Binary(Binary::Max, self.signed(a), self.signed(b));
        self.push(op)
    }

    pub fn pow(&mut self, base: Value, exponent: Value) -> Value {
        let op = Op::Pow(self.signed(base), self.signed(exponent));
        self.push(op)
    }

    pub fn call(&mut self, function: Unary, argument: Value) -> Value {
        let op = Op::Unary(function, self.signed(argument));
        self.push(op)
    }

    /// `a x + y`, component by component.
    pub fn axpy(&mut self, a: Value, x: &[Value], y: &[Value]) -> Vec<Value> {
        x.iter().zip(y).map(|(&x, &y)| self.mul_add(a, x, y)).collect()
    }

    pub fn sum(&mut self, x: &[Value], y: &[Value]) -> Vec<Value> {
        self.axpy(Value::ONE, x, y)
    }

    pub fn scaled(&mut self, a: Value, x: &[Value]) -> Vec<Value> {
        x.iter().map(|&x| self.mul(a, x)).collect()
    }

    pub fn dot(&mut self, x: &[Value], y: &[Value]) -> Value {
        x.iter().zip(y).fold(Value::ZERO, |sum, (&x, &y)| self.mul_add(x, y, sum))
    }

    /// The operations that `outputs` depend on.
    pub fn program(&mut self, outputs: &[Value]) -> Program {
        let outputs: Vec<Id> = outputs.iter().map(|&value| self.signed(value)).collect();
        let mut needed = vec![false; self.ops.len()];
        outputs.iter().for_each(|&id| needed[id as usize] = true);
        for (id, op) in self.ops.iter().enumerate().rev() {
            if needed[id] {
                op.operands().into_iter().for_each(|operand| needed[operand as usize] = true);
            }
        }
        let mut new_id = vec![0; self.ops.len()];
        let mut ops = Vec::new();
        for (id, op) in self.ops.iter().enumerate().filter(|&(id, _)| needed[id]) {
            new_id[id] = ops.len() as Id;
            ops.push(op.renumbered(|operand| new_id[operand as usize]));
        }
        Program { ops, outputs: outputs.iter().map(|&id| new_id[id as usize]).collect() }
    }
}

/// A finished tape, with nothing on it that the outputs do not need.
#[derive(Debug, Clone)]
pub struct Program {
    pub ops: Vec<Op>,
    pub outputs: Vec<Id>,
}

impl Program {
    /// Evaluates in plain f64. `scratch` is kept by the caller to spare an allocation a call.
    pub fn evaluate(&self, inputs: &[f64], scratch: &mut Vec<f64>, outputs: &mut [f64]) {
        scratch.clear();
        for op in &self.ops {
            scratch.push(op.evaluate(|id| scratch[id as usize], inputs));
        }
        outputs.iter_mut().zip(&self.outputs).for_each(|(output, &id)| *output = scratch[id as usize]);
    }

    /// The number of arithmetic operations, a fused one counting once.
    pub fn arithmetic(&self) -> usize {
        self.ops.iter().filter(|op| !matches!(op, Op::Input(_) | Op::Const(_))).count()
    }
}
