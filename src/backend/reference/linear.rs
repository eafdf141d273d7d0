//! Small vectors, and the linear solve of Kahan's step and of Rosenbrock's stages.

use smallvec::SmallVec;

/// The vectors of a model with up to four states need no allocation.
pub type Vector = SmallVec<[f64; 4]>;
/// A square matrix, row by row.
pub type Matrix = SmallVec<[f64; 16]>;

/// The step crossed a pole of the solution.
#[derive(Debug, Clone, Copy)]
pub struct Pole;

/// An eigenvalue counts as real if its imaginary part is within this share of its real part. Round-off can turn a double
/// eigenvalue complex by about the square root of epsilon, and by more if the matrix is badly scaled.
const NEARLY_REAL: f64 = 1e-4;
/// The iterations that the search for eigenvalues may take for each of them. It usually needs a few.
const ITERATIONS_PER_EIGENVALUE: usize = 100;

pub fn zero(dimension: usize) -> Vector {
    Vector::from_elem(0.0, dimension)
}

/// A vector that has no value.
pub fn undefined(dimension: usize) -> Vector {
    Vector::from_elem(f64::NAN, dimension)
}

fn add_multiple(sum: &mut [f64], a: f64, x: &[f64]) {
    for (sum, x) in sum.iter_mut().zip(x) {
        *sum += a * x;
    }
}

/// `a x + y`.
pub fn axpy(a: f64, x: &[f64], y: &[f64]) -> Vector {
    let mut sum = Vector::from_slice(y);
    add_multiple(&mut sum, a, x);
    sum
}

pub fn add(x: &[f64], y: &[f64]) -> Vector {
    axpy(1.0, x, y)
}

/// `x - y`.
pub fn difference(x: &[f64], y: &[f64]) -> Vector {
    axpy(-1.0, y, x)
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
    for (&weight, vector) in weights.iter().zip(vectors) {
        add_multiple(&mut sum, weight, vector);
    }
    sum
}

/// The sum of `coefficients[m] x^m`.
pub fn horner(coefficients: &[Vector], x: f64) -> Vector {
    coefficients.iter().rev().fold(zero(coefficients[0].len()), |sum, coefficient| axpy(x, &sum, coefficient))
}

/// Solves `matrix x = rhs`, where `matrix` is I - h/2 f'(u), unless the matrix shows that the step crosses a pole.
///
/// `kernel_order` gives the order in which kernels eliminate the unknowns.
pub fn solve(matrix: &[f64], rhs: &[f64], kernel_order: impl Fn() -> Vec<usize>) -> Result<Vector, Pole> {
    let n = rhs.len();
    let matrix = without_dormant_states(matrix, rhs);
    let mut upper = matrix.clone();
    let mut x = Vector::from_slice(rhs);
    let signs = eliminate(&mut upper, &mut x)?;

    let has_positive_diagonal = (0..n).all(|k| matrix[k * n + k] > 0.0);
    let looks_harmless = signs.pivots_are_plain && has_positive_diagonal;
    let hides_poles = || has_negative_eigenvalue(&matrix, n) && kernels_notice(&matrix, &kernel_order());
    if signs.determinant_is_negative || (!looks_harmless && hides_poles()) {
        return Err(Pole);
    }
    for k in (0..n).rev() {
        let row = &upper[k * n..(k + 1) * n];
        x[k] = (x[k] - dot(&row[k + 1..], &x[k + 1..])) / row[k];
    }
    Ok(x)
}

/// The matrix with the identity's rows for the *dormant* states, whose right-hand sides are 0 and whose rows hold only each other.
/// Such states do not move, as an absent species does not. They have no pole to cross, however fast they would grow.
fn without_dormant_states(matrix: &[f64], rhs: &[f64]) -> Matrix {
    let n = rhs.len();
    let mut is_dormant: SmallVec<[bool; 16]> = rhs.iter().map(|&x| x == 0.0).collect();
    let is_woken =
        |i: usize, is_dormant: &[bool]| is_dormant[i] && (0..n).any(|j| !is_dormant[j] && matrix[i * n + j] != 0.0);
    while let Some(woken) = (0..n).find(|&i| is_woken(i, &is_dormant)) {
        is_dormant[woken] = false;
    }
    let mut matrix = Matrix::from_slice(matrix);
    for (i, row) in matrix.chunks_mut(n).enumerate().filter(|&(i, _)| is_dormant[i]) {
        row.fill(0.0);
        row[i] = 1.0;
    }
    matrix
}

/// What elimination has found out about a matrix.
struct Signs {
    determinant_is_negative: bool,
    /// Whether no rows were exchanged, and every pivot was positive.
    pivots_are_plain: bool,
}

/// Makes the system `m x = rhs` upper triangular, by elimination with scaled partial pivoting. The entries below the diagonal
/// are left as they are.
///
/// Scaling keeps the row of an absent species in its place, so that the density stays exactly 0.
fn eliminate(m: &mut [f64], rhs: &mut [f64]) -> Result<Signs, Pole> {
    let n = rhs.len();
    let largest_entry = |row: &[f64]| row.iter().fold(0.0, |size, entry| entry.abs().max(size));
    let mut row_sizes: Vector = m.chunks(n).map(largest_entry).collect();
    let mut signs = Signs { determinant_is_negative: false, pivots_are_plain: true };
    for k in 0..n {
        let merit = |i: usize| m[i * n + k].abs() / row_sizes[i];
        let best = (k + 1..n).fold(k, |best, i| if merit(i) > merit(best) { i } else { best });
        if best != k {
            for j in 0..n {
                m.swap(k * n + j, best * n + j);
            }
            rhs.swap(k, best);
            row_sizes.swap(k, best);
        }
        let pivot = m[k * n + k];
        if pivot == 0.0 || !pivot.is_finite() {
            return Err(Pole);
        }
        // An exchange of rows changes the determinant's sign, and so does a negative pivot.
        signs.determinant_is_negative ^= (best != k) ^ (pivot < 0.0);
        signs.pivots_are_plain &= best == k && pivot > 0.0;
        for i in k + 1..n {
            let factor = m[i * n + k] / pivot;
            if factor == 0.0 {
                continue;
            }
            for j in k + 1..n {
                m[i * n + j] -= factor * m[k * n + j];
            }
            rhs[i] -= factor * rhs[k];
        }
    }
    Ok(signs)
}

/// The determinant's sign misses two poles that are crossed in one step, as by two equal species. Each of those poles shows as
/// a real eigenvalue that is negative.
fn has_negative_eigenvalue(matrix: &[f64], n: usize) -> bool {
    let matrix = nalgebra::DMatrix::from_row_slice(n, n, matrix);
    let Some(schur) = matrix.try_schur(f64::EPSILON, ITERATIONS_PER_EIGENVALUE * n) else { return false };
    schur.complex_eigenvalues().iter().any(|z| z.re < 0.0 && z.im.abs() <= -NEARLY_REAL * z.re)
}

/// Whether a diagonal entry, or a pivot in this order of elimination, is not positive. Kernels look no further for poles.
/// So the reference must not either, because a member has one status on every back end.
fn kernels_notice(matrix: &[f64], order: &[usize]) -> bool {
    let n = order.len();
    let mut m = matrix.to_vec();
    for (turn, &k) in order.iter().enumerate() {
        if matrix[k * n + k] <= 0.0 || m[k * n + k] <= 0.0 {
            return true;
        }
        for &i in &order[turn + 1..] {
            let factor = m[i * n + k] / m[k * n + k];
            for j in 0..n {
                m[i * n + j] -= factor * m[k * n + j];
            }
        }
    }
    false
}
