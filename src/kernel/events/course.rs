//! What a step shows of a condition's margin. Counterpart: `reference/events/course.rs`.

use super::{
    conditions::{Margin, band, holds},
    hull::Inside,
};
use crate::{
    kernel::{dense::with_slope, expansion::Expansion, gates::Path, methods::proposal::Proposal, recorder::Recorder},
    method::Scheme,
    model::Inequality,
    problem::events::{ERROR_OF_CUBIC, MARGIN_NOISE, SLOPE_NOISE},
    tape::{Condition, Value},
};

/// A margin in the course of one step.
pub struct Course {
    pub first: Margin,
    pub inside: Inside,
    pub last: Margin,
    /// The condition's `band` at the step's end.
    pub band: Option<Value>,
}

/// 1 divided by the step's length.
fn per_time(r: &Recorder, proposal: &Proposal) -> Value {
    r.div(Value::ONE, r.max(r.word(proposal.length), r.constant(r.precision.smallest())))
}

impl Course {
    pub fn of(r: &Recorder, condition: &Inequality, proposal: &Proposal, path: &Path) -> Self {
        let per_time = r.directed(per_time(r, proposal));
        let mut first = Margin::at(r, condition, &path.first, &r.scaled(per_time, &path.first_slope));
        let last = Margin::at(r, condition, &path.last, &r.scaled(per_time, &path.last_slope));
        if condition.is_switch {
            // From exactly on a surface, either way leads to the wrong side.
            let leaves_surface = r.and(r.equal(r.word(first.value), Value::ZERO), holds(r, condition, last.value));
            first.rate = r.select(leaves_surface, r.abs(first.rate), first.rate);
        }
        let first_band = band(r, condition, &path.first);
        let mut inside = inside(r, condition, proposal, path, first);
        if let Some(band) = first_band {
            // Steps that followed the wiggles of a fast state would stay too short to prove stiff.
            inside.noise = r.max(inside.noise, r.mul(r.constant(0.5), band));
        }
        let by_formula = Self { first, inside, last, band: band(r, condition, &path.last) };

        let is_stiff = matches!(r.problem.scheme, Scheme::Rosenbrock(_)) && r.problem.stepping.control().is_some();
        match (&condition.fall, first_band) {
            (Some(fall), Some(first_band)) if is_stiff => {
                // The equation of a fast state magnifies that state's error, and the polynomial does not.
                let usual_step = r.max(r.word(proposal.length), r.word(r.clock().length));
                let noise = r.div(r.mul(r.constant(SLOPE_NOISE), proposal.tolerances[fall.state]), usual_step);
                let is_fast = r.less(r.mul(r.constant(2.0), noise), first_band);
                Self::of_fall(r, fall.state, proposal, noise).or_else(r, is_fast, by_formula)
            }
            _ => by_formula,
        }
    }

    /// The rate at which a state falls, by the step's polynomial. `usual_noise` is its error in a step of the usual length.
    fn of_fall(r: &Recorder, state: usize, proposal: &Proposal, usual_noise: Value) -> Self {
        let dense = &proposal.dense;
        let x_per_time = r.mul(r.word(r.sub(dense.to, dense.from)), per_time(r, proposal));
        let terms = r.words(&dense.of_state(state)).into_iter().enumerate().skip(1);
        let fall: Vec<Value> = terms.map(|(m, term)| r.mul(r.mul(r.constant(-(m as f64)), term), x_per_time)).collect();
        let margin_at = |x: Value| {
            let (value, slope) = with_slope(r, &fall, r.word(x));
            Margin { value, rate: r.mul(slope, x_per_time), round_off: usual_noise }
        };
        let noise = r.mul(r.mul(r.constant(SLOPE_NOISE), proposal.tolerances[state]), per_time(r, proposal));
        let inside = Inside { middle: margin_at(dense.middle(r)).value, error_of_middle: Value::ZERO, noise };
        Self { first: margin_at(dense.from), inside, last: margin_at(dense.to), band: Some(noise) }
    }

    /// This course where it `is_chosen`, and otherwise the `other` one.
    fn or_else(self, r: &Recorder, is_chosen: Condition, other: Self) -> Self {
        let pick = |ours: Value, theirs: Value| r.select(is_chosen, ours, theirs);
        let margin = |ours: Margin, theirs: Margin| Margin {
            value: pick(ours.value, theirs.value),
            rate: pick(ours.rate, theirs.rate),
            round_off: pick(ours.round_off, theirs.round_off),
        };
        let inside = Inside {
            middle: pick(self.inside.middle, other.inside.middle),
            error_of_middle: pick(self.inside.error_of_middle, other.inside.error_of_middle),
            noise: pick(self.inside.noise, other.inside.noise),
        };
        let band = self.band.zip(other.band).map(|(ours, theirs)| pick(ours, theirs));
        Self { first: margin(self.first, other.first), inside, last: margin(self.last, other.last), band }
    }
}

/// What the polynomial of a step tells of a margin that starts at `first`.
fn inside(r: &Recorder, condition: &Inequality, proposal: &Proposal, path: &Path, first: Margin) -> Inside {
    let program = r.problem.system.program([&condition.margin], true);
    let at_middle = Expansion::new(r.functions(), &program, &path.middle, &r.given);
    r.require(at_middle.defined);
    let middle = r.word(r.renormalized(at_middle.outputs()[0]));
    let error_from = |errors: &[Value]| {
        let mut errors = errors.to_vec();
        errors.resize(path.middle.len(), Value::ZERO);
        at_middle.errors(&errors)[0]
    };
    let round_off = r.mul(r.constant(MARGIN_NOISE), first.round_off);
    match (r.problem.stepping.control(), &r.problem.scheme) {
        (None, _) => {
            let last_sizes: Vec<Value> = proposal.dense.coefficients[3].iter().map(|&x| r.size(x)).collect();
            Inside {
                middle,
                error_of_middle: error_from(&r.scaled(r.constant(ERROR_OF_CUBIC), &last_sizes)),
                noise: round_off,
            }
        }
        // A series errs least inside its step. Other polynomials waver there by the tolerances.
        (Some(_), Scheme::Taylor(_)) => Inside { middle, error_of_middle: Value::ZERO, noise: round_off },
        (Some(_), _) => {
            Inside { middle, error_of_middle: Value::ZERO, noise: r.add(round_off, error_from(&proposal.tolerances)) }
        }
    }
}
