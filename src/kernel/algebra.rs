//! A model's field and the solve of its Kahan step, recorded as straight-line code for the fast paths.

use super::{Target, expansion::Expansion, functions::Functions, quadratic::Quadratic};
use crate::{
    model::{Field, System, nonlinear_operations},
    tape::{Condition, Op, Program, Tape, Unary, Value},
};

/// A pivot of I - h/2 f'(u) at or under this is left to the reference: either a pole is near, or
/// elimination without pivoting would lose digits.
pub const SMALLEST_PIVOT: f64 = 1.0 / 64.0;

/// How a solve divides by its pivots.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Pivots {
    Bare,
    /// Raised to `SMALLEST_PIVOT`: a GPU must not divide by zero, even where the result is thrown away.
    Guarded,
}

impl Pivots {
    pub fn divide(self, tape: &Tape, dividend: Value, pivot: Value) -> Value {
        tape.div(dividend, if self == Self::Guarded { tape.max(pivot, tape.constant(SMALLEST_PIVOT)) } else { pivot })
    }
}

pub enum Equations {
    Quadratic(Quadratic),
    /// Its inputs are the states, and then the member's.
    Smooth(Program),
}

pub struct Algebra {
    pub equations: Equations,
    target: Target,
    /// The order in which unknowns are eliminated.
    order: Vec<usize>,
    /// How many inputs a member has.
    given_width: usize,
}

/// The arithmetic operations of a model's algebra.
#[derive(Debug, Clone, Copy)]
pub struct Operations {
    pub field: usize,
    /// What the solve of a Kahan step adds to the field.
    pub solve: usize,
    /// Whether the field takes an exponential or a logarithm. Powers and tanh are made of those two.
    pub calls_exp_or_ln: bool,
}

impl Operations {
    /// The operations of the field and the solve together.
    pub fn total(self) -> usize {
        self.field + self.solve
    }
}

impl Algebra {
    /// For counting operations.
    pub fn new(system: &System) -> Self {
        Self::on(system, Target::Cpu { dt: 0.0 })
    }

    pub fn on(system: &System, target: Target) -> Self {
        let equations = match &system.field {
            Field::Quadratic(rows) => Equations::Quadratic(Quadratic::new(rows)),
            Field::Smooth(equations) => Equations::Smooth(system.program(equations, true)),
        };
        Self { equations, target, order: system.elimination_order(), given_width: system.width() }
    }

    pub fn quadratic(&self) -> Option<&Quadratic> {
        if let Equations::Quadratic(quadratic) = &self.equations { Some(quadratic) } else { None }
    }

    /// Records the field and the solve once, and counts their operations.
    pub fn operations(&self) -> Operations {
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
        // Finding the smallest pivot takes an operation for each unknown, and one for the last two's determinant.
        let pivot_tests = n + usize::from(n > 1);
        Operations {
            field: field.arithmetic(),
            solve: field_and_solve.arithmetic() - field.arithmetic() + pivot_tests,
            calls_exp_or_ln: field.ops.iter().any(|op| matches!(op, Op::Unary(Unary::Exp | Unary::Ln, _))),
        }
    }

    /// `Operations::field` and `Operations::solve`.
    pub fn costs(&self, _states: usize, _inputs: usize) -> [usize; 2] {
        let operations = self.operations();
        [operations.field, operations.solve]
    }

    /// `Operations::calls_exp_or_ln`.
    pub fn calls_exp_or_ln(&self, _states: usize, _inputs: usize) -> bool {
        self.operations().calls_exp_or_ln
    }

    /// For an order of a Taylor series, the operations of a field that costs `field`, and the sums of products.
    pub fn series_costs(&self, field: usize) -> [usize; 2] {
        match &self.equations {
            Equations::Quadratic(quadratic) => [field, quadratic.bracket_terms().filter(|&terms| terms > 0).count()],
            Equations::Smooth(program) => [program.arithmetic(), nonlinear_operations(program, self.order.len())],
        }
    }

    /// f(u), and whether it has a value.
    pub fn field(&self, tape: &Tape, u: &[Value], inputs: &[Value]) -> (Vec<Value>, Condition) {
        match &self.equations {
            Equations::Quadratic(quadratic) => (quadratic.field(tape, u, inputs), Condition::TRUE),
            Equations::Smooth(program) => {
                let expansion = Expansion::new(Functions { tape, target: self.target }, program, u, inputs);
                (expansion.outputs(), expansion.defined)
            }
        }
    }

    /// What `matrix_row` needs to know of f'(u), and whether it has a value: a quadratic field's brackets, or else the
    /// whole matrix, column by column.
    pub fn linearized(&self, tape: &Tape, u: &[Value], inputs: &[Value]) -> (Vec<Value>, Condition) {
        match &self.equations {
            Equations::Quadratic(quadratic) => (quadratic.brackets(tape, u, inputs, true), Condition::TRUE),
            Equations::Smooth(program) => {
                let mut expansion = Expansion::new(Functions { tape, target: self.target }, program, u, inputs);
                let unit =
                    |j: usize| Vec::from_iter((0..u.len()).map(|i| if i == j { Value::ONE } else { Value::ZERO }));
                ((0..u.len()).flat_map(|j| expansion.along(&unit(j))).collect(), expansion.defined)
            }
        }
    }

    /// The unknowns, in the order in which they are eliminated.
    pub fn order(&self) -> &[usize] {
        &self.order
    }

    /// A row of I + `shift` f'(u), with its columns in the order of elimination.
    pub fn matrix_row(
        &self,
        tape: &Tape,
        unknown: usize,
        shift: Value,
        at @ [u, linearized, _]: [&[Value]; 3],
    ) -> Vec<Value> {
        let mut entries = vec![Value::ZERO; u.len()];
        entries[unknown] = Value::ONE;
        match self.quadratic() {
            Some(quadratic) => quadratic.add_row(tape, unknown, shift, at, &mut entries),
            None => {
                entries = tape.axpy(
                    shift,
                    &Vec::from_iter(linearized.chunks(u.len()).map(|column| column[unknown])),
                    &entries,
                )
            }
        }
        self.order.iter().map(|&column| entries[column]).collect()
    }

    /// Solves (I - h/2 f'(u)) x = rhs without pivoting. Returns x, and the smallest of the pivots and the
    /// diagonal, which must be over `SMALLEST_PIVOT` for x to be trusted.
    ///
    /// Elimination goes row by row, so that a row stays in registers. The last two unknowns come by
    /// Cramer's rule, which saves a division and is stable at that size and no larger.
    pub fn solve(
        &self,
        tape: &Tape,
        u: &[Value],
        h: Value,
        rhs: &[Value],
        inputs: &[Value],
        pivots: Pivots,
    ) -> (Vec<Value>, Value) {
        let n = u.len();
        let minus_half = tape.constant(-0.5);
        let shift = tape.mul(minus_half, h);
        let (linearized, defined) = self.linearized(tape, u, inputs);
        let eliminated = n.saturating_sub(2);
        // Each row ends with its right-hand side. The rows of eliminated unknowns are divided by their pivots.
        let mut rows: Vec<Vec<Value>> = Vec::new();
        let mut smallest = Value::ONE;
        for (i, &unknown) in self.order.iter().enumerate() {
            let mut row = self.matrix_row(tape, unknown, shift, [u, &linearized, inputs]);
            row.push(rhs[unknown]);
            // Two poles in one step can leave every pivot positive.
            smallest = tape.min(smallest, row[i]);
            for (k, above) in rows.iter().enumerate().take(eliminated) {
                // Most entries of a system with tangents are 0.
                for j in (k + 1..=n).take(if row[k].is_zero() { 0 } else { n }) {
                    row[j] = tape.mul_add(-row[k], above[j], row[j]);
                }
            }
            if i.min(eliminated) > 0 {
                smallest = tape.min(smallest, row[i]);
            }
            if i < eliminated {
                let inverse = pivots.divide(tape, Value::ONE, row[i]);
                row[i + 1..].iter_mut().for_each(|entry| *entry = tape.mul(inverse, *entry));
            }
            rows.push(row);
        }

        let mut x: Vec<Value> = rows.iter().map(|row| row[n]).collect();
        if n == 1 {
            x[0] = pivots.divide(tape, x[0], rows[0][0]);
        } else {
            let (p, q) = (n - 2, n - 1);
            let minor = |j: usize, k: usize| {
                let product = tape.mul(rows[p][j], rows[q][k]);
                tape.mul_add(-rows[p][k], rows[q][j], product)
            };
            let (determinant, first, second) = (minor(p, q), minor(n, q), minor(p, n));
            let inverse = pivots.divide(tape, Value::ONE, determinant);
            (x[p], x[q]) = (tape.mul(inverse, first), tape.mul(inverse, second));
            smallest = tape.min(smallest, determinant);
        }
        for j in (1..n).rev() {
            for i in (0..j.min(eliminated)).rev() {
                x[i] = tape.mul_add(-rows[i][j], x[j], x[i]);
            }
        }
        let mut solution = vec![Value::ZERO; n];
        self.order.iter().zip(x).for_each(|(&unknown, value)| solution[unknown] = value);
        (solution, tape.select(defined, smallest, Value::ZERO))
    }
}
