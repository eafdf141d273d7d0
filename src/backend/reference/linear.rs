//! Small vectors, and the linear solve of a Kahan step.

use smallvec::SmallVec;

pub type Vector = SmallVec<[f64; 4]>;
/// A square matrix, row by row.
pub type Matrix = SmallVec<[f64; 16]>;

/// The step crossed a pole of the solution.
#[derive(Debug, Clone, Copy)]
pub struct Pole;

pub fn zero(dimension: usize) -> Vector {
    Vector::from_elem(0.0, dimension)
}

/// `a x + y`.
pub fn axpy(a: f64, x: &[f64], y: &[f64]) -> Vector {
    let mut sum = Vector::from_slice(y);
    sum.iter_mut().zip(x).for_each(|(y, x)| *y += a * x);
    sum
}

pub fn add(x: &[f64], y: &[f64]) -> Vector {
    axpy(1.0, x, y)
}

pub fn scale(a: f64, x: &[f64]) -> Vector {
    axpy(a, x, &zero(x.len()))
}

pub fn dot(x: &[f64], y: &[f64]) -> f64 {
    x.iter().zip(y).map(|(x, y)| x * y).sum()
}

/// The sum of `weights[k] vectors[k]`.
pub fn combine(weights: &[f64], vectors: &[Vector]) -> Vector {
    let mut sum = zero(vectors[0].len());
    for (weight, vector) in weights.iter().zip(vectors) {
        sum.iter_mut().zip(vector).for_each(|(sum, x)| *sum += weight * x);
    }
    sum
}

/// The sum of `coefficients[m] x^m`.
pub fn horner(coefficients: &[Vector], x: f64) -> Vector {
    coefficients.iter().rev().fold(zero(coefficients[0].len()), |sum, coefficient| axpy(x, &sum, coefficient))
}

/// Solves `matrix x = rhs`, where `matrix` is I - h/2 f'(u), by elimination with scaled partial
/// pivoting. Scaling keeps the row of an absent species in place, so its density stays exactly 0.
/// `kernel_order` gives the order in which kernels eliminate the unknowns.
pub fn solve(matrix: &[f64], rhs: &[f64], kernel_order: impl Fn() -> Vec<usize>) -> Result<Vector, Pole> {
    let n = rhs.len();
    let (mut m, mut x) = (Matrix::from_slice(matrix), Vector::from_slice(rhs));
    let (m, b) = (&mut m[..], &mut x[..]);
    // An absent species has no pole to cross, however fast it would grow.
    for i in (0..n).filter(|&i| rhs[i] == 0.0) {
        if (0..n).all(|j| j == i || m[i * n + j] == 0.0) {
            m[i * n + i] = 1.0;
        }
    }
    let original = Matrix::from_slice(m);
    let mut sizes: Vector = m.chunks(n).map(|row| row.iter().fold(0.0, |size, entry| entry.abs().max(size))).collect();
    let (mut sign, mut plain) = (1.0, true);
    for k in 0..n {
        let merit = |i: usize| m[i * n + k].abs() / sizes[i];
        let best = (k + 1..n).fold(k, |best, i| if merit(i) > merit(best) { i } else { best });
        if best != k {
            (0..n).for_each(|j| m.swap(k * n + j, best * n + j));
            b.swap(k, best);
            sizes.swap(k, best);
            sign = -sign;
        }
        let pivot = m[k * n + k];
        if pivot == 0.0 || !pivot.is_finite() {
            return Err(Pole);
        }
        sign *= pivot.signum();
        plain &= best == k && pivot > 0.0 && original[k * n + k] > 0.0;
        for i in k + 1..n {
            let factor = m[i * n + k] / pivot;
            if factor != 0.0 {
                (k + 1..n).for_each(|j| m[i * n + j] -= factor * m[k * n + j]);
                b[i] -= factor * b[k];
            }
        }
    }
    if sign < 0.0 || (!plain && has_negative_eigenvalue(&original, n) && kernels_notice(&original, &kernel_order())) {
        return Err(Pole);
    }
    for k in (0..n).rev() {
        b[k] = (b[k] - dot(&m[k * n + k + 1..(k + 1) * n], &b[k + 1..])) / m[k * n + k];
    }
    Ok(x)
}

/// The determinant's sign misses two poles crossed in one step, as by two equal species. Each shows
/// as a real eigenvalue below zero; round-off can turn a double one slightly complex.
fn has_negative_eigenvalue(matrix: &[f64], n: usize) -> bool {
    let schur = nalgebra::DMatrix::from_row_slice(n, n, matrix).try_schur(f64::EPSILON, 100 * n);
    schur.is_some_and(|schur| schur.complex_eigenvalues().iter().any(|z| z.re < 0.0 && z.im.abs() <= -1e-4 * z.re))
}

/// Whether a diagonal entry, or a pivot in this order, is not positive. Kernels look no further for poles, so
/// the reference must not either: a member has one status on every back end.
fn kernels_notice(matrix: &[f64], order: &[usize]) -> bool {
    let (n, mut m) = (order.len(), matrix.to_vec());
    for (place, &k) in order.iter().enumerate() {
        if matrix[k * n + k] <= 0.0 || m[k * n + k] <= 0.0 {
            return true;
        }
        for &i in &order[place + 1..] {
            let factor = m[i * n + k] / m[k * n + k];
            (0..n).for_each(|j| m[i * n + j] -= factor * m[k * n + j]);
        }
    }
    false
}
