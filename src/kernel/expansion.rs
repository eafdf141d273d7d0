//! A recorded formula as a power series, given the series of its states.
//!
//! Order 0 is the formula's value, order 1 is a derivative, and the higher orders give Taylor's method. The recurrences are
//! those of Jorba and Zou (2005). Counterpart: `reference/expansion.rs`.

use super::functions::Functions;
use crate::method::control::OUTGROWN;
use crate::tape::{Binary, Condition, Id, Op, Program, Unary, Value};
use smallvec::SmallVec;

/// The series of every operation of a program, up to the newest order.
pub struct Expansion<'a> {
    f: Functions<'a>,
    program: &'a Program,
    /// For each order, the term of each operation.
    terms: Vec<Vec<Value>>,
    /// For each order, the term of each operation's derivative by its argument. Only a sine, a cosine and a hyperbolic
    /// tangent need one. An arc tangent has the reciprocal of its derivative here, and the others have 0.
    slopes: Vec<Vec<Value>>,
    /// Whether order 1 holds derivatives in some direction, and not the first terms of a series in time.
    is_derivative: bool,
    /// Whether every operation has a value that keeps its digits, apart from those in branches that are not taken.
    pub defined: Condition,
}

/// The terms of order 0 of one operation.
struct FirstTerm {
    value: Value,
    /// See `Expansion::slopes`.
    slope: Value,
    defined: Condition,
}

impl FirstTerm {
    fn everywhere(value: Value) -> Self {
        Self { value, slope: Value::ZERO, defined: Condition::TRUE }
    }

    fn in_domain((value, defined): (Value, Condition)) -> Self {
        Self { value, slope: Value::ZERO, defined }
    }

    /// Records an operation, where `values` are those of the operations before it.
    fn of(f: Functions, op: Op, inputs: &[Value], values: &[Value]) -> Self {
        let x = |id: Id| values[id as usize];
        match op {
            Op::Input(input) => Self::everywhere(inputs[input as usize]),
            Op::Const(bits) => {
                let number = f64::from_bits(bits);
                let keeps_digits = number.is_finite() && f.target.range().hold(number);
                Self::in_domain((f.constant(number), if keeps_digits { Condition::TRUE } else { Condition::FALSE }))
            }
            Op::Convert(conversion, a) => Self::everywhere(f.convert(conversion, x(a))),
            Op::Binary(Binary::Add, a, b) => Self::everywhere(f.add(x(a), x(b))),
            // In df64 a difference keeps its digits in further arithmetic only if it is renormalized.
            Op::Binary(Binary::Sub, a, b) => Self::everywhere(f.renormalized(f.sub(x(a), x(b)))),
            Op::Binary(Binary::Mul, a, b) => Self::everywhere(f.mul(x(a), x(b))),
            Op::Binary(Binary::Div, a, b) => Self::in_domain((f.div(x(a), x(b)), f.can_divide_by(x(b)))),
            Op::MulAdd { a, b, c, subtract: false } => Self::everywhere(f.mul_add(x(a), x(b), x(c))),
            Op::MulAdd { a, b, c, subtract: true } => Self::everywhere(f.renormalized(f.mul_add(-x(a), x(b), x(c)))),
            Op::Pow(a, b) => Self::in_domain(f.pow(x(a), x(b))),
            Op::Unary(Unary::Neg, a) => Self::everywhere(-x(a)),
            Op::Unary(Unary::Step, a) => Self::everywhere(f.step(x(a))),
            Op::Unary(Unary::OrOne, a) => Self::everywhere(f.or_one(x(a))),
            Op::Unary(Unary::Sqrt, a) => Self::in_domain(f.sqrt(x(a))),
            Op::Unary(Unary::Ln, a) => Self::in_domain(f.ln(x(a))),
            Op::Unary(Unary::LnOrAbsent, a) => Self::in_domain(f.ln_or_absent(x(a))),
            Op::Unary(Unary::Exp, a) => Self::in_domain(f.exp(x(a))),
            Op::Unary(Unary::Sin, a) => {
                let ([sin, cos], defined) = f.sin_cos(x(a));
                Self { value: sin, slope: cos, defined }
            }
            Op::Unary(Unary::Cos, a) => {
                let ([sin, cos], defined) = f.sin_cos(x(a));
                Self { value: cos, slope: -sin, defined }
            }
            Op::Unary(Unary::Tanh, a) => {
                let (tanh, defined) = f.tanh(x(a));
                Self { value: tanh, slope: f.mul_add(-tanh, tanh, Value::ONE), defined }
            }
            Op::Unary(Unary::Atan, a) => {
                let ([angle, one_plus_square], defined) = f.atan(x(a));
                Self { value: angle, slope: one_plus_square, defined }
            }
            Op::Unary(Unary::Floor, a) => Self::in_domain(f.floor(x(a))),
            Op::Binary(Binary::Less, a, b) => Self::everywhere(f.less(f.word(x(a)), f.word(x(b))).to_output()),
            Op::Select { condition, yes, no } => {
                Self::everywhere(f.select(Condition::from_input(x(condition)), x(yes), x(no)))
            }
            _ => unreachable!("no formula holds {op:?}"),
        }
    }
}

/// For each operation, whether the outputs need it whichever branches are taken.
fn always_needed(program: &Program) -> Vec<bool> {
    let mut is_needed = vec![false; program.ops.len()];
    for &output in &program.outputs {
        is_needed[output as usize] = true;
    }
    for (id, &op) in program.ops.iter().enumerate().rev() {
        match op {
            _ if !is_needed[id] => {}
            Op::Select { condition, .. } => is_needed[condition as usize] = true,
            _ => op.operands().into_iter().for_each(|operand| is_needed[operand as usize] = true),
        }
    }
    is_needed
}

impl<'a> Expansion<'a> {
    /// Records order 0. The program's inputs are the states `u`, and then the member's inputs `given`.
    pub fn new(f: Functions<'a>, program: &'a Program, u: &[Value], given: &[Value]) -> Self {
        let inputs = [u, given].concat();
        let mut values = Vec::new();
        let mut slopes = Vec::new();
        let mut defined = Condition::TRUE;
        // For each operation within a branch, whether it has a value. The others go into `defined` at once.
        let mut in_branch: Vec<Condition> = Vec::new();
        for (&op, is_always_needed) in program.ops.iter().zip(always_needed(program)) {
            let term = FirstTerm::of(f, op, &inputs, &values);
            let has_value = |id: Id| in_branch[id as usize];
            let operands_have_values = match op {
                Op::Select { condition, yes, no } => {
                    let holds = Condition::from_input(values[condition as usize]);
                    let in_taken = match (has_value(yes), has_value(no)) {
                        (yes, no) if yes == no => yes,
                        (yes, no) => f.or(f.and(holds, yes), f.unless(no, holds)),
                    };
                    f.and(has_value(condition), in_taken)
                }
                _ => f.all(op.operands().into_iter().map(has_value)),
            };
            let is_defined = f.and(term.defined, operands_have_values);
            if is_always_needed {
                defined = f.and(defined, is_defined);
            }
            in_branch.push(if is_always_needed { Condition::TRUE } else { is_defined });
            values.push(term.value);
            slopes.push(term.slope);
        }
        Self { f, program, terms: vec![values], slopes: vec![slopes], is_derivative: false, defined }
    }

    fn newest_order(&self) -> usize {
        self.terms.len() - 1
    }

    /// The outputs' terms of the newest order.
    pub fn outputs(&self) -> Vec<Value> {
        let newest = &self.terms[self.newest_order()];
        self.program.outputs.iter().map(|&id| newest[id as usize]).collect()
    }

    /// The outputs' derivatives in this direction. The orders beyond 0 that were known before are forgotten.
    pub fn along(&mut self, direction: &[Value]) -> Vec<Value> {
        self.terms.truncate(1);
        self.slopes.truncate(1);
        self.is_derivative = true;
        self.extend(direction)
    }

    /// A first-order bound on the error of each output's value, as a word. The states are off by `state_errors`, and each
    /// operation that depends on a state adds a rounding. Counterpart: `Expr::round_off_from`.
    pub fn errors(&self, state_errors: &[Value]) -> Vec<Value> {
        let f = self.f;
        let epsilon = f.constant(f.target.precision().epsilon());
        let mut errors = Vec::new();
        for (id, &op) in self.program.ops.iter().enumerate() {
            let is_state = matches!(op, Op::Input(input) if (input as usize) < state_errors.len());
            let inherited = match op {
                Op::Input(input) if is_state => state_errors[input as usize],
                _ => self.inherited_error(op, id as Id, &errors),
            };
            let is_exact = inherited.is_zero() && !is_state;
            errors.push(if is_exact { inherited } else { f.mul_add(epsilon, self.size(id as Id), inherited) });
        }
        self.program.outputs.iter().map(|&id| errors[id as usize]).collect()
    }

    /// A bound on the error of each output's value that comes from operations whose results are too small for the range.
    pub fn errors_of_underflow(&self) -> Vec<Value> {
        let f = self.f;
        let least = f.constant(f.target.range().least());
        let is_nonzero = |id: Id| f.less(Value::ZERO, self.size(id));
        let mut errors = Vec::new();
        for (id, &op) in self.program.ops.iter().enumerate() {
            let is_truly_nonzero = match op {
                Op::Unary(Unary::Exp, _) => Condition::TRUE,
                Op::Pow(a, _) | Op::Binary(Binary::Div, a, _) => is_nonzero(a),
                Op::Binary(Binary::Mul, a, b) => f.and(is_nonzero(a), is_nonzero(b)),
                _ => Condition::FALSE,
            };
            let has_underflowed = f.and(is_truly_nonzero, f.less(self.size(id as Id), least));
            errors.push(
                f.add(self.inherited_error(op, id as Id, &errors), f.select(has_underflowed, least, Value::ZERO)),
            );
        }
        self.program.outputs.iter().map(|&id| errors[id as usize]).collect()
    }

    fn size(&self, id: Id) -> Value {
        self.f.abs(self.f.word(self.terms[0][id as usize]))
    }

    /// What the `errors` of the operations before it do to `op`, which is the operation `own` of the program.
    fn inherited_error(&self, op: Op, own: Id, errors: &[Value]) -> Value {
        let f = self.f;
        let error = |id: Id| errors[id as usize];
        let size = |id: Id| self.size(id);
        let of_product = |a: Id, b: Id, base: Value| f.mul_add(size(a), error(b), f.mul_add(size(b), error(a), base));
        let divided = |x: Value, id: Id| f.mul(x, f.abs(f.word(f.inverse_or_zero(self.terms[0][id as usize]))));
        match op {
            Op::Convert(_, a) | Op::Unary(Unary::Neg | Unary::OrOne, a) => error(a),
            Op::Binary(Binary::Add | Binary::Sub, a, b) => f.add(error(a), error(b)),
            Op::Binary(Binary::Mul, a, b) => of_product(a, b, Value::ZERO),
            Op::MulAdd { a, b, c, .. } => of_product(a, b, error(c)),
            Op::Binary(Binary::Div, a, b) => divided(f.mul_add(size(own), error(b), error(a)), b),
            Op::Unary(Unary::Sqrt, a) => divided(f.mul(f.constant(0.5), error(a)), own),
            Op::Unary(Unary::Ln, a) => divided(error(a), a),
            Op::Pow(a, p) => f.mul(f.mul(size(p), size(own)), divided(error(a), a)),
            Op::Unary(Unary::Exp, a) => f.mul(size(own), error(a)),
            Op::Unary(Unary::Sin | Unary::Cos | Unary::Tanh, a) => {
                f.mul(f.abs(f.word(self.slopes[0][own as usize])), error(a))
            }
            Op::Unary(Unary::Atan, a) => f.div(error(a), f.word(self.slopes[0][own as usize])),
            Op::Select { condition, yes, no } => self.chosen(condition, error(yes), error(no)),
            _ => Value::ZERO,
        }
    }

    /// A branch is chosen by its test's term of order 0, and so stays the same within a step.
    fn chosen(&self, condition: Id, yes: Value, no: Value) -> Value {
        self.f.select(Condition::from_input(self.terms[0][condition as usize]), yes, no)
    }

    /// Adds an order, given the states' terms of that order, and returns the outputs' terms.
    pub fn extend(&mut self, states: &[Value]) -> Vec<Value> {
        let operations = self.program.ops.len();
        self.terms.push(vec![Value::ZERO; operations]);
        self.slopes.push(vec![Value::ZERO; operations]);
        let k = self.newest_order();
        for (id, &op) in self.program.ops.iter().enumerate() {
            self.terms[k][id] = self.newest_term(op, id as Id, states);
            self.slopes[k][id] = match op {
                // The second derivative of a sine or a cosine is minus the function itself.
                Op::Unary(Unary::Sin | Unary::Cos, a) => -self.chain(a, |order| self.terms[order][id]),
                // tanh' = 1 - tanh².
                Op::Unary(Unary::Tanh, _) => -self.square(id as Id, 0),
                Op::Unary(Unary::Atan, a) => self.square(a, 0),
                _ => Value::ZERO,
            };
        }
        self.outputs()
    }

    /// `base` plus the sum of left(i) right(k - i), where i runs through `orders` and k is the newest order.
    ///
    /// The products of the newest terms come last, so that the sum can begin before those terms are ready.
    fn convolve(
        &self,
        orders: impl Iterator<Item = usize>,
        left: impl Fn(usize) -> Value,
        right: impl Fn(usize) -> Value,
        base: Value,
    ) -> Value {
        let k = self.newest_order();
        let is_present = |&i: &usize| !right(k - i).is_zero() && !left(i).is_zero();
        let higher_order = |&i: &usize| i.max(k - i);
        let mut orders: SmallVec<[usize; 32]> = orders.filter(is_present).collect();
        orders.sort_by_key(higher_order);
        let (older, newest) = orders.split_at(orders.partition_point(|i| higher_order(i) < k));

        let add_product = |sum: Value, &i: &usize| self.f.mul_add(left(i), right(k - i), sum);
        let sum_of_older = older.iter().fold(Value::ZERO, add_product);
        newest.iter().fold(self.f.add(base, sum_of_older), add_product)
    }

    /// The newest term of an operation's square, without the products that have a factor of an order less than `least`.
    fn square(&self, id: Id, least: usize) -> Value {
        let k = self.newest_order();
        let x = |order: usize| self.terms[order][id as usize];
        // Each product occurs twice, except the one in the middle.
        let middle = if k.is_multiple_of(2) { self.f.mul(x(k / 2), x(k / 2)) } else { Value::ZERO };
        self.f.mul_add(self.f.constant(2.0), self.convolve(least..k.div_ceil(2), x, x, Value::ZERO), middle)
    }

    /// An operation's term times its order. For a series a(t), that is the term of this order in t a'(t).
    fn weighted(&self, id: Id, order: usize) -> Value {
        self.f.mul(self.f.constant(order as f64), self.terms[order][id as usize])
    }

    /// The chain rule: the newest term of a function of the operation `a`, from the terms of the function's `slope`.
    fn chain(&self, a: Id, slope: impl Fn(usize) -> Value) -> Value {
        let k = self.newest_order();
        let per_order = self.f.constant(1.0 / k as f64);
        self.f.mul(per_order, self.convolve(1..=k, |i| self.weighted(a, i), slope, Value::ZERO))
    }

    /// `factor`, or 0 if the operation `a` is the argument of a function that it has `OUTGROWN`.
    fn unless_outgrown(&self, a: Id, factor: Value) -> Value {
        if self.is_derivative {
            return factor;
        }
        let f = self.f;
        let first_term = f.abs(f.word(self.terms[1][a as usize]));
        f.select(f.less(f.mul(f.constant(OUTGROWN), self.size(a)), first_term), Value::ZERO, factor)
    }

    /// The newest term of `op`, which is the operation `own` of the program. The comments call its series c.
    fn newest_term(&self, op: Op, own: Id, states: &[Value]) -> Value {
        let f = self.f;
        let k = self.newest_order();
        let series = |id: Id| move |order: usize| self.terms[order][id as usize];
        let first = |id: Id| self.terms[0][id as usize];
        let newest = |id: Id| self.terms[k][id as usize];
        let product = |a: Id, b: Id, base: Value| {
            if a == b { f.add(base, self.square(a, 0)) } else { self.convolve(0..=k, series(a), series(b), base) }
        };
        let per_order = || f.constant(1.0 / k as f64);
        match op {
            // The member's own inputs are constant in time.
            Op::Input(input) => states.get(input as usize).copied().unwrap_or(Value::ZERO),
            Op::Convert(_, a) | Op::Unary(Unary::OrOne, a) => newest(a),
            Op::Unary(Unary::Neg, a) => -newest(a),
            Op::Binary(Binary::Add, a, b) => f.add(newest(a), newest(b)),
            Op::Binary(Binary::Sub, a, b) => f.sub(newest(a), newest(b)),
            Op::Binary(Binary::Mul, a, b) => product(a, b, Value::ZERO),
            Op::MulAdd { a, b, c, subtract: false } => product(a, b, newest(c)),
            Op::MulAdd { a, b, c, subtract: true } => -product(a, b, -newest(c)),
            // From b c = a.
            Op::Binary(Binary::Div, a, b) => {
                let inverse = f.div(Value::ONE, first(b));
                f.mul(inverse, -self.convolve(1..=k, series(b), series(own), -newest(a)))
            }
            // From c c = a.
            Op::Unary(Unary::Sqrt, a) => {
                let half_inverse = f.mul(f.constant(0.5), self.unless_outgrown(a, f.inverse_or_zero(first(own))));
                f.mul(half_inverse, f.sub(newest(a), self.square(own, 1)))
            }
            // From a c' = a'.
            Op::Unary(Unary::Ln, a) => {
                let known = self.convolve(1..k, |i| self.weighted(own, i), series(a), Value::ZERO);
                let inverse = self.unless_outgrown(a, f.div(Value::ONE, first(a)));
                f.mul(inverse, f.mul_add(-per_order(), known, newest(a)))
            }
            // From a c' = p a' c.
            Op::Pow(a, p) => {
                // The base's terms are divided by the base first. Their products with the power's terms could underflow.
                let inverse = self.unless_outgrown(a, f.inverse_or_zero(first(a)));
                let relative = |order: usize| f.mul(inverse, series(a)(order));
                let weighted = |order: usize| f.mul(f.constant(order as f64), relative(order));
                let right_side = self.convolve(1..=k, weighted, series(own), Value::ZERO);
                let known = self.convolve(1..k, |i| self.weighted(own, i), relative, Value::ZERO);
                let term = f.mul(per_order(), f.mul_add(first(p), right_side, -known));
                // At a base of 0 that is 0, which is wrong for an exponent that happens to be 1.
                f.select(f.equal(first(p), Value::ONE), newest(a), term)
            }
            Op::Unary(Unary::Exp, a) => self.chain(a, series(own)),
            Op::Unary(Unary::Sin | Unary::Cos | Unary::Tanh, a) => {
                self.chain(a, |order| self.slopes[order][own as usize])
            }
            // From (1 + a²) c' = a'.
            Op::Unary(Unary::Atan, a) => {
                let one_plus_square = |order: usize| self.slopes[order][own as usize];
                let known = self.convolve(1..k, |i| self.weighted(own, i), one_plus_square, Value::ZERO);
                f.mul(f.div(Value::ONE, one_plus_square(0)), f.mul_add(-per_order(), known, newest(a)))
            }
            Op::Select { condition, yes, no } => self.chosen(condition, newest(yes), newest(no)),
            // The other operations are taken for constant within a step.
            _ => Value::ZERO,
        }
    }
}
