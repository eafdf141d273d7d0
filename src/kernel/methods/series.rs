//! The Taylor series of the solution. Counterpart: `reference/methods/series.rs`.
//!
//! A quadratic field is a sum of groups, each a state times a bracket that is linear in the states. So with c_k and g_k for
//! the terms of order k in a state and in a bracket, (k + 1) c_(k+1) = h Σ c_i g_(k-i). The terms of any other field come
//! from its `Expansion`.

use crate::{
    kernel::{
        algebra::Equations,
        expansion::Expansion,
        quadratic::{Group, Quadratic},
        recorder::{Recorder, Vector},
    },
    method::control::LAST_TERM_LIMIT,
    problem::Precision,
    tape::{Program, Value},
};

/// The products for this many orders are recorded together, so that each term that is loaded serves several of them.
/// A larger block would load less, and its sums would not stay in registers.
const BLOCK: usize = 4;

/// As a value of `pair_orders`, this gives every order the full precision.
pub const ALL_ORDERS: usize = usize::MAX;

/// In df64, the highest order that needs pairs, in a series of this `order`.
///
/// The terms of higher orders are so small that f32's rounding of them is within the tolerance, even if they fall as slowly
/// as those of an exponential.
pub fn pair_orders(order: usize, rtol: f64) -> usize {
    let factorial = |k: usize| (1..=k).map(|k| k as f64).product::<f64>();
    // The terms of exp(rate) are rate^k / k!. At this rate, the term that sizes the step just meets the tolerance.
    let rate = (rtol * factorial(order - 1)).powf(1.0 / (order - 1) as f64);
    // A typical rounding error is a quarter of epsilon.
    let rounding_error = |k: usize| Precision::F32.epsilon() / 4.0 * rate.powi(k as i32) / factorial(k);
    (1..order).find(|&highest| rounding_error(highest + 1) <= rtol).unwrap_or(order)
}

/// The product c_i g_j of a state's term and a bracket's term, which belongs to the sum of order i + j.
#[derive(Clone, Copy)]
struct Product {
    state_order: usize,
    bracket_order: usize,
}

impl Product {
    fn higher_order(self) -> usize {
        self.state_order.max(self.bracket_order)
    }
}

/// The products to record once the terms of order k are known, for the sums of orders less than `end`.
///
/// The first order of a block records all that is then known of the block's sums. Each later order records what its own sum
/// still lacks.
fn products_due(k: usize, end: usize) -> Vec<Product> {
    let block_start = k / BLOCK * BLOCK;
    let mut products = Vec::new();
    for state_order in 0..=k {
        let for_sum = |order: usize| Product { state_order, bracket_order: order - state_order };
        if k == block_start {
            let in_block = (k..end.min(k + BLOCK)).map(for_sum);
            products.extend(in_block.filter(|product| product.bracket_order <= k));
        } else if for_sum(k).higher_order() > block_start {
            products.push(for_sum(k));
        }
    }
    // The products with the newest terms come last, so that the sums can begin before those terms are ready.
    products.sort_by_key(|product| (product.state_order == k, product.bracket_order == k));
    products
}

/// x to a whole power, by repeated squaring.
fn power(r: &Recorder, x: Value, exponent: usize) -> Value {
    if exponent == 0 {
        Value::ONE
    } else if exponent.is_multiple_of(2) {
        power(r, r.mul(x, x), exponent / 2)
    } else {
        r.mul(x, power(r, x, exponent - 1))
    }
}

/// The solution as a series in x, which is the time divided by some unit.
pub struct Series<'a> {
    r: &'a Recorder<'a>,
    /// The field, if it is quadratic.
    quadratic: Option<&'a Quadratic>,
    /// For each order from 0 on, the term of each state.
    pub terms: Vec<Vector>,
    /// For each order from 0 on, the term of each bracket of a quadratic field.
    brackets: Vec<Vector>,
    /// See the function `pair_orders`.
    pair_orders: usize,
}

/// A series summed at some x, with one more term that comes from its defect.
pub struct SeriesEnd {
    /// The sum, which is the state at the step's end.
    pub next: Vector,
    /// The coefficient of the added term.
    pub last_coefficient: Vector,
    /// The size of the added term, divided by `LAST_TERM_LIMIT`. It must be within the tolerances.
    pub error: Vector,
}

impl<'a> Series<'a> {
    /// The series from `u` in the signed `unit`. `reciprocals` holds 1/k for each order k from 1 to the highest.
    pub fn new(r: &'a Recorder<'a>, u: &[Value], unit: Value, reciprocals: &[f64], pair_orders: usize) -> Self {
        let quadratic = r.algebra().quadratic();
        let pair_orders = if quadratic.is_some() { pair_orders } else { ALL_ORDERS };
        let mut series = Self { r, quadratic, terms: vec![u.to_vec()], brackets: Vec::new(), pair_orders };
        match &r.algebra().equations {
            Equations::Quadratic(quadratic) => series.expand_quadratic(quadratic, unit, reciprocals),
            Equations::Smooth(program) => series.expand_smooth(program, unit, reciprocals),
        }
        series
    }

    fn expand_smooth(&mut self, program: &Program, unit: Value, reciprocals: &[f64]) {
        let r = self.r;
        let mut expansion = Expansion::new(r.functions(), program, &self.terms[0], &r.given);
        r.require(expansion.defined);
        for (k, &reciprocal) in reciprocals.iter().enumerate() {
            let slope = if k == 0 { expansion.outputs() } else { expansion.extend(&self.terms[k]) };
            let term = r.scaled(r.mul(unit, r.constant(reciprocal)), &slope);
            self.terms.push(r.all_renormalized(&term));
        }
    }

    fn expand_quadratic(&mut self, quadratic: &Quadratic, unit: Value, reciprocals: &[f64]) {
        let r = self.r;
        self.brackets.push(quadratic.brackets(r, &self.terms[0], &r.given));
        // The sum of order k is the field's term of that order, and gives the states' term of order k + 1.
        let mut sums = vec![vec![Value::ZERO; self.terms[0].len()]; reciprocals.len()];
        if let Some(first) = sums.first_mut() {
            *first = quadratic.constants(r, &r.given);
        }
        for (k, &reciprocal) in reciprocals.iter().enumerate() {
            self.add_products(&products_due(k, reciprocals.len()), &mut sums);
            let factor = r.mul(self.for_order(k + 1, unit), r.constant(reciprocal));
            let mut term = r.scaled(factor, &sums[k]);
            if k < self.pair_orders {
                term = r.all_renormalized(&term);
            }
            // The new brackets first count towards the states' term of order k + 2.
            let for_brackets = |x: &[Value]| x.iter().map(|&x| self.for_order(k + 2, x)).collect::<Vector>();
            let brackets = r.linear_brackets(quadratic, &for_brackets(&term), &for_brackets(&r.given));
            self.brackets.push(brackets);
            self.terms.push(term);
        }
    }

    fn groups(&self) -> &[Group] {
        self.quadratic.map_or(&[], Quadratic::groups)
    }

    /// x in the form that suffices for a term of this order.
    fn for_order(&self, order: usize, x: Value) -> Value {
        if order > self.pair_orders { self.r.word(x) } else { x }
    }

    /// Adds these products of each group to the sums that they belong to.
    fn add_products(&self, products: &[Product], sums: &mut [Vector]) {
        for (number, group) in self.groups().iter().enumerate() {
            for &Product { state_order, bracket_order } in products {
                let order = state_order + bracket_order;
                let state = self.for_order(order + 1, self.terms[state_order][group.factor]);
                let bracket = self.for_order(order + 1, self.brackets[bracket_order][number]);
                let sum = self.for_order(order + 1, sums[order][group.row]);
                sums[order][group.row] = self.r.mul_add(state, bracket, sum);
            }
        }
    }

    fn zero(&self) -> Vector {
        vec![Value::ZERO; self.terms[0].len()]
    }

    /// What the series adds to its start at x = 1. The smallest terms are added first.
    pub fn increment(&self) -> Vector {
        self.terms[1..].iter().rev().fold(self.zero(), |sum, term| self.r.sum(term, &sum))
    }

    /// Horner's partial sums at x. Number m is the sum of c_k x^(k - m), from k = m on.
    fn partial_sums(&self, x: Value) -> Vec<Vector> {
        let mut sums = self.terms.clone();
        for order in (0..sums.len() - 1).rev() {
            sums[order] = self.r.axpy(self.for_order(order, x), &sums[order + 1], &self.terms[order]);
        }
        sums
    }

    /// Sums the series at x, with one more term from its *defect*: the field at the sum, minus the polynomial's own slope.
    /// That term shows whether the two before it were small by chance.
    pub fn end(&self, unit: Value, x: Value) -> SeriesEnd {
        let r = self.r;
        let order = self.terms.len();
        let partial_sums = self.partial_sums(x);
        let reciprocal = r.constant(1.0 / order as f64);
        let lower_power = power(r, r.word(x), order - 1);
        let last_power = r.mul(lower_power, r.word(x));
        let per_limit = r.constant(1.0 / LAST_TERM_LIMIT);
        let sizes_times = |factor: Value, terms: &[Value]| terms.iter().map(|&x| r.mul(r.abs(x), factor)).collect();
        let u = &self.terms[0];
        // The polynomial at x is u plus x times this.
        let mean_slope = &partial_sums[1];

        if self.quadratic.is_some() {
            let last_coefficient = r.scaled(r.mul(r.word(unit), reciprocal), &self.quadratic_defect(&partial_sums));
            let increment = |j: usize| r.mul(x, r.mul_add(last_coefficient[j], lower_power, mean_slope[j]));
            let next = (0..u.len()).map(|j| r.accumulate(u[j], increment(j))).collect();
            let error = sizes_times(r.mul(last_power, per_limit), &last_coefficient);
            return SeriesEnd { next, last_coefficient, error };
        }

        let defect = self.smooth_defect(&partial_sums, unit, x);
        let last_term = r.scaled(r.mul(r.word(x), reciprocal), &r.words(&defect));
        let next = (0..u.len()).map(|j| r.accumulate(u[j], r.mul_add(x, mean_slope[j], last_term[j]))).collect();
        // In a step so short that the division might overflow, the polynomial does without its last term.
        let least_power = r.constant(r.precision.smallest().sqrt());
        let can_divide = r.less(least_power, last_power);
        let inverse = r.select(can_divide, r.div(Value::ONE, r.max(last_power, least_power)), Value::ZERO);
        let last_coefficient = r.scaled(inverse, &last_term);
        SeriesEnd { next, last_coefficient, error: sizes_times(per_limit, &last_term) }
    }

    /// The defect of a quadratic field, divided by the unit and by the lowest power of x that the defect holds.
    /// It is the sum of the next order, with partial sums in place of the states' terms.
    fn quadratic_defect(&self, partial_sums: &[Vector]) -> Vector {
        let r = self.r;
        let mut defect = self.zero();
        for (brackets, sums) in self.brackets.iter().zip(partial_sums.iter().rev()) {
            for (group, &bracket) in self.groups().iter().zip(brackets) {
                defect[group.row] = r.mul_add(r.word(sums[group.factor]), r.word(bracket), defect[group.row]);
            }
        }
        defect
    }

    /// The defect of any other field. Only the field itself can tell that the series has passed a branch point, or that all
    /// its terms so far vanish.
    fn smooth_defect(&self, partial_sums: &[Vector], unit: Value, x: Value) -> Vector {
        let r = self.r;
        // Horner's rule on the partial sums gives the polynomial's derivative.
        let slope = partial_sums[1..].iter().rev().fold(self.zero(), |sum, partial| r.axpy(x, &sum, partial));
        let field = r.field(&r.all_renormalized(&partial_sums[0]));
        r.difference(&r.scaled(unit, &field), &slope)
    }
}
