//! Tangents: how a small change of the initial values, or of a parameter, moves along with the solution.
//!
//! Each tangent adds one state for each of the user's own. The first tangents are vectors, whose growth gives Lyapunov
//! exponents or shows that a member is at rest. One tangent follows for each name of `--sensitivity`. Such a tangent
//! holds p du/dp, where p is the named value, so that it has the units of the state u.
//!
//! The tangent equations of a quadratic field are quadratic too. `saltation.rs` carries tangents across events.

use super::{
    Model,
    derivative::{Differentiator, Direction},
    expr::{Expr, Symbol},
    start::Start,
};
use crate::{
    base::{
        error::{Result, refuse},
        flags::{EXTINCTION, LOG_STATES, SENSITIVITY},
        limits, text,
    },
    tape::Value,
};
use rustc_hash::FxHashMap;

/// (sqrt(5) - 1)/2. The fractional parts of its multiples spread evenly from 0 to 1, and never repeat.
const GOLDEN_SECTION: f64 = 0.618_033_988_749_895;

pub struct Tangent {
    /// The first of this tangent's states.
    first_state: usize,
    /// The initial value of each of this tangent's states.
    pub start: Vec<Value>,
    /// For a sensitivity, the p of p du/dp. It is 1 if the named value is 0.
    pub scale: Option<Value>,
    /// Maps each parameter that changes along this tangent to the added parameter that holds the change.
    parameters: FxHashMap<usize, usize>,
}

impl Tangent {
    /// Tangent number k of a model, with no change in any state or parameter yet.
    fn zero(model: &Model, k: usize) -> Self {
        let n = model.states.len();
        Self { first_state: n * (1 + k), start: vec![Value::ZERO; n], scale: None, parameters: FxHashMap::default() }
    }

    /// The state that holds the change of state j. Only the user's own states have one.
    pub fn state_for(&self, j: usize) -> Option<usize> {
        let is_own = j < self.start.len();
        is_own.then(|| self.first_state + j)
    }

    pub fn changes_parameter(&self, k: usize) -> bool {
        self.parameters.contains_key(&k)
    }
}

impl Direction for Tangent {
    fn change_of(&self, symbol: Symbol) -> Option<Expr> {
        match symbol {
            Symbol::State(j) => self.state_for(j).map(Expr::state),
            Symbol::Parameter(k) => self.parameters.get(&k).copied().map(Expr::parameter),
        }
    }

    fn is_sensitivity(&self) -> bool {
        self.scale.is_some()
    }
}

impl Start<'_> {
    /// The tangents that the model's options ask for. This adds the parameters that they need.
    pub fn tangents(&mut self, differentiator: &Differentiator) -> Result<Vec<Tangent>> {
        let model = self.model;
        let mut tangents: Vec<Tangent> = (0..model.options.vectors()).map(|k| self.vector(k)).collect();
        for name in &model.options.asked.sensitivity {
            let tangent = self.sensitivity(tangents.len(), model.symbol(name)?, differentiator);
            tangents.push(tangent);
        }
        Ok(tangents)
    }

    /// Tangent number k, as a unit vector that is orthogonal to the other vectors.
    fn vector(&self, k: usize) -> Tangent {
        let tape = self.tape;
        let only_tests_for_rest = self.model.options.exponents == 0;
        let can_be_absent = self.model.loggable();
        let mut tangent = Tangent::zero(self.model, k);
        for (j, component) in general_direction(k, self.states.len()).enumerate() {
            tangent.start[j] = tape.constant(component);
            // A member may rest even though an absent species could invade, so the vector leaves that species out.
            if only_tests_for_rest && can_be_absent[j] {
                let is_absent = tape.equal(self.states[j], Value::ZERO);
                tangent.start[j] = tape.select(is_absent, Value::ZERO, tangent.start[j]);
            }
        }
        tangent
    }

    /// Tangent number k, as the sensitivity to the parameter or initial value `by`. The change of `by` passes on to
    /// each parameter and initial value that is derived from it.
    fn sensitivity(&mut self, k: usize, by: Symbol, differentiator: &Differentiator) -> Tangent {
        let model = self.model;
        let value = match by {
            Symbol::State(j) => self.states[j],
            Symbol::Parameter(p) => self.parameters[p],
        };
        let scale = self.tape.select(self.tape.equal(value, Value::ZERO), Value::ONE, value);
        let mut tangent = Tangent { scale: Some(scale), ..Tangent::zero(model, k) };

        for &p in &model.parameter_order {
            if let Some(change) = self.change(Symbol::Parameter(p), by, &tangent, differentiator) {
                tangent.parameters.insert(p, self.parameters.len());
                self.parameters.push(change);
            }
        }
        for j in 0..self.states.len() {
            tangent.start[j] = self.change(Symbol::State(j), by, &tangent, differentiator).unwrap_or(Value::ZERO);
        }
        tangent
    }

    /// How a parameter or initial value changes along the sensitivity to `by`, or `None` if it does not change.
    fn change(&self, symbol: Symbol, by: Symbol, tangent: &Tangent, differentiator: &Differentiator) -> Option<Value> {
        if symbol == by {
            return tangent.scale;
        }
        if self.is_given(symbol) {
            return None;
        }
        let derivative = differentiator.along(tangent, &self.model.definition(symbol).expr)?;
        Some(derivative.record_constant(self.tape, &self.parameters))
    }
}

/// Column k of the n by n reflection I - 2 v v' / v'v. The columns are orthonormal, and the irregular entries of v keep
/// them from lying along any axis or diagonal that a model might single out.
fn general_direction(k: usize, n: usize) -> impl Iterator<Item = f64> {
    let v = |j: usize| 1.0 + ((j + 1) as f64 * GOLDEN_SECTION).fract();
    let squared_length: f64 = (0..n).map(|j| v(j).powi(2)).sum();
    (0..n).map(move |j| f64::from(j == k) - 2.0 * v(j) * v(k) / squared_length)
}

impl Model {
    /// Refuses tangents that this model and its other options do not allow.
    pub(super) fn validate_tangents(&self) -> Result<()> {
        let asked = &self.options.asked;
        for (position, name) in asked.sensitivity.iter().enumerate() {
            self.symbol(name).map_err(|error| error.at(SENSITIVITY))?;
            if asked.sensitivity[..position].contains(name) {
                refuse!("{SENSITIVITY} names `{}` twice. Give each name once", text::excerpt(name));
            }
        }
        let count = self.options.tangents() * self.states.len();
        if count > limits::TANGENT_STATES {
            refuse!(
                "the tangents would add {count} states, and the limit is {}. Ask for the largest exponent alone, or for fewer sensitivities",
                limits::TANGENT_STATES
            );
        }
        for (flag, is_asked) in [(LOG_STATES, asked.log_states), (EXTINCTION, asked.extinction.is_some())] {
            if is_asked && self.options.shows_tangents() {
                refuse!(
                    "exponents, regimes and sensitivities would be wrong for a species that dies out under {flag}. Leave out one or the other"
                );
            }
        }
        Ok(())
    }
}
