//! The "exact" solution of a quadratic system: a Taylor series of high order, which shares no code with the methods
//! that it measures.
//!
//! Let u_k be the coefficient of t^k in the series of a state u. If u' = f, then u_(k+1) = f_k / (k + 1). The
//! coefficients of a product of two states are (a b)_k = a_0 b_k + ... + a_k b_0, so a quadratic field gives each order
//! from those before it.

use crate::{
    base::{
        error::{Result, refuse},
        limits,
    },
    model::{Field, Monomial, Quantity, System},
};

const ORDER: usize = 24;
/// A step is this share of the radius of convergence. The share to the power of `ORDER` is the truncation error, which
/// is near 1e-20.
const SHARE_OF_RADIUS: f64 = 0.14;
/// The radius of a series that ends, as a polynomial's does. It is beyond any span, and finite.
const UNBOUNDED_RADIUS: f64 = 1e100;
/// A step keeps this many bits after its leading one, so that the sum of the steps is exact.
const BITS_OF_STEP: u32 = 6;
/// A system that needs more steps than this is too stiff for a series.
const MOST_STEPS: u64 = 10_000_000;

/// One state's coefficients, from order 0 on.
type Coefficients = [f64; ORDER + 1];

pub struct QuadraticSeries<'a> {
    /// The terms of each state's equation.
    equations: &'a [Vec<(Monomial, Quantity)>],
    /// `series[j][k]` multiplies (t - `centre`)^k in state j.
    series: Vec<Coefficients>,
    /// For each state, what the sum of its steps has lost to round-off.
    carry: Vec<f64>,
    /// The time since the start about which the series are expanded. It is negative when going backward.
    centre: f64,
    /// How far from the centre the series may be used.
    reach: f64,
    steps: u64,
    /// The states that `at` returned last.
    states: Vec<f64>,
}

impl<'a> QuadraticSeries<'a> {
    /// The solution from `start` of a system without inputs. There is none unless the system is quadratic and has no
    /// events.
    pub fn new(system: &'a System, start: &[f64]) -> Option<Self> {
        let Field::Quadratic(equations) = &system.field else { return None };
        if system.has_events() {
            return None;
        }
        let mut series = vec![[0.0; ORDER + 1]; start.len()];
        for (coefficients, &value) in series.iter_mut().zip(start) {
            coefficients[0] = value;
        }
        let carry = vec![0.0; start.len()];
        let mut solution = Self { equations, series, carry, centre: 0.0, reach: 0.0, steps: 0, states: start.to_vec() };
        solution.expand();
        Some(solution)
    }

    /// The states at this time since the start, which is negative when going backward. Calls must move away from the
    /// start.
    pub fn at(&mut self, time: f64) -> Result<&[f64]> {
        while (time - self.centre).abs() > self.reach {
            self.step(self.reach.copysign(time))?;
        }
        for state in 0..self.states.len() {
            self.states[state] = self.series[state][0] + self.increment(state, time - self.centre);
        }
        Ok(&self.states)
    }

    /// Moves the centre by `h`.
    fn step(&mut self, h: f64) -> Result<()> {
        for state in 0..self.series.len() {
            let before = self.series[state][0];
            let increment = self.increment(state, h);
            let after = before + increment;
            self.series[state][0] = after;
            self.carry[state] = increment - (after - before);
        }
        self.steps += 1;
        let is_stuck = self.centre + h == self.centre || self.steps > MOST_STEPS;
        self.centre += h;
        self.expand();
        let is_in_range = |series: &Coefficients| series[0].abs() < limits::MAGNITUDE && series[ORDER].is_finite();
        if is_stuck || !self.series.iter().all(is_in_range) {
            refuse!(
                "the exact solution cannot be followed further than {:.6} from the start: it blows up there, or is too stiff. Shorten the span",
                self.centre.abs()
            );
        }
        Ok(())
    }

    /// What a state gains from the centre to `h` beyond it, with its carry.
    fn increment(&self, state: usize, h: f64) -> f64 {
        let by_horner = self.series[state][1..].iter().rev().fold(0.0, |sum, coefficient| (sum + coefficient) * h);
        by_horner + self.carry[state]
    }

    /// Computes the higher orders from the states at the centre, and the reach of the series.
    fn expand(&mut self) {
        for order in 0..ORDER {
            for (state, terms) in self.equations.iter().enumerate() {
                let terms = terms.iter().map(|&(monomial, factor)| factor.of(&[]) * self.coefficient(monomial, order));
                let slope: f64 = terms.sum();
                self.series[state][order + 1] = slope / (order + 1) as f64;
            }
        }
        let radius = self.series.iter().map(radius_of_convergence).fold(UNBOUNDED_RADIUS, f64::min);
        let dropped_bits = f64::MANTISSA_DIGITS - 1 - BITS_OF_STEP;
        self.reach = f64::from_bits((SHARE_OF_RADIUS * radius).to_bits() & (u64::MAX << dropped_bits));
    }

    /// The coefficient of this order in the series of a monomial.
    fn coefficient(&self, monomial: Monomial, order: usize) -> f64 {
        match monomial {
            Monomial::Constant => f64::from(order == 0),
            Monomial::Linear(a) => self.series[a][order],
            Monomial::Quadratic(a, b) => (0..=order).map(|k| self.series[a][k] * self.series[b][order - k]).sum(),
        }
    }
}

/// The least time at which one of a state's last terms is as large as the largest of its first terms.
///
/// Several first terms stand for the state's size, since the state itself may be near 0. Several last terms are looked
/// at, since a symmetry can make some of them 0.
fn radius_of_convergence(series: &Coefficients) -> f64 {
    const FIRST_TERMS: usize = 8;
    const LAST_TERMS: usize = 4;
    let time_of_equal_size =
        |low: usize, high: usize| (series[low] / series[high]).abs().powf(1.0 / (high - low) as f64);
    // `max` passes over the NaN that two zero terms give.
    let radius_by = |high: usize| (0..FIRST_TERMS).map(|low| time_of_equal_size(low, high)).fold(f64::NAN, f64::max);
    let radii = (ORDER + 1 - LAST_TERMS..=ORDER).map(radius_by);
    radii.filter(|&radius| radius > 0.0).fold(f64::INFINITY, f64::min)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Model;

    #[test]
    fn the_papers_examples_are_good_to_1e_12() {
        // By heyoka 7.13 in 80-bit arithmetic.
        let cases: [(&str, f64, &[f64]); 3] = [
            ("lv-bihamiltonian", 100.0, &[0.23787148593984642, 1.1624147796830788, 3.4357384605694246]),
            ("lv-reversible", 100.0, &[0.27225075596448606, 0.3506949877416161, 0.3770542562938978]),
            ("predator-prey", 10.0, &[0.4503097852122695, 0.6952734381722311]),
        ];
        for (name, t, expected) in cases {
            let system = System::new(&Model::open(name).unwrap(), &[], &[]).unwrap();
            let mut series = QuadraticSeries::new(&system, &system.start(&[])).unwrap();
            let state = series.at(t).unwrap();
            assert!(state.iter().zip(expected).all(|(a, b)| (a - b).abs() < 1e-12), "{name}: {state:?}");
        }
    }

    #[test]
    fn a_pole_is_reported() {
        let system = System::new(&Model::parse("state.x = 2\nequations.x = 'x^2'").unwrap(), &[], &[]).unwrap();
        let error = QuadraticSeries::new(&system, &[2.0]).unwrap().at(1.0).unwrap_err();
        assert!(error.to_string().contains("0.500000"));
    }
}
