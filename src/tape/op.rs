//! The operations that a tape can hold, and what each means in f64.

use super::bernoulli;
use smallvec::{SmallVec, smallvec};
use std::f64::consts::PI;

/// The position of an operation on a tape. It also stands for the operation's result.
pub type Id = u32;

/// Functions of one number. A model file can call those from `Sqrt` to `LnGamma`, and driftgrid's own formulas use the
/// rest.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Unary {
    Neg,
    Sqrt,
    Ln,
    Exp,
    Sin,
    Cos,
    Tanh,
    Atan,
    /// exp(x) - 1. This function and the next are recorded in simpler operations, and never reach a tape.
    Expm1,
    /// ln(1 + x).
    Log1p,
    /// The logarithm of the size of the gamma function. This function and the next take no state, and so never reach a kernel.
    LnGamma,
    /// The derivative of `LnGamma`.
    Digamma,
    /// Rounds down to a whole number.
    Floor,
    /// Heaviside's step: 1 for a positive number, and otherwise 0.
    Step,
    /// The logarithm of a density, or `ABSENT` for a density of 0.
    LnOrAbsent,
    /// x, or 1 if x is 0, or `TINY` if x is nearer 0 than that. Its slope counts as 1 everywhere. It keeps a logarithm or a divisor finite where another factor
    /// makes the whole term 0.
    OrOne,
    /// 1/(1 + exp(-x)). This function and the next three are recorded in simpler operations, and never reach a tape.
    Logistic,
    /// ln(1 + exp(x)).
    Softplus,
    /// x/(exp(x) - 1), which is 1 at 0.
    Bernoulli,
    /// The derivative of `Bernoulli`.
    BernoulliSlope,
    /// Rounds up to a whole number. It serves to derive a member's inputs, and never reaches a kernel.
    Ceil,
}

/// Stands for the logarithm of a density of exactly 0, as does any number less than `ABSENT / 2`.
///
/// Minus infinity would turn differences into NaN. The value -2^40 is a judgement: it is exact in f32, its square does
/// not overflow f32, and it lies far beyond the logarithm of any density that can recover.
pub const ABSENT: f64 = -((1u64 << 40) as f64);

/// Below this, f64 is about to lose digits. It is just within the range that kernels trust.
pub const TINY: f64 = 1e-301;

/// Functions that are computed from the bits of a number.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Bitwise {
    Abs,
    /// 2^-k, where 2^k <= |x| < 2^(k + 1). The argument must be a normal number.
    InversePower,
    /// The binary logarithm of |x|, interpolated linearly between powers of two, and rounded down to 20 bits after
    /// the point. Zero gives the least exponent, and NaN the greatest.
    RoughLog,
    /// The inverse of `RoughLog`. The argument must be an exponent that a normal number can have.
    RoughExp,
}

/// What IEEE 754 adds to the exponent of an f64 before storing it.
const EXPONENT_BIAS: f64 = 1023.0;

/// The high 32 bits of an f64 hold its sign, its 11 bits of exponent, and this many bits of its fraction.
const HIGH_FRACTION_BITS: u32 = 20;

/// The low 32 bits of `x + ROUGH_SHIFT` are the high 32 bits of `RoughExp` of x.
///
/// From 2^32 on, the last bit of an f64 is worth 2^-20. The low bits of the sum therefore hold x plus the exponent's
/// bias, with 20 bits after the point.
pub const ROUGH_SHIFT: f64 = (1u64 << 32) as f64 + EXPONENT_BIAS;

/// Ways of holding a number on a GPU. No conversion changes the value of an f64.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Conversion {
    /// Rounds the number at this point: neither the tape nor a compiler folds, fuses or reassociates through it.
    Opaque,
    /// Rearranges a pair of f32 so that its first word is the rounded sum of the two.
    Renormalized,
    /// Rounds a pair of f32 to a single word. Arithmetic on single words and constants stays in single words.
    Word,
}

/// Functions of two numbers. A comparison gives a condition, which is a number with all its bits set or with none.
/// `And`, `Or` and `AndNot` work bit by bit.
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
    /// `!x & y`: the first operand is the negated one, as on x86.
    AndNot,
}

/// One operation. Its operands are the results of earlier operations.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Op {
    /// The input with this number.
    Input(u32),
    /// A constant, as the bits of an f64, so that operations can be compared and hashed.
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
    /// A long-running sum (first) plus its next term (second). In f32 the sum is compensated.
    Accumulate(Id, Id),
    /// Whether |x| < 2^exponent. The result is false for NaN, on a GPU too.
    Within(Id, i32),
    Select {
        condition: Id,
        yes: Id,
        no: Id,
    },
    /// A base (first) to the power of an exponent (second) that depends on no state.
    Pow(Id, Id),
}

/// The bits of a condition that holds.
pub const TRUE_BITS: u64 = u64::MAX;

/// The mask of the exponent of an f64: 11 bits, above the 52 bits of the fraction.
pub const EXPONENT_BITS: u64 = 0x7ff << 52;

#[inline(always)]
fn condition(holds: bool) -> f64 {
    f64::from_bits(if holds { TRUE_BITS } else { 0 })
}

/// By reflection and by recurrence x is brought to where six terms of the asymptotic series reach round-off.
fn digamma(mut x: f64) -> f64 {
    /// The Bernoulli number of order 2k divided by 2k, from k = 6 down to 1.
    const SERIES: [f64; 6] = [-691.0 / 32760.0, 1.0 / 132.0, -1.0 / 240.0, 1.0 / 252.0, -1.0 / 120.0, 1.0 / 12.0];
    const LARGE: f64 = 12.0;
    if x < 0.0 {
        return digamma(1.0 - x) - PI / (PI * x).tan();
    }
    let mut skipped = 0.0;
    while x < LARGE {
        skipped += 1.0 / x;
        x += 1.0;
    }
    let tail = SERIES.iter().fold(0.0, |sum, coefficient| (sum + coefficient) / (x * x));
    x.ln() - 0.5 / x - tail - skipped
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
            Self::Atan => x.atan(),
            Self::Expm1 => x.exp_m1(),
            Self::Log1p => x.ln_1p(),
            Self::LnGamma => libm::lgamma(x),
            Self::Digamma => digamma(x),
            Self::Floor => x.floor(),
            Self::Step => f64::from(x > 0.0),
            Self::LnOrAbsent if x == 0.0 => ABSENT,
            Self::LnOrAbsent => x.ln(),
            Self::OrOne if x == 0.0 => 1.0,
            Self::OrOne if x.abs() < TINY => TINY,
            Self::OrOne => x,
            Self::Logistic => x.min(0.0).exp() / (1.0 + (-x.abs()).exp()),
            Self::Softplus => x.max(0.0) + (-x.abs()).exp().ln_1p(),
            Self::Bernoulli => bernoulli::value(x),
            Self::BernoulliSlope => bernoulli::slope(x),
            Self::Ceil => x.ceil(),
        }
    }
}

impl Bitwise {
    fn apply(self, x: f64) -> f64 {
        match self {
            Self::Abs => x.abs(),
            Self::InversePower => 1.0 / f64::from_bits(x.to_bits() & EXPONENT_BITS),
            Self::RoughLog => {
                let high_bits = x.abs().to_bits() >> 32;
                high_bits as f64 / f64::from(1 << HIGH_FRACTION_BITS) - EXPONENT_BIAS
            }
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
            Self::MulAdd { a, b, c, .. } => smallvec![a, b, c],
            Self::Select { condition, yes, no } => smallvec![condition, yes, no],
        }
    }

    /// The same operation, with each operand replaced by `new(operand)`.
    pub fn renumbered(self, new: impl Fn(Id) -> Id) -> Self {
        match self {
            Self::Input(_) | Self::Const(_) => self,
            Self::Unary(kind, a) => Self::Unary(kind, new(a)),
            Self::Bitwise(kind, a) => Self::Bitwise(kind, new(a)),
            Self::Convert(kind, a) => Self::Convert(kind, new(a)),
            Self::Binary(kind, a, b) => Self::Binary(kind, new(a), new(b)),
            Self::MulAdd { a, b, c, subtract } => Self::MulAdd { a: new(a), b: new(b), c: new(c), subtract },
            Self::Accumulate(total, term) => Self::Accumulate(new(total), new(term)),
            Self::Within(a, exponent) => Self::Within(new(a), exponent),
            Self::Select { condition, yes, no } => {
                Self::Select { condition: new(condition), yes: new(yes), no: new(no) }
            }
            Self::Pow(base, exponent) => Self::Pow(new(base), new(exponent)),
        }
    }

    /// The result in f64. `value` gives the result of each operand.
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
                let signed_b = if subtract { -value(b) } else { value(b) };
                value(a).mul_add(signed_b, value(c))
            }
            Self::Accumulate(a, b) => value(a) + value(b),
            Self::Within(a, exponent) => condition(value(a).abs() < 2f64.powi(exponent)),
            Self::Select { condition, yes, no } => {
                // A condition that holds has all its bits set, and so the sign bit too.
                let holds = value(condition).is_sign_negative();
                value(if holds { yes } else { no })
            }
            Self::Pow(a, b) => value(a).powf(value(b)),
        }
    }
}
