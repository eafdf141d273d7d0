//! A bound model's right-hand sides, and what the analyses ask about them.

use super::{
    Monomial, Quantity, System,
    expr::{Expr, Kind, Symbol},
};
use crate::{
    base::{
        error::{Result, refuse},
        limits,
    },
    tape::{Binary, Op, Program, Tape, Unary},
};

#[derive(Debug, Clone)]
pub enum Field {
    /// For each state, the terms of its derivative. None is fixed at zero.
    Quadratic(Vec<Vec<(Monomial, Quantity)>>),
    /// For each state, its derivative as it was written.
    Smooth(Vec<Expr>),
}

impl Field {
    /// For each state, whether it is a factor of its own equation.
    pub fn own_factors(&self) -> Vec<bool> {
        let has = |state: usize, monomial: Monomial| monomial.states().any(|j| j == state);
        match self {
            Self::Quadratic(rows) => {
                rows.iter().enumerate().map(|(j, terms)| terms.iter().all(|term| has(j, term.0))).collect()
            }
            Self::Smooth(equations) => {
                equations.iter().enumerate().map(|(j, expr)| expr.without_factor(j).is_some()).collect()
            }
        }
    }

    /// The states in the equation of this one.
    pub fn dependencies(&self, state: usize) -> Vec<usize> {
        let mut found = Vec::new();
        match self {
            Self::Quadratic(rows) => found.extend(rows[state].iter().flat_map(|(monomial, _)| monomial.states())),
            Self::Smooth(equations) => equations[state].walk(&mut |part| {
                if let Kind::Symbol(Symbol::State(j)) = part.kind {
                    found.push(j);
                }
            }),
        }
        found
    }
}

/// The products and functions of states in a program whose first `states` inputs are states.
pub fn nonlinear_operations(program: &Program, states: usize) -> usize {
    let mut varies: Vec<bool> = Vec::new();
    let is_nonlinear = |op: &&Op| {
        let operands = Vec::from_iter(op.operands().into_iter().map(|id| varies[id as usize]));
        varies.push(matches!(op, Op::Input(index) if (*index as usize) < states) || operands.contains(&true));
        match op {
            Op::Binary(Binary::Mul, ..) | Op::MulAdd { .. } => operands[0] && operands[1],
            Op::Binary(Binary::Div, ..) => operands[1],
            Op::Unary(function, _) => operands[0] && !matches!(function, Unary::Neg | Unary::Step),
            _ => matches!(op, Op::Pow(..)),
        }
    };
    program.ops.iter().filter(is_nonlinear).count()
}

impl System {
    pub fn is_quadratic(&self) -> bool {
        matches!(self.field, Field::Quadratic(_))
    }

    /// Whether the state is a factor of its own equation, and so stays 0 once it is.
    pub fn is_own_factor(&self, state: usize) -> bool {
        self.own_factors[state] && self.is_plain(state)
    }

    /// The state's derivative, and the sum of the sizes of its terms.
    pub fn rate_and_size(&self, state: usize, u: &[f64], inputs: &[f64]) -> (f64, f64) {
        match &self.field {
            Field::Quadratic(rows) => {
                let terms = rows[state].iter().map(|(monomial, coefficient)| coefficient.of(inputs) * monomial.at(u));
                terms.fold((0.0, 0.0), |(rate, size), term| (rate + term, size + term.abs()))
            }
            Field::Smooth(equations) => equations[state].round_off(&self.symbols(u, inputs)),
        }
    }

    /// The derivative of the state's equation by the state itself. For a rare species it is the rate of growth.
    pub fn own_rate(&self, state: usize, u: &[f64], inputs: &[f64]) -> f64 {
        let only = |j: usize| f64::from(j == state);
        let slope = |monomial: Monomial| match monomial {
            Monomial::Constant => 0.0,
            Monomial::Linear(a) => only(a),
            Monomial::Quadratic(a, b) => only(a) * u[b] + u[a] * only(b),
        };
        match &self.field {
            Field::Quadratic(rows) => {
                rows[state].iter().map(|&(monomial, coefficient)| coefficient.of(inputs) * slope(monomial)).sum()
            }
            Field::Smooth(equations) => self.gradient(&equations[state], u, inputs)[state],
        }
    }

    pub fn gradient(&self, expr: &Expr, u: &[f64], inputs: &[f64]) -> Vec<f64> {
        let mut gradient = vec![0.0; u.len()];
        expr.add_gradient(&self.symbols(u, inputs), 1.0, &mut gradient);
        gradient
    }

    /// Bound expressions as a program, whose inputs are the states and then the member's.
    pub fn program<'a>(&self, exprs: impl IntoIterator<Item = &'a Expr>, fuses: bool) -> Program {
        let (tape, n) = (Tape::default(), self.dimension());
        let symbol = |symbol: Symbol| match symbol {
            Symbol::State(j) => tape.input(j),
            Symbol::Parameter(k) => match self.parameters[k] {
                Quantity::Fixed(value) => tape.constant(value),
                Quantity::Varying(column) => tape.input(n + column),
            },
        };
        tape.program(&Vec::from_iter(exprs.into_iter().map(|expr| expr.record(&tape, &symbol, fuses))))
    }

    pub(super) fn validate_size(&self) -> Result<()> {
        if let Field::Smooth(equations) = &self.field
            && (equations.iter().map(|expr| expr.size).sum::<usize>() > limits::SMOOTH_TERMS
                || nonlinear_operations(&self.program(equations, true), self.dimension())
                    > limits::NONLINEAR_OPERATIONS)
        {
            refuse!(
                "equations that are not quadratic may have {} numbers, names and operations, and {} different products and functions of states. Take common factors out of sums, or use a smaller model",
                limits::SMOOTH_TERMS,
                limits::NONLINEAR_OPERATIONS
            );
        }
        Ok(())
    }
}
