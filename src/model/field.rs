//! The right-hand sides of a bound model, and what kernels and analyses ask about them.
//!
//! Throughout, `u` holds all the states of a member, and `inputs` holds its inputs.

use super::{
    Monomial, Quantity, System,
    expr::{Expr, Symbol},
};
use crate::tape::{Binary, Id, Op, Program, Tape, Unary, Value};

/// For each state, the monomials of its derivative with their coefficients. A term whose coefficient is fixed at 0 is left out.
pub type QuadraticRows = Vec<Vec<(Monomial, Quantity)>>;

/// The derivative of each state.
#[derive(Debug, Clone)]
pub enum Field {
    /// Each derivative has degree two at most, and is multiplied out.
    Quadratic(QuadraticRows),
    /// Each derivative is an expression, in the shape in which it was written.
    Smooth(Vec<Expr>),
}

impl Field {
    /// For each state, whether it is a factor of each term of its own equation.
    pub(super) fn own_factors(&self) -> Vec<bool> {
        match self {
            Self::Quadratic(rows) => {
                let is_own_factor = |j: usize| rows[j].iter().all(|(monomial, _)| monomial.states().any(|k| k == j));
                (0..rows.len()).map(is_own_factor).collect()
            }
            Self::Smooth(equations) => {
                equations.iter().enumerate().map(|(j, equation)| equation.without_factor(j).is_some()).collect()
            }
        }
    }

    /// The states in the equation of `state`, each as often as it stands there.
    pub fn dependencies(&self, state: usize) -> Vec<usize> {
        match self {
            Self::Quadratic(rows) => rows[state].iter().flat_map(|(monomial, _)| monomial.states()).collect(),
            Self::Smooth(equations) => equations[state].symbols().into_iter().filter_map(Symbol::state).collect(),
        }
    }
}

/// The arithmetic operations of a model's algebra.
#[derive(Debug, Clone, Copy)]
pub struct Operations {
    pub field: usize,
    /// What the solve of a Kahan step adds to the field.
    pub solve: usize,
    /// What each order of a Taylor series takes, apart from the products of series.
    pub for_each_order: usize,
    /// The products of two series.
    pub products: usize,
    /// Whether the field takes an exponential or a logarithm. Powers and tanh are made of those two.
    pub calls_exp_or_ln: bool,
}

impl Operations {
    /// The operations of the field and the solve together.
    pub fn total(self) -> usize {
        self.field + self.solve
    }
}

pub struct RateAndSize {
    /// The derivative of a state.
    pub rate: f64,
    /// For a quadratic field, the sum of the absolute values of the derivative's terms. For any other field, the bound
    /// of `Expr::round_off`.
    pub size: f64,
}

/// Counts the operations that are not linear in the states, in a program whose first `states` inputs are the states.
pub fn nonlinear_operations(program: &Program, states: usize) -> usize {
    // For each operation so far, whether its result depends on a state.
    let mut has_state: Vec<bool> = Vec::new();
    let mut count = 0;
    for &op in &program.ops {
        let varies = |id: Id| has_state[id as usize];
        let is_nonlinear = match op {
            Op::Binary(Binary::Mul, a, b) | Op::MulAdd { a, b, .. } => varies(a) && varies(b),
            Op::Binary(Binary::Div, _, divisor) => varies(divisor),
            Op::Unary(Unary::Neg | Unary::Step | Unary::Floor | Unary::OrOne, _) => false,
            Op::Unary(_, argument) => varies(argument),
            // Binding leaves no power whose base is without a state.
            Op::Pow(..) => true,
            _ => false,
        };
        count += usize::from(is_nonlinear);

        let is_state = matches!(op, Op::Input(input) if (input as usize) < states);
        let has_varying_operand = op.operands().into_iter().any(varies);
        has_state.push(is_state || has_varying_operand);
    }
    count
}

impl System {
    /// The equations multiplied out, if they are quadratic.
    pub fn quadratic_rows(&self) -> Option<&QuadraticRows> {
        match &self.field {
            Field::Quadratic(rows) => Some(rows),
            Field::Smooth(_) => self.unused_rows.as_ref(),
        }
    }

    pub fn is_quadratic(&self) -> bool {
        self.quadratic_rows().is_some()
    }

    /// Whether the equations are quadratic, and are integrated in that form.
    pub fn is_multiplied_out(&self) -> bool {
        matches!(self.field, Field::Quadratic(_))
    }

    /// Whether the state is a plain one that is a factor of its own equation. Once such a state is 0, only an event can
    /// change it.
    pub fn is_own_factor(&self, state: usize) -> bool {
        self.own_factors[state] && self.is_plain(state)
    }

    /// Whether the round-off of the state's derivative can be large beside the state.
    ///
    /// It cannot in a quadratic equation with at most one term that lacks the state. Any terms that cancel are then the size of a
    /// multiple of the state, and so is their round-off.
    pub fn rate_may_cancel(&self, state: usize) -> bool {
        match &self.field {
            Field::Quadratic(rows) => {
                rows[state].iter().filter(|(monomial, _)| monomial.states().all(|k| k != state)).count() > 1
            }
            Field::Smooth(_) => true,
        }
    }

    /// The state's derivative, with a size to judge it by.
    pub fn rate_and_size(&self, state: usize, u: &[f64], inputs: &[f64]) -> RateAndSize {
        match &self.field {
            Field::Quadratic(rows) => {
                let mut rate = 0.0;
                let mut size = 0.0;
                for (monomial, coefficient) in &rows[state] {
                    let term = coefficient.of(inputs) * monomial.at(u);
                    rate += term;
                    size += term.abs();
                }
                RateAndSize { rate, size }
            }
            Field::Smooth(equations) => {
                let rate = equations[state].round_off(&self.symbols(u, inputs));
                RateAndSize { rate: rate.value, size: rate.error }
            }
        }
    }

    /// The derivative of the state's equation by the state itself. For a rare species, this is its rate of growth.
    pub fn own_rate(&self, state: usize, u: &[f64], inputs: &[f64]) -> f64 {
        match &self.field {
            Field::Quadratic(rows) => rows[state]
                .iter()
                .map(|(monomial, coefficient)| coefficient.of(inputs) * monomial.slope(state, u))
                .sum(),
            Field::Smooth(equations) => self.gradient(&equations[state], u, inputs)[state],
        }
    }

    /// The derivative of a bound expression by each state.
    pub fn gradient(&self, expr: &Expr, u: &[f64], inputs: &[f64]) -> Vec<f64> {
        let mut gradient = vec![0.0; u.len()];
        expr.add_gradient(&self.symbols(u, inputs), 1.0, &mut gradient);
        gradient
    }

    /// A program that computes bound expressions from all the states, followed by the member's inputs. With `fuses`, a
    /// term that is a product is added to its sum in one rounding.
    pub fn program<'a>(&self, exprs: impl IntoIterator<Item = &'a Expr>, fuses: bool) -> Program {
        let tape = Tape::default();
        let symbol = |symbol: Symbol| match symbol {
            Symbol::State(j) => tape.input(j),
            Symbol::Parameter(k) => match self.parameters[k] {
                Quantity::Fixed(value) => tape.constant(value),
                Quantity::Varying(input) => tape.input(self.dimension() + input),
            },
        };
        let outputs: Vec<Value> = exprs.into_iter().map(|expr| expr.record(&tape, &symbol, fuses)).collect();
        tape.program(&outputs)
    }
}
