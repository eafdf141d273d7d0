//! A model's field, its Jacobian and the linear solve of Kahan's step, recorded as straight-line code.
//! Counterparts: `reference/field.rs` and `reference/linear.rs`.

use super::{
    expansion::Expansion,
    functions::Functions,
    quadratic::{Quadratic, unit_vector},
    target::Target,
};
use crate::{
    model::{Field, Operations, System, nonlinear_operations},
    tape::{Condition, Op, Program, Tape, Unary, Value},
};
use std::sync::{Arc, OnceLock};

/// A kernel does not trust a solve with a pivot of this size or less. Either a pole of the step is near, or elimination
/// without pivoting would lose digits: each such pivot can cost six bits.
pub const SMALLEST_PIVOT: f64 = 1.0 / 64.0;

/// How a solve divides by its pivots.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Pivots {
    Bare,
    /// Each pivot is first raised to `SMALLEST_PIVOT`. A GPU must not divide by zero, even if the result is thrown away.
    Guarded,
}

impl Pivots {
    /// The reciprocal of a pivot that may be negative.
    pub fn inverse_of_signed(self, f: Functions, pivot: Value) -> Value {
        let is_trusted = f.less(f.constant(SMALLEST_PIVOT), f.abs(f.word(pivot)));
        let divisor = if self == Self::Bare { pivot } else { f.select(is_trusted, pivot, Value::ONE) };
        f.div(Value::ONE, divisor)
    }

    pub fn divide(self, tape: &Tape, dividend: Value, pivot: Value) -> Value {
        let divisor = match self {
            Self::Bare => pivot,
            Self::Guarded => tape.max(pivot, tape.constant(SMALLEST_PIVOT)),
        };
        tape.div(dividend, divisor)
    }
}

pub enum Equations {
    Quadratic(Quadratic),
    /// Any other field. The program's inputs are the states, and then the member's inputs.
    Smooth(Program),
}

/// A model's equations, ready to be recorded at any state.
pub struct Algebra {
    pub equations: Equations,
    target: Target,
    /// The unknowns, in the order in which they are eliminated.
    order: Vec<usize>,
    /// How many inputs a member has.
    given_width: usize,
    /// On the CPU this is `System::operations`, so that all kernels and estimates of a system share one count.
    operations: Arc<OnceLock<Operations>>,
}

/// f'(u), in the form from which `Algebra::matrix_row` makes rows.
pub struct Jacobian<'a> {
    u: &'a [Value],
    given: &'a [Value],
    /// The brackets of a quadratic field. For any other field, the whole matrix, column by column.
    pub parts: Vec<Value>,
    /// Whether the field has a value at u.
    defined: Condition,
}

impl Algebra {
    /// The algebra in f64, for a caller that only counts its operations.
    pub fn new(system: &System) -> Self {
        Self::on(system, Target::Cpu)
    }

    pub fn on(system: &System, target: Target) -> Self {
        let equations = match &system.field {
            Field::Quadratic(rows) => Equations::Quadratic(Quadratic::new(rows)),
            Field::Smooth(equations) => Equations::Smooth(system.program(equations, true)),
        };
        let operations = if target.is_gpu() { Arc::default() } else { system.operations.clone() };
        Self { equations, target, order: system.elimination_order(), given_width: system.input_width(), operations }
    }

    pub fn quadratic(&self) -> Option<&Quadratic> {
        match &self.equations {
            Equations::Quadratic(quadratic) => Some(quadratic),
            Equations::Smooth(_) => None,
        }
    }

    /// The unknowns, in the order in which they are eliminated.
    pub fn order(&self) -> &[usize] {
        &self.order
    }

    pub fn operations(&self) -> Operations {
        *self.operations.get_or_init(|| self.count_operations())
    }

    /// Records the field and the solve once, and counts their operations.
    fn count_operations(&self) -> Operations {
        let n = self.order.len();
        let tape = Tape::default();
        let u = tape.inputs(0..n);
        let given = tape.inputs(n..n + self.given_width);
        // Any length will do that the tape does not fold away, as it does 0 and 1.
        let h = tape.constant(0.1);

        let (slope, _) = self.field(&tape, &u, &given);
        let field = tape.program(&slope);
        let (solution, _) = self.solve(&tape, &u, h, &slope, &given, Pivots::Bare);
        let field_and_solve = tape.program(&[slope, solution].concat());
        // Finding the smallest pivot takes an operation for each unknown, and one for the determinant of the last two.
        let pivot_tests = n + usize::from(n > 1);
        let (for_each_order, products) = match &self.equations {
            Equations::Quadratic(quadratic) => {
                (field.arithmetic(), quadratic.groups().iter().filter(|group| group.has_linear_terms()).count())
            }
            Equations::Smooth(program) => (program.arithmetic(), nonlinear_operations(program, n)),
        };
        Operations {
            for_each_order,
            products,
            field: field.arithmetic(),
            solve: field_and_solve.arithmetic() - field.arithmetic() + pivot_tests,
            calls_exp_or_ln: field.ops.iter().any(|op| matches!(op, Op::Unary(Unary::Exp | Unary::Ln, _))),
        }
    }

    /// f(u), and whether it has a value. `given` holds the member's inputs.
    pub fn field(&self, tape: &Tape, u: &[Value], given: &[Value]) -> (Vec<Value>, Condition) {
        match &self.equations {
            Equations::Quadratic(quadratic) => (quadratic.field(tape, u, given), Condition::TRUE),
            Equations::Smooth(program) => {
                let expansion = Expansion::new(Functions { tape, target: self.target }, program, u, given);
                (expansion.outputs(), expansion.defined)
            }
        }
    }

    pub fn jacobian<'a>(&self, tape: &Tape, u: &'a [Value], given: &'a [Value]) -> Jacobian<'a> {
        match &self.equations {
            Equations::Quadratic(quadratic) => {
                Jacobian { u, given, parts: quadratic.brackets(tape, u, given), defined: Condition::TRUE }
            }
            Equations::Smooth(program) => {
                let mut expansion = Expansion::new(Functions { tape, target: self.target }, program, u, given);
                let columns = (0..u.len()).flat_map(|j| expansion.along(&unit_vector(j, u.len()))).collect();
                Jacobian { u, given, parts: columns, defined: expansion.defined }
            }
        }
    }

    /// The derivative of one state's rate by each state.
    pub fn gradient(&self, tape: &Tape, state: usize, jacobian: &Jacobian) -> Vec<Value> {
        let Jacobian { u, given, parts, .. } = jacobian;
        match &self.equations {
            Equations::Quadratic(quadratic) => quadratic.gradient(tape, state, u, parts, given),
            Equations::Smooth(_) => parts.chunks(u.len()).map(|column| column[state]).collect(),
        }
    }

    /// A bound on the round-off in each component of f(u), as a word.
    pub fn round_off(&self, tape: &Tape, u: &[Value], given: &[Value]) -> Vec<Value> {
        let f = Functions { tape, target: self.target };
        match &self.equations {
            Equations::Quadratic(quadratic) => {
                let sizes = |x: &[Value]| x.iter().map(|&x| f.abs(f.word(x))).collect::<Vec<_>>();
                let terms = quadratic.sizes_of_terms(tape, &sizes(u), &sizes(given));
                tape.scaled(tape.constant(self.target.precision().epsilon()), &terms)
            }
            Equations::Smooth(program) => Expansion::new(f, program, u, given).errors(&vec![Value::ZERO; u.len()]),
        }
    }

    /// The row of I + `shift` f'(u) for one unknown, with its columns in the order of elimination.
    pub fn matrix_row(&self, tape: &Tape, unknown: usize, shift: Value, jacobian: &Jacobian) -> Vec<Value> {
        let Jacobian { u, given, parts, .. } = jacobian;
        let entries = match &self.equations {
            Equations::Quadratic(quadratic) => quadratic.matrix_row(tape, unknown, shift, u, parts, given),
            Equations::Smooth(_) => {
                tape.axpy(shift, &self.gradient(tape, unknown, jacobian), &unit_vector(unknown, u.len()))
            }
        };
        self.order.iter().map(|&column| entries[column]).collect()
    }

    /// Solves (I - h/2 f'(u)) x = rhs without pivoting.
    ///
    /// Returns x, and the smallest of the pivots and the diagonal entries. That number must be more than `SMALLEST_PIVOT`
    /// for x to be trusted. It is 0 if the field has no value at u.
    pub fn solve(
        &self,
        tape: &Tape,
        u: &[Value],
        h: Value,
        rhs: &[Value],
        given: &[Value],
        pivots: Pivots,
    ) -> (Vec<Value>, Value) {
        let shift = tape.mul(tape.constant(-0.5), h);
        let jacobian = self.jacobian(tape, u, given);
        let mut elimination = Elimination::new(tape, u.len(), pivots);
        for &unknown in &self.order {
            elimination.add_row(self.matrix_row(tape, unknown, shift, &jacobian), rhs[unknown]);
        }
        let mut solution = vec![Value::ZERO; u.len()];
        for (&unknown, value) in self.order.iter().zip(elimination.substitute_back()) {
            solution[unknown] = value;
        }
        (solution, tape.select(jacobian.defined, elimination.smallest_pivot, Value::ZERO))
    }
}

/// Gaussian elimination of n unknowns. It goes row by row, so that a row stays in registers.
///
/// The last two unknowns come by Cramer's rule, which saves a division and is stable at that size and no larger.
struct Elimination<'a> {
    tape: &'a Tape,
    n: usize,
    /// How many unknowns are eliminated: all but the last two.
    eliminated: usize,
    pivots: Pivots,
    /// Each row ends with its right-hand side. The rows of eliminated unknowns have been divided by their pivots.
    rows: Vec<Vec<Value>>,
    smallest_pivot: Value,
}

impl<'a> Elimination<'a> {
    fn new(tape: &'a Tape, n: usize, pivots: Pivots) -> Self {
        Self { tape, n, eliminated: n.saturating_sub(2), pivots, rows: Vec::new(), smallest_pivot: Value::ONE }
    }

    fn note_pivot(&mut self, pivot: Value) {
        self.smallest_pivot = self.tape.min(self.smallest_pivot, pivot);
    }

    /// Takes the next row of the matrix, and eliminates the earlier unknowns from it.
    fn add_row(&mut self, mut row: Vec<Value>, rhs: Value) {
        let tape = self.tape;
        let i = self.rows.len();
        row.push(rhs);
        // The diagonal entry counts too, since two poles in one step can leave every pivot positive.
        self.note_pivot(row[i]);

        let rows_above = &self.rows[..i.min(self.eliminated)];
        for (k, above) in rows_above.iter().enumerate() {
            // Most entries of a system with tangents are 0.
            if row[k].is_zero() {
                continue;
            }
            for j in k + 1..=self.n {
                row[j] = tape.mul_add(-row[k], above[j], row[j]);
            }
        }
        if !rows_above.is_empty() {
            self.note_pivot(row[i]);
        }
        if i < self.eliminated {
            let inverse = self.pivots.divide(tape, Value::ONE, row[i]);
            for entry in &mut row[i + 1..] {
                *entry = tape.mul(inverse, *entry);
            }
        }
        self.rows.push(row);
    }

    /// Puts the last two unknowns into x, by Cramer's rule.
    fn solve_last_two(&mut self, x: &mut [Value]) {
        let tape = self.tape;
        let p = self.n - 2;
        let q = self.n - 1;
        let rhs = self.n;
        let minor = |j: usize, k: usize| {
            let product = tape.mul(self.rows[p][j], self.rows[q][k]);
            tape.mul_add(-self.rows[p][k], self.rows[q][j], product)
        };
        let determinant = minor(p, q);
        let dividend_of_p = minor(rhs, q);
        let dividend_of_q = minor(p, rhs);
        let inverse = self.pivots.divide(tape, Value::ONE, determinant);
        x[p] = tape.mul(inverse, dividend_of_p);
        x[q] = tape.mul(inverse, dividend_of_q);
        self.note_pivot(determinant);
    }

    /// The unknowns in the order of the rows, once all rows have been added.
    fn substitute_back(&mut self) -> Vec<Value> {
        let mut x: Vec<Value> = self.rows.iter().map(|row| row[self.n]).collect();
        if self.n == 1 {
            x[0] = self.pivots.divide(self.tape, x[0], self.rows[0][0]);
        } else {
            self.solve_last_two(&mut x);
        }
        for j in (1..self.n).rev() {
            for i in (0..j.min(self.eliminated)).rev() {
                x[i] = self.tape.mul_add(-self.rows[i][j], x[j], x[i]);
            }
        }
        x
    }
}
