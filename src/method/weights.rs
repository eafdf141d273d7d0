//! Nodes and weights, computed once and shared by every back end.

use std::sync::LazyLock;

/// CDC's weights. They take a polynomial's values at the equally spaced nodes 0, 1, ... to its value or its slope elsewhere.
/// Row i of each belongs to the interval from node i to node i + 1. Slopes are per spacing of the nodes.
#[derive(Debug, Clone)]
pub struct Equispaced {
    /// For the slope at node i.
    pub node_slope: Vec<Vec<f64>>,
    /// For the value in the middle of the interval.
    pub middle_value: Vec<Vec<f64>>,
    /// For the slope in the middle of the interval.
    pub middle_slope: Vec<Vec<f64>>,
}

impl Equispaced {
    pub fn new(nodes: usize) -> Self {
        // The weights at a point that lies this many half spacings after each interval's first node.
        let rows = |halves_after: usize, pick: fn(Lagrange) -> f64| -> Vec<Vec<f64>> {
            let row = |i: usize| (0..nodes).map(|k| pick(Lagrange::at(nodes, k, 2 * i + halves_after))).collect();
            (0..nodes - 1).map(row).collect()
        };
        Self {
            node_slope: rows(0, |polynomial| polynomial.slope),
            middle_value: rows(1, |polynomial| polynomial.value),
            middle_slope: rows(1, |polynomial| polynomial.slope),
        }
    }

    /// Row m weighs the nodes for the coefficient of x^m, where x runs from -1 to 1 over the step.
    pub fn dense(&self) -> Vec<Vec<f64>> {
        let intervals = self.middle_value.len();
        let nodes: Vec<f64> = (0..=intervals).map(|k| 2.0 * k as f64 / intervals as f64 - 1.0).collect();
        power_basis(&nodes)
    }

    /// The explicit corrector's two sums over the nodes merged into one, for the fast paths. With U for the polynomial, row i
    /// gives U(i + 1/2) - U'(i)/2.
    pub fn midpoint_offset(&self) -> Vec<Vec<f64>> {
        let merge = |(values, slopes): (&Vec<f64>, &Vec<f64>)| {
            values.iter().zip(slopes).map(|(value, slope)| value - slope / 2.0).collect()
        };
        self.middle_value.iter().zip(&self.node_slope).map(merge).collect()
    }
}

/// A Lagrange polynomial at one point.
struct Lagrange {
    value: f64,
    slope: f64,
}

impl Lagrange {
    /// The k-th polynomial of the nodes 0 to `nodes` - 1, at half of `halves`. It comes from exact integers, so that each weight is
    /// rounded as little as it can be.
    fn at(nodes: usize, k: usize, halves: usize) -> Self {
        let [nodes, k, halves] = [nodes, k, halves].map(|number| number as i128);
        let others = || (0..nodes).filter(move |&j| j != k);
        let product_without =
            |left_out: i128| others().filter(|&j| j != left_out).map(|j| halves - 2 * j).product::<i128>();
        let denominator: i128 = others().map(|j| 2 * (k - j)).product();
        let slope: i128 = others().map(|left_out| 2 * product_without(left_out)).sum();
        Self { value: product_without(k) as f64 / denominator as f64, slope: slope as f64 / denominator as f64 }
    }
}

/// The Lagrange polynomials of these nodes, multiplied out: `[m][k]` is the k-th one's coefficient of x^m.
fn power_basis(nodes: &[f64]) -> Vec<Vec<f64>> {
    let mut rows = vec![vec![0.0; nodes.len()]; nodes.len()];
    for (k, &node) in nodes.iter().enumerate() {
        rows[0][k] = 1.0;
        for &other in nodes.iter().filter(|&&other| other != node) {
            // This multiplies the polynomial by (x - other) / (node - other).
            for m in (0..nodes.len()).rev() {
                let times_x = if m > 0 { rows[m - 1][k] } else { 0.0 };
                rows[m][k] = (times_x - other * rows[m][k]) / (node - other);
            }
        }
    }
    rows
}

/// SDC's weights: the tableau of Gauss-Legendre collocation on [0, 1].
#[derive(Debug, Clone)]
pub struct Gauss {
    /// From 0 to the first node, from node to node, and from the last node to 1.
    pub gaps: Vec<f64>,
    /// `a[i][k]` is the integral of the k-th Lagrange polynomial from 0 to node i.
    pub a: Vec<Vec<f64>>,
    /// `b[k]` is the integral of the k-th Lagrange polynomial from 0 to 1.
    pub b: Vec<f64>,
}

impl Gauss {
    pub fn new(nodes: usize) -> Self {
        let (c, mut b): (Vec<f64>, Vec<f64>) = (0..nodes).map(|i| legendre_node_and_weight(nodes, i)).unzip();
        // The weights must add up to 1 as nearly as they can, or a constant slope would drift.
        let total: f64 = b.iter().sum();
        for weight in &mut b {
            *weight /= total;
        }
        let basis =
            |k: usize, x: f64| (0..nodes).filter(|&j| j != k).map(|j| (x - c[j]) / (c[k] - c[j])).product::<f64>();
        // The rule itself, shrunk to [0, end], is exact for the basis.
        let integral = |k: usize, end: f64| end * (0..nodes).map(|j| b[j] * basis(k, end * c[j])).sum::<f64>();
        let a = c.iter().map(|&end| (0..nodes).map(|k| integral(k, end)).collect()).collect();
        let points: Vec<f64> = [&[0.0][..], &c, &[1.0]].concat();
        Self { gaps: points.windows(2).map(|pair| pair[1] - pair[0]).collect(), a, b }
    }

    /// The nodes in (0, 1).
    fn nodes(&self) -> impl Iterator<Item = f64> {
        (1..=self.b.len()).map(|count| self.gaps[..count].iter().sum())
    }

    /// Each node in (0, 1) with its weight, of the rule by which a logged density is averaged over a step. Eight nodes give
    /// order 16, which is about that of a series at a tight tolerance.
    pub fn quadrature() -> &'static [(f64, f64)] {
        static RULE: LazyLock<Vec<(f64, f64)>> = LazyLock::new(|| {
            let gauss = Gauss::new(8);
            gauss.nodes().zip(gauss.b.iter().copied()).collect()
        });
        &RULE
    }

    /// Row m weighs the slopes at the nodes for their polynomial's coefficient of x^m, where x runs from -1 to 1 over the step.
    fn slope_basis(&self) -> Vec<Vec<f64>> {
        power_basis(&Vec::from_iter(self.nodes().map(|node| 2.0 * node - 1.0)))
    }

    /// Weighs the slopes at the nodes for their polynomial's value at the step's start.
    pub fn start_slope(&self) -> Vec<f64> {
        at_minus_one(&self.slope_basis())
    }

    /// Row m weighs the slopes, times the step, for the increment's coefficient of x^m, where x runs from -1 to 1 over the step.
    pub fn dense(&self) -> Vec<Vec<f64>> {
        let mut rows = vec![vec![0.0; self.b.len()]];
        for (row, power) in self.slope_basis().into_iter().zip(1u32..) {
            // Integrating divides by the new power, and by 2 since x covers twice the length of the step.
            rows.push(row.iter().map(|weight| weight / f64::from(2 * power)).collect());
        }
        // The increment is 0 at the step's start.
        rows[0] = at_minus_one(&rows).into_iter().map(|value| -value).collect();
        rows
    }
}

/// The weights for a polynomial's value at x = -1, where row m has those for its coefficient of x^m.
fn at_minus_one(rows: &[Vec<f64>]) -> Vec<f64> {
    (0..rows[0].len()).map(|k| rows.iter().rev().fold(0.0, |sum, row| row[k] - sum)).collect()
}

/// The i-th of n Gauss-Legendre nodes on [0, 1], and its weight, by Newton's method on the Legendre polynomial.
fn legendre_node_and_weight(n: usize, i: usize) -> (f64, f64) {
    /// The first guess has two digits and each step doubles them, so this leaves a wide margin.
    const NEWTON_STEPS: usize = 12;
    let degree = n as f64;
    // The usual first guess is sin(pi angle). Bhaskara's rational formula stands in for the sine, whose last bit could differ
    // between machines.
    let angle = (i as f64 + 0.75) / (degree + 0.5) - 0.5;
    let mut x = 16.0 * angle * (1.0 - angle.abs()) / (5.0 - 4.0 * angle.abs() * (1.0 - angle.abs()));
    let mut slope = 1.0;
    for _ in 0..NEWTON_STEPS {
        // Bonnet's recurrence gives the polynomials of degrees n - 1 and n.
        let mut lower = 1.0;
        let mut value = x;
        for k in (1..n).map(|k| k as f64) {
            let higher = ((2.0 * k + 1.0) * x * value - k * lower) / (k + 1.0);
            lower = value;
            value = higher;
        }
        slope = degree * (lower - x * value) / (1.0 - x * x);
        x -= value / slope;
    }
    ((1.0 + x) / 2.0, 1.0 / ((1.0 - x * x) * slope * slope))
}

/// The lengths of a composition's Kahan steps, as shares of the whole step. Order 4 is the triple
/// jump; orders 6 and 8 are those of Kahan and Li (1997).
pub fn composition(order: usize) -> Vec<f64> {
    // A composition is symmetric, so these go up to its middle step.
    let half: &[f64] = match order {
        4 => &[1.351_207_191_959_657_8, -1.702_414_383_919_315_5],
        6 => &[
            0.392_161_444_007_314_1,
            0.332_599_136_789_359_43,
            -0.706_246_172_557_639_3,
            0.082_213_596_293_550_8,
            0.798_543_990_934_83,
        ],
        8 => &[
            0.130_202_483_088_890_07,
            0.561_162_981_775_108_4,
            -0.389_474_962_644_847_27,
            0.158_841_906_555_155_6,
            -0.395_903_894_133_237_57,
            0.184_539_640_978_315_7,
            0.258_374_387_686_322_04,
            0.295_011_723_609_310_3,
            -0.605_508_533_830_034_6,
        ],
        _ => &[1.0],
    };
    half.iter().chain(half.iter().rev().skip(1)).copied().collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn equispaced_weights_are_exact_for_polynomials() {
        for n in 2..=15 {
            let weights = Equispaced::new(n);
            for (degree, i) in (1..n as i32).flat_map(|degree| (0..n - 1).map(move |i| (degree, i))) {
                let scale = (n - 1) as f64;
                let apply =
                    |row: &[f64]| row.iter().enumerate().map(|(k, w)| w * (k as f64 / scale).powi(degree)).sum::<f64>();
                let slope = |x: f64| f64::from(degree) * (x / scale).powi(degree - 1) / scale;
                let middle = i as f64 + 0.5;
                // The weights' absolute sum reaches 2,500 at 15 nodes.
                assert!((apply(&weights.middle_value[i]) - (middle / scale).powi(degree)).abs() < 1e-12);
                assert!((apply(&weights.middle_slope[i]) - slope(middle)).abs() < 1e-12);
                assert!((apply(&weights.node_slope[i]) - slope(i as f64)).abs() < 1e-12);
            }
        }
    }

    #[test]
    fn gauss_weights_are_exact_for_polynomials() {
        for n in 1..=15 {
            let gauss = Gauss::new(n);
            assert!(gauss.gaps.iter().all(|&gap| gap > 0.0));
            let c: Vec<f64> = (1..=n).map(|i| gauss.gaps[..i].iter().sum()).collect();
            let apply = |row: &[f64], degree: i32| row.iter().zip(&c).map(|(w, x)| w * x.powi(degree)).sum::<f64>();
            for degree in 0..2 * n as i32 {
                assert!((apply(&gauss.b, degree) - 1.0 / f64::from(degree + 1)).abs() < 2e-15);
            }
            for (degree, i) in (0..n as i32).flat_map(|degree| (0..n).map(move |i| (degree, i))) {
                assert!((apply(&gauss.a[i], degree) - c[i].powi(degree + 1) / f64::from(degree + 1)).abs() < 2e-15);
            }
        }
    }

    #[test]
    fn dense_output_is_exact_for_polynomials() {
        for n in 2..=9 {
            let (equispaced, gauss) = (Equispaced::new(n), Gauss::new(n));
            let at = |rows: &[Vec<f64>], values: &[f64], x: f64| {
                rows.iter()
                    .rev()
                    .fold(0.0, |sum, row| sum * x + row.iter().zip(values).map(|(w, v)| w * v).sum::<f64>())
            };
            // t^(n - 1) on the step from t = 0 to 1, and its integral, at t = 0.3.
            let power = |t: f64| t.powi(n as i32 - 1);
            let values = Vec::from_iter((0..n).map(|k| power(k as f64 / (n - 1) as f64)));
            let slopes = Vec::from_iter((1..=n).map(|i| power(gauss.gaps[..i].iter().sum())));
            assert!((at(&equispaced.dense(), &values, -0.4) - power(0.3)).abs() < 1e-13);
            assert!((at(&gauss.dense(), &slopes, -0.4) - 0.3 * power(0.3) / n as f64).abs() < 1e-13);
            assert!(at(&[gauss.start_slope()], &slopes, 0.0).abs() < 1e-12);
        }
    }

    #[test]
    fn compositions_meet_their_power_sum_conditions() {
        for order in [4, 6, 8] {
            let power_sum = |power: i32| composition(order).iter().map(|g| g.powi(power)).sum::<f64>();
            assert!((power_sum(1) - 1.0).abs() < 1e-15);
            assert!((3..order as i32).step_by(2).all(|power| power_sum(power).abs() < 4e-15));
        }
    }
}
