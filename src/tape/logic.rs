//! Comparison and selection. They stand in for branches, which a single SIMD lane or GPU thread cannot take alone.

use super::{Binary, Id, Op, TRUE_ID, Tape, Value, ZERO_ID};

/// A recorded truth value.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Condition {
    id: Id,
}

impl Condition {
    /// A false condition has no bit set, and so is the same constant as the number 0.
    pub const FALSE: Self = Self { id: ZERO_ID };
    pub const TRUE: Self = Self { id: TRUE_ID };

    /// Reads an input that holds the bits of a condition.
    pub fn from_input(input: Value) -> Self {
        Self { id: input.id }
    }

    /// The condition's bits as a value, which a program can give out.
    pub fn to_output(self) -> Value {
        Value::of(self.id)
    }
}

impl Tape {
    fn condition(&self, op: Op) -> Condition {
        Condition { id: self.push(op).id }
    }

    pub fn less(&self, a: Value, b: Value) -> Condition {
        self.condition(Op::Binary(Binary::Less, self.signed(a), self.signed(b)))
    }

    pub fn at_most(&self, a: Value, b: Value) -> Condition {
        self.condition(Op::Binary(Binary::AtMost, self.signed(a), self.signed(b)))
    }

    pub fn equal(&self, a: Value, b: Value) -> Condition {
        self.condition(Op::Binary(Binary::Equal, self.signed(a), self.signed(b)))
    }

    /// Whether |x| < 2^`exponent`. Only this comparison can be trusted with NaN on a GPU.
    pub fn within(&self, x: Value, exponent: i32) -> Condition {
        self.condition(Op::Within(x.id, exponent))
    }

    pub fn and(&self, a: Condition, b: Condition) -> Condition {
        match (a, b) {
            (Condition::FALSE, _) | (_, Condition::FALSE) => Condition::FALSE,
            (Condition::TRUE, other) | (other, Condition::TRUE) => other,
            _ => self.condition(Op::Binary(Binary::And, a.id.min(b.id), a.id.max(b.id))),
        }
    }

    pub fn or(&self, a: Condition, b: Condition) -> Condition {
        match (a, b) {
            (Condition::TRUE, _) | (_, Condition::TRUE) => Condition::TRUE,
            (Condition::FALSE, other) | (other, Condition::FALSE) => other,
            _ => self.condition(Op::Binary(Binary::Or, a.id.min(b.id), a.id.max(b.id))),
        }
    }

    /// `a` and not `b`.
    pub fn unless(&self, a: Condition, b: Condition) -> Condition {
        match (a, b) {
            (Condition::FALSE, _) | (_, Condition::TRUE) => Condition::FALSE,
            (_, Condition::FALSE) => a,
            _ => self.condition(Op::Binary(Binary::AndNot, b.id, a.id)),
        }
    }

    pub fn all(&self, conditions: impl IntoIterator<Item = Condition>) -> Condition {
        conditions.into_iter().fold(Condition::TRUE, |all, one| self.and(all, one))
    }

    pub fn any(&self, conditions: impl IntoIterator<Item = Condition>) -> Condition {
        conditions.into_iter().fold(Condition::FALSE, |any, one| self.or(any, one))
    }

    /// `yes` where the condition holds, and otherwise `no`. Both are computed.
    pub fn select(&self, condition: Condition, yes: Value, no: Value) -> Value {
        match condition {
            Condition::FALSE => no,
            Condition::TRUE => yes,
            _ if yes == no => yes,
            _ => self.push(Op::Select { condition: condition.id, yes: self.signed(yes), no: self.signed(no) }),
        }
    }

    /// `select`, component by component.
    pub fn select_each(&self, condition: Condition, yes: &[Value], no: &[Value]) -> Vec<Value> {
        yes.iter().zip(no).map(|(&yes, &no)| self.select(condition, yes, no)).collect()
    }
}
