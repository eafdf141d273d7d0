//! The operations that a tape can hold, and what each means in f64.

use smallvec::{SmallVec, smallvec};

/// The place of an operation on a tape, standing for its result.
pub type Id = u32;

/// The functions that a model can call.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Unary {
    Neg,
    Sqrt,
    Ln,
    Exp,
    Sin,
    Cos,
    Tanh,
    /// The rest are for driftgrid's own formulas. This one is 1 over 0, and else 0.
    Step,
    /// The logarithm of a density, which is `ABSENT` for 0.
    LnOrAbsent,
    /// Only the host evaluates it.
    Ceil,
}

/// What stands for the logarithm of a density of exactly 0. So does any number under half of it.
pub const ABSENT: f64 = -((1u64 << 40) as f64);

/// Functions of a number's bits.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Bitwise {
    Abs,
    /// One over the power of two at or under the size of a normal number.
    InversePower,
    /// The binary logarithm of the size, in straight lines from each power of two to the next, and
    /// rounded down to 20 bits after the point. Zero gives the least exponent, and NaN the greatest.
    RoughLog,
    /// Its inverse, for an exponent that a normal number can have.
    RoughExp,
}

/// Adding this to a number of 20 bits after the point leaves it in the low bits, with an exponent's bias.
pub const ROUGH_SHIFT: f64 = (1u64 << 32) as f64 + 1023.0;

/// Ways of keeping a number on a GPU. None changes an f64.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Conversion {
    /// Rounded here and now: neither the tape nor a compiler folds, fuses or reassociates through it.
    Opaque,
    /// A pair of f32 whose first word is the rounded sum.
    Renormalized,
    /// One word of a pair. Arithmetic on single words and constants stays in single words.
    Word,
}

/// A condition is a number with all bits set, or with none.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Binary {
    Add,
    Sub,
    Mul,
    Div,
    Min,
    Max,
    Less,
    AtMost,
    Equal,
    And,
    Or,
    /// Not the first, and the second.
    AndNot,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Op {
    Input(u32),
    /// The bits of an f64.
    Const(u64),
    Unary(Unary, Id),
    Bitwise(Bitwise, Id),
    Convert(Conversion, Id),
    Binary(Binary, Id, Id),
    /// `c + a b`, or `c - a b` if `subtract`, in one rounding.
    MulAdd {
        a: Id,
        b: Id,
        c: Id,
        subtract: bool,
    },
    /// A long running sum and its next term. In f32 the sum is compensated.
    Accumulate(Id, Id),
    /// Whether the size is under 2 to this power. It is false for NaN, on a GPU too.
    Within(Id, i32),
    Select {
        condition: Id,
        yes: Id,
        no: Id,
    },
    /// A power whose exponent depends on no state.
    Pow(Id, Id),
}

pub const TRUE_BITS: u64 = u64::MAX;
pub const EXPONENT_BITS: u64 = 0x7ff << 52;

#[inline(always)]
fn condition(holds: bool) -> f64 {
    f64::from_bits(if holds { TRUE_BITS } else { 0 })
}

impl Unary {
    pub fn apply(self, x: f64) -> f64 {
        match self {
            Self::Neg => -x,
            Self::Sqrt => x.sqrt(),
            Self::Ln => x.ln(),
            Self::Exp => x.exp(),
            Self::Sin => x.sin(),
            Self::Cos => x.cos(),
            Self::Tanh => x.tanh(),
            Self::Step => f64::from(x > 0.0),
            Self::LnOrAbsent if x == 0.0 => ABSENT,
            Self::LnOrAbsent => x.ln(),
            Self::Ceil => x.ceil(),
        }
    }
}

impl Bitwise {
    fn apply(self, x: f64) -> f64 {
        match self {
            Self::Abs => x.abs(),
            Self::InversePower => 1.0 / f64::from_bits(x.to_bits() & EXPONENT_BITS),
            Self::RoughLog => (x.abs().to_bits() >> 32) as f64 / f64::from(1 << 20) - 1023.0,
            Self::RoughExp => f64::from_bits((x + ROUGH_SHIFT).to_bits() << 32),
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
            Self::Less => condition(x < y),
            Self::AtMost => condition(x <= y),
            Self::Equal => condition(x == y),
            Self::And => f64::from_bits(x.to_bits() & y.to_bits()),
            Self::Or => f64::from_bits(x.to_bits() | y.to_bits()),
            Self::AndNot => f64::from_bits(!x.to_bits() & y.to_bits()),
        }
    }
}

impl Op {
    pub fn operands(self) -> SmallVec<[Id; 3]> {
        match self {
            Self::Input(_) | Self::Const(_) => smallvec![],
            Self::Unary(_, a) | Self::Bitwise(_, a) | Self::Convert(_, a) | Self::Within(a, _) => smallvec![a],
            Self::Binary(_, a, b) | Self::Accumulate(a, b) | Self::Pow(a, b) => smallvec![a, b],
            Self::MulAdd { a, b, c, .. } | Self::Select { condition: a, yes: b, no: c } => smallvec![a, b, c],
        }
    }

    pub fn renumbered(mut self, new: impl Fn(Id) -> Id) -> Self {
        match &mut self {
            Self::Input(_) | Self::Const(_) => {}
            Self::Unary(_, a) | Self::Bitwise(_, a) | Self::Convert(_, a) | Self::Within(a, _) => *a = new(*a),
            Self::Binary(_, a, b) | Self::Accumulate(a, b) | Self::Pow(a, b) => (*a, *b) = (new(*a), new(*b)),
            Self::MulAdd { a, b, c, .. } | Self::Select { condition: a, yes: b, no: c } => {
                (*a, *b, *c) = (new(*a), new(*b), new(*c));
            }
        }
        self
    }

    #[inline]
    pub(super) fn evaluate(self, value: impl Fn(Id) -> f64, inputs: &[f64]) -> f64 {
        match self {
            Self::Input(index) => inputs[index as usize],
            Self::Const(bits) => f64::from_bits(bits),
            Self::Unary(kind, a) => kind.apply(value(a)),
            Self::Bitwise(kind, a) => kind.apply(value(a)),
            Self::Convert(_, a) => value(a),
            Self::Binary(kind, a, b) => kind.apply(value(a), value(b)),
            Self::MulAdd { a, b, c, subtract } => {
                value(a).mul_add(if subtract { -value(b) } else { value(b) }, value(c))
            }
            Self::Accumulate(a, b) => value(a) + value(b),
            Self::Within(a, exponent) => condition(value(a).abs() < 2f64.powi(exponent)),
            Self::Select { condition, yes, no } => value(if value(condition).is_sign_negative() { yes } else { no }),
            Self::Pow(a, b) => value(a).powf(value(b)),
        }
    }
}
