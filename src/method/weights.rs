//! Nodes and weights, computed once and shared by every back end.

/// Weights that take a polynomial's values at the nodes 0..n to its value or its slope elsewhere.
/// Row i belongs to the interval from node i to node i + 1; slopes are per node spacing.
#[derive(Debug, Clone)]
pub struct Equispaced {
    pub node_slope: Vec<Vec<f64>>,
    pub middle_value: Vec<Vec<f64>>,
    pub middle_slope: Vec<Vec<f64>>,
}

impl Equispaced {
    pub fn new(nodes: usize) -> Self {
        let rows = |shift: i128, pick: fn((f64, f64)) -> f64| {
            let row = |i: usize| {
                (0..nodes).map(|k| pick(lagrange(nodes as i128, k as i128, 2 * i as i128 + shift))).collect()
            };
            (0..nodes - 1).map(row).collect()
        };
        Self {
            node_slope: rows(0, |pair| pair.1),
            middle_value: rows(1, |pair| pair.0),
            middle_slope: rows(1, |pair| pair.1),
        }
    }

    /// Row m weighs the nodes for the coefficient of x^m, where x runs from -1 to 1 over the step.
    pub fn dense(&self) -> Vec<Vec<f64>> {
        let intervals = self.middle_value.len();
        power_basis(&Vec::from_iter((0..=intervals).map(|k| 2.0 * k as f64 / intervals as f64 - 1.0)))
    }

    /// The explicit corrector's two sums over the nodes merged into one, for the fast paths:
    /// row i gives U(i + 1/2) - U'(i)/2.
    pub fn midpoint_offset(&self) -> Vec<Vec<f64>> {
        let merge =
            |(value, slope): (&Vec<f64>, &Vec<f64>)| value.iter().zip(slope).map(|(v, s)| v - s / 2.0).collect();
        self.middle_value.iter().zip(&self.node_slope).map(merge).collect()
    }
}

/// The Lagrange polynomials of these nodes, multiplied out: `[m][k]` is the k-th one's coefficient of x^m.
fn power_basis(nodes: &[f64]) -> Vec<Vec<f64>> {
    let mut rows = vec![vec![0.0; nodes.len()]; nodes.len()];
    for (k, &node) in nodes.iter().enumerate() {
        rows[0][k] = 1.0;
        for &other in nodes.iter().filter(|&&other| other != node) {
            for m in (0..nodes.len()).rev() {
                let shifted = if m > 0 { rows[m - 1][k] } else { 0.0 };
                rows[m][k] = (shifted - other * rows[m][k]) / (node - other);
            }
        }
    }
    rows
}

/// Value and slope of the k-th Lagrange polynomial on 0..n at `halves`/2, from exact integers.
fn lagrange(n: i128, k: i128, halves: i128) -> (f64, f64) {
    let others = || (0..n).filter(move |&j| j != k);
    let product_without = |skip: i128| others().filter(|&j| j != skip).map(|j| halves - 2 * j).product::<i128>();
    let denominator: i128 = others().map(|j| 2 * (k - j)).product();
    let slope: i128 = others().map(|skip| 2 * product_without(skip)).sum();
    (product_without(k) as f64 / denominator as f64, slope as f64 / denominator as f64)
}

/// The tableau of Gauss-Legendre collocation on [0, 1].
#[derive(Debug, Clone)]
pub struct Gauss {
    /// From 0 to the first node, from node to node, and last from the last node to 1.
    pub gaps: Vec<f64>,
    /// `a[i][k]` integrates the k-th Lagrange polynomial from 0 to node i.
    pub a: Vec<Vec<f64>>,
    pub b: Vec<f64>,
}

impl Gauss {
    /// The nodes in (0, 1) and the weights by which a logged density is averaged over a step.
    pub fn quadrature() -> &'static [(f64, f64)] {
        static RULE: std::sync::LazyLock<Vec<(f64, f64)>> = std::sync::LazyLock::new(|| {
            let Gauss { gaps, b, .. } = Gauss::new(8);
            (1..).map(|count| gaps[..count].iter().sum()).zip(b.iter().copied()).take(b.len()).collect()
        });
        &RULE
    }

    pub fn new(nodes: usize) -> Self {
        let (c, mut b): (Vec<f64>, Vec<f64>) = (0..nodes).map(|i| legendre_root(nodes, i)).unzip();
        let total: f64 = b.iter().sum();
        b.iter_mut().for_each(|weight| *weight /= total);
        let basis =
            |k: usize, x: f64| (0..nodes).filter(|&j| j != k).map(|j| (x - c[j]) / (c[k] - c[j])).product::<f64>();
        // The rule itself, shrunk to [0, end], is exact for the basis.
        let integral = |k: usize, end: f64| end * (0..nodes).map(|j| b[j] * basis(k, end * c[j])).sum::<f64>();
        let a = c.iter().map(|&end| (0..nodes).map(|k| integral(k, end)).collect()).collect();
        let marks: Vec<f64> = [&[0.0][..], &c, &[1.0]].concat();
        Self { gaps: marks.windows(2).map(|pair| pair[1] - pair[0]).collect(), a, b }
    }

    /// The slopes' polynomial, where x runs from -1 to 1 over the step.
    fn slope_basis(&self) -> Vec<Vec<f64>> {
        power_basis(&Vec::from_iter((1..=self.b.len()).map(|i| 2.0 * self.gaps[..i].iter().sum::<f64>() - 1.0)))
    }

    /// Weighs the slopes at the nodes for their polynomial's value at the step's start.
    pub fn start_slope(&self) -> Vec<f64> {
        at_minus_one(&self.slope_basis())
    }

    /// Row m weighs the slopes, times the step, for the increment's coefficient of x^m. x runs from -1 to 1.
    pub fn dense(&self) -> Vec<Vec<f64>> {
        let integrated =
            |(row, power): (Vec<f64>, u32)| row.iter().map(|weight| weight / f64::from(2 * power)).collect();
        let mut rows: Vec<Vec<f64>> = [vec![0.0; self.b.len()]]
            .into_iter()
            .chain(self.slope_basis().into_iter().zip(1..).map(integrated))
            .collect();
        rows[0] = at_minus_one(&rows).into_iter().map(|value| -value).collect();
        rows
    }
}

fn at_minus_one(rows: &[Vec<f64>]) -> Vec<f64> {
    (0..rows[0].len()).map(|k| rows.iter().rev().fold(0.0, |sum, row| row[k] - sum)).collect()
}

/// The i-th node and weight on [0, 1], by Newton's method on the three-term recurrence.
fn legendre_root(n: usize, i: usize) -> (f64, f64) {
    let degree = n as f64;
    // Bhaskara's rational cosine: a start from libm could differ between machines in the last bit.
    let angle = (i as f64 + 0.75) / (degree + 0.5) - 0.5;
    let mut x = 16.0 * angle * (1.0 - angle.abs()) / (5.0 - 4.0 * angle.abs() * (1.0 - angle.abs()));
    let mut slope = 1.0;
    for _ in 0..12 {
        let (below, value) =
            (1..n).map(|k| k as f64).fold((1.0, x), |(p, q), k| (q, ((2.0 * k + 1.0) * x * q - k * p) / (k + 1.0)));
        slope = degree * (below - x * value) / (1.0 - x * x);
        x -= value / slope;
    }
    ((1.0 + x) / 2.0, 1.0 / ((1.0 - x * x) * slope * slope))
}

/// The lengths of a composition's Kahan steps, as shares of the whole step. Order 4 is the triple
/// jump; orders 6 and 8 are those of Kahan and Li (1997).
pub fn composition(order: usize) -> Vec<f64> {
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
