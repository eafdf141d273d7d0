//! The "exact" solution of a quadratic system: a Taylor series of high order, which has nothing in
//! common with Kahan's method. A quadratic field gives the coefficients by a short recurrence.

use crate::{
    base::{
        error::{Result, refuse},
        limits,
    },
    model::{Field, Monomial, Quantity, System},
};

const ORDER: usize = 24;
/// The step's share of the radius of convergence, which leaves a truncation error near 1e-20.
const SHARE: f64 = 0.14;

pub struct Taylor<'a> {
    rows: &'a [Vec<(Monomial, Quantity)>],
    /// `series[j][k]` multiplies (t - `elapsed`)^k in state j.
    series: Vec<[f64; ORDER + 1]>,
    /// What the states' sums have lost to round-off.
    carry: Vec<f64>,
    /// The time from the start at which the series stand. Steps have few bits, so it is exact.
    elapsed: f64,
    reach: f64,
    expansions: u64,
}

impl<'a> Taylor<'a> {
    /// For a system with nothing that varies. `None` unless it is quadratic and has no events.
    pub fn new(system: &'a System, start: &[f64]) -> Option<Self> {
        let (Field::Quadratic(rows), false) = (&system.field, system.has_events()) else { return None };
        let series = start.iter().map(|&x| std::array::from_fn(|k| if k == 0 { x } else { 0.0 })).collect();
        let mut solver = Self { rows, series, carry: vec![0.0; start.len()], elapsed: 0.0, reach: 0.0, expansions: 0 };
        solver.expand();
        Some(solver)
    }

    fn expand(&mut self) {
        for k in 0..ORDER {
            for (j, terms) in self.rows.iter().enumerate() {
                let coefficient = |monomial: Monomial| match monomial {
                    Monomial::Constant => f64::from(k == 0),
                    Monomial::Linear(a) => self.series[a][k],
                    Monomial::Quadratic(a, b) => (0..=k).map(|i| self.series[a][i] * self.series[b][k - i]).sum(),
                };
                let slope: f64 = terms.iter().map(|&(monomial, factor)| factor.of(&[]) * coefficient(monomial)).sum();
                self.series[j][k + 1] = slope / (k + 1) as f64;
            }
        }
        // Each state is held to its own size, for which its first terms stand while it is near zero.
        let radius = |series: &[f64; ORDER + 1]| {
            let from = |low: usize, high: usize| (series[low] / series[high]).abs().powf(1.0 / (high - low) as f64);
            (ORDER - 3..=ORDER)
                .map(|high| (0..8).map(|low| from(low, high)).fold(f64::NAN, f64::max))
                .filter(|&radius| radius > 0.0)
                .fold(f64::INFINITY, f64::min)
        };
        let reach = SHARE * self.series.iter().map(radius).fold(1e100, f64::min);
        self.reach = f64::from_bits(reach.to_bits() & (u64::MAX << 46));
        self.expansions += 1;
    }

    fn increment(&self, j: usize, h: f64) -> f64 {
        self.series[j][1..].iter().rev().fold(0.0, |sum, coefficient| (sum + coefficient) * h) + self.carry[j]
    }

    /// The state at a time after or before the start. Calls must move away from the start.
    pub fn at(&mut self, elapsed: f64, state: &mut [f64]) -> Result<()> {
        while (elapsed - self.elapsed).abs() > self.reach {
            let h = self.reach.copysign(elapsed);
            for j in 0..self.series.len() {
                let (before, increment) = (self.series[j][0], self.increment(j, h));
                self.series[j][0] += increment;
                self.carry[j] = increment - (self.series[j][0] - before);
            }
            let stuck = self.elapsed + h == self.elapsed || self.expansions > 10_000_000;
            self.elapsed += h;
            self.expand();
            if stuck
                || !self.series.iter().all(|series| series[0].abs() < limits::MAGNITUDE && series[ORDER].is_finite())
            {
                refuse!(
                    "the exact solution cannot be followed further than {:.6} from the start: it blows up there, or is too stiff. Shorten the span",
                    self.elapsed.abs()
                );
            }
        }
        state
            .iter_mut()
            .enumerate()
            .for_each(|(j, x)| *x = self.series[j][0] + self.increment(j, elapsed - self.elapsed));
        Ok(())
    }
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
            let mut state = system.start(&[]);
            Taylor::new(&system, &state).unwrap().at(t, &mut state).unwrap();
            assert!(state.iter().zip(expected).all(|(a, b)| (a - b).abs() < 1e-12), "{name}: {state:?}");
        }
    }

    #[test]
    fn a_pole_is_reported() {
        let system = System::new(&Model::parse("state.x = 2\nequations.x = 'x^2'").unwrap(), &[], &[]).unwrap();
        assert!(
            Taylor::new(&system, &[2.0]).unwrap().at(1.0, &mut [0.0]).unwrap_err().to_string().contains("0.500000")
        );
    }
}
