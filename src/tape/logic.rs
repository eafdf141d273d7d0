//! Comparison and selection. They stand in for branches, which lanes and threads cannot take alone.

use super::{Binary, Id, Op, Tape, Value};

/// A recorded truth value.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Condition(Id);

impl Condition {
    pub const FALSE: Self = Self(Value::ZERO.id);
    pub const TRUE: Self = Self(2);

    /// An input that holds a condition.
    pub fn from_input(input: Value) -> Self {
        Self(input.id)
    }

    pub fn to_output(self) -> Value {
        Value { id: self.0, negative: false }
    }
}

impl Tape {
    fn condition(&self, op: Op) -> Condition {
        Condition(self.push(op).id)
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
            _ => self.condition(Op::Binary(Binary::And, a.0.min(b.0), a.0.max(b.0))),
        }
    }

    pub fn or(&self, a: Condition, b: Condition) -> Condition {
        match (a, b) {
            (Condition::TRUE, _) | (_, Condition::TRUE) => Condition::TRUE,
            (Condition::FALSE, other) | (other, Condition::FALSE) => other,
            _ => self.condition(Op::Binary(Binary::Or, a.0.min(b.0), a.0.max(b.0))),
        }
    }

    /// `a` and not `b`.
    pub fn unless(&self, a: Condition, b: Condition) -> Condition {
        match (a, b) {
            (Condition::FALSE, _) | (_, Condition::TRUE) => Condition::FALSE,
            (_, Condition::FALSE) => a,
            _ => self.condition(Op::Binary(Binary::AndNot, b.0, a.0)),
        }
    }

    pub fn all(&self, conditions: impl IntoIterator<Item = Condition>) -> Condition {
        conditions.into_iter().fold(Condition::TRUE, |all, one| self.and(all, one))
    }

    pub fn any(&self, conditions: impl IntoIterator<Item = Condition>) -> Condition {
        conditions.into_iter().fold(Condition::FALSE, |any, one| self.or(any, one))
    }

    pub fn select(&self, condition: Condition, yes: Value, no: Value) -> Value {
        match condition {
            Condition::FALSE => no,
            _ if condition == Condition::TRUE || yes == no => yes,
            _ => self.push(Op::Select { condition: condition.0, yes: self.signed(yes), no: self.signed(no) }),
        }
    }

    pub fn select_each(&self, condition: Condition, yes: &[Value], no: &[Value]) -> Vec<Value> {
        yes.iter().zip(no).map(|(&yes, &no)| self.select(condition, yes, no)).collect()
    }
}
