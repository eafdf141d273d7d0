//! Taylor's method. Twin: `series` in `reference/field.rs`, and `reference/control.rs`.
//!
//! A quadratic field is a sum of groups, each a state times a bracket that is linear in the states. So with
//! c_k and g_k for the terms of order k in a state and in a bracket, (k + 1) c_(k+1) = h Σ c_i g_(k-i).
//! Any other field's terms come from its `Expansion`.

use super::{
    algebra::Equations,
    control::{Limits, Proposal, largest_ratio},
    dense::Dense,
    expansion::Expansion,
    quadratic::Quadratic,
    recorder::{Recorder, Vector},
};
use crate::{
    method::{
        Control,
        control::{AFTER_FAILURE, AFTER_OVERFLOW, LAST_TERM_LIMIT, SERIES_CHANGE},
    },
    problem::Precision,
    tape::{Bitwise, Condition, Value},
};

/// The products for this many orders are recorded together, so that each term that is loaded serves
/// several of them.
const BLOCK: usize = 4;

/// In df64, the highest order that needs pairs. The terms beyond it are so small that f32's rounding of
/// them is within the tolerance, even if they fall as slowly as an exponential's do.
pub fn pair_orders(order: usize, rtol: f64) -> usize {
    let factorial = |k: usize| (1..=k).map(|k| k as f64).product::<f64>();
    let rate = (rtol * factorial(order - 1)).powf(1.0 / (order - 1) as f64);
    let is_small = |k: usize| Precision::F32.epsilon() / 4.0 * rate.powi(k as i32) / factorial(k) <= rtol;
    (1..order).find(|&last| is_small(last + 1)).unwrap_or(order)
}

/// The pairs of orders whose products are recorded once the terms of order `k` are known, for sums of orders
/// under `end`. Those with the newest terms come last, so that the sums can begin before they are ready.
fn products_due(k: usize, end: usize) -> Vec<(usize, usize)> {
    let known = k / BLOCK * BLOCK;
    let mut pairs: Vec<(usize, usize)> = if k == known {
        let orders = k..(k + BLOCK).min(end);
        (0..=k).flat_map(|i| orders.clone().map(move |order| (i, order - i))).filter(|&(_, j)| j <= k).collect()
    } else {
        (0..=k).map(|i| (i, k - i)).filter(|&(i, j)| i.max(j) > known).collect()
    };
    pairs.sort_by_key(|&(i, j)| [i == k, j == k]);
    pairs
}

/// The terms of the series, by order.
struct Series<'a> {
    r: &'a Recorder<'a>,
    quadratic: Option<&'a Quadratic>,
    states: Vec<Vector>,
    brackets: Vec<Vector>,
    pair_orders: usize,
}

impl<'a> Series<'a> {
    /// The terms in h up to the order of the last of `reciprocals`, and the brackets of them all.
    fn new(r: &'a Recorder<'a>, u: &[Value], h: Value, reciprocals: &[f64], pair_orders: usize) -> Self {
        match &r.algebra().equations {
            Equations::Quadratic(quadratic) => Self::of_quadratic(r, quadratic, u, h, reciprocals, pair_orders),
            Equations::Smooth(program) => {
                let (mut expansion, mut states) =
                    (Expansion::new(r.functions(), program, u, &r.given), vec![u.to_vec()]);
                r.require(expansion.defined);
                for (k, &reciprocal) in reciprocals.iter().enumerate() {
                    let slope = if k == 0 { expansion.outputs() } else { expansion.extend(&states[k]) };
                    states.push(r.all_renormalized(&r.scaled(r.mul(h, r.constant(reciprocal)), &slope)));
                }
                Self { r, quadratic: None, states, brackets: Vec::new(), pair_orders: usize::MAX }
            }
        }
    }

    fn of_quadratic(
        r: &'a Recorder<'a>,
        quadratic: &'a Quadratic,
        u: &[Value],
        h: Value,
        reciprocals: &[f64],
        pair_orders: usize,
    ) -> Self {
        let brackets = vec![quadratic.brackets(r, u, &r.given, true)];
        let mut series = Self { r, quadratic: Some(quadratic), states: vec![u.to_vec()], brackets, pair_orders };
        let mut sums = vec![vec![Value::ZERO; u.len()]; reciprocals.len()];
        if let Some(first) = sums.first_mut() {
            *first = quadratic.constants(r, &r.given);
        }
        for (k, &reciprocal) in reciprocals.iter().enumerate() {
            series.add_products(&products_due(k, reciprocals.len()), &mut sums);
            let term = r.scaled(r.mul(series.for_order(k + 1, h), r.constant(reciprocal)), &sums[k]);
            let term = if k < pair_orders { r.all_renormalized(&term) } else { term };
            let [seen, given] =
                [&term, &r.given].map(|x| Vec::from_iter(x.iter().map(|&x| series.for_order(k + 2, x))));
            series.brackets.push(r.linear_brackets(quadratic, &seen, &given));
            series.states.push(term);
        }
        series
    }

    fn groups(&self) -> impl Iterator<Item = (usize, usize)> {
        self.quadratic.into_iter().flat_map(Quadratic::groups)
    }

    /// A number in the form that suffices for a term of this order.
    fn for_order(&self, order: usize, x: Value) -> Value {
        if order > self.pair_orders { self.r.word(x) } else { x }
    }

    /// For each pair of orders i and j, adds each group's c_i g_j to the sum of order i + j.
    fn add_products(&self, pairs: &[(usize, usize)], sums: &mut [Vector]) {
        for (group, (row, factor)) in self.groups().enumerate() {
            for &(i, j) in pairs {
                let [state, bracket, sum] = [self.states[i][factor], self.brackets[j][group], sums[i + j][row]]
                    .map(|x| self.for_order(i + j + 1, x));
                sums[i + j][row] = self.r.mul_add(state, bracket, sum);
            }
        }
    }

    /// Horner's partial sums at x: the m-th is the sum of c_k x^(k - m) from k = m on.
    fn partial_sums(&self, x: Value) -> Vec<Vector> {
        let mut sums = vec![self.states[self.states.len() - 1].clone()];
        for (order, term) in self.states.iter().enumerate().rev().skip(1) {
            sums.push(self.r.axpy(self.for_order(order, x), &sums[sums.len() - 1], term));
        }
        sums.reverse();
        sums
    }

    /// What the field makes of the polynomial beyond the orders that the polynomial's slope has, over the
    /// lowest such power of x. It is the next order's sum, with partial sums in place of the terms.
    fn defect(&self, partial_sums: &[Vector]) -> Vector {
        let (r, mut defect) = (self.r, vec![Value::ZERO; self.states[0].len()]);
        for (brackets, sums) in self.brackets.iter().zip(partial_sums.iter().rev()) {
            for ((row, factor), &bracket) in self.groups().zip(brackets) {
                defect[row] = r.mul_add(r.word(sums[factor]), r.word(bracket), defect[row]);
            }
        }
        defect
    }
}

/// The end of a step, and its last term, which is the `highest` coefficient times x to its order.
struct End {
    next: Vector,
    highest: Vector,
    /// The size of that term, over the tolerances that it may have.
    sizes: Vector,
}

impl Series<'_> {
    /// Sums the series in `unit` at x, with one more term from its defect. That term shows if the two before it were small by chance.
    fn end(&self, unit: Value, x: Value) -> End {
        let (r, order, u, partial_sums) = (self.r, self.states.len(), &self.states[0], self.partial_sums(x));
        let (reciprocal, lower_power) = (r.constant(1.0 / order as f64), power(r, r.word(x), order - 1));
        let (whole_power, per_limit) = (r.mul(lower_power, r.word(x)), r.constant(1.0 / LAST_TERM_LIMIT));
        let sizes = |terms: &[Value], factor: Value| terms.iter().map(|&term| r.mul(r.abs(term), factor)).collect();
        if self.quadratic.is_some() {
            let highest = r.scaled(r.mul(r.word(unit), reciprocal), &self.defect(&partial_sums));
            let next = (0..u.len())
                .map(|j| r.accumulate(u[j], r.mul(x, r.mul_add(highest[j], lower_power, partial_sums[1][j]))));
            return End { next: next.collect(), sizes: sizes(&highest, r.mul(whole_power, per_limit)), highest };
        }
        // Only the field itself can tell that the series has passed a branch point, or that all its terms so far vanish.
        let slope =
            partial_sums[1..].iter().rev().fold(vec![Value::ZERO; u.len()], |sum, partial| r.axpy(x, &sum, partial));
        let defect = r.difference(&r.scaled(unit, &r.field(&r.all_renormalized(&partial_sums[0]))), &slope);
        let last = r.scaled(r.mul(r.word(x), reciprocal), &r.words(&defect));
        let next = (0..u.len()).map(|j| r.accumulate(u[j], r.mul_add(x, partial_sums[1][j], last[j])));
        let least = r.constant(r.precision.smallest().sqrt());
        let inverse = r.select(r.less(least, whole_power), r.div(Value::ONE, r.max(whole_power, least)), Value::ZERO);
        End { next: next.collect(), highest: r.scaled(inverse, &last), sizes: sizes(&last, per_limit) }
    }
}

/// The increment of a step of length h.
pub fn increment(r: &Recorder, reciprocals: &[f64], u: &[Value], h: Value) -> Vector {
    let series = Series::new(r, u, h, reciprocals, usize::MAX);
    series.states[1..].iter().rev().fold(vec![Value::ZERO; u.len()], |sum, term| r.sum(term, &sum))
}

fn power(r: &Recorder, x: Value, exponent: usize) -> Value {
    match exponent {
        0 => Value::ONE,
        _ if exponent % 2 == 1 => r.mul(x, power(r, x, exponent - 1)),
        _ => power(r, r.mul(x, x), exponent / 2),
    }
}

/// A step whose length follows from the series. It is expanded in units of `limits.length`, which is
/// about the previous step, so that its terms stay in range whatever the unit of time.
pub fn propose(r: &Recorder, reciprocals: &[f64], limits: &Limits) -> Proposal {
    let (order, u, unit, settings) = (reciprocals.len(), r.state(), limits.length, &limits.control.settings);
    let signed_unit = r.mul(r.constant(limits.control.direction()), unit);
    let reach = r.renormalized(r.div(limits.reach, unit));
    let tolerances = limits.tolerances(r, &u);
    let weights: Vector = tolerances.iter().map(|&tolerance| r.div(Value::ONE, tolerance)).collect();
    let series = Series::new(r, &u, signed_unit, &reciprocals[..order - 1], pair_orders(order, settings.rtol));

    // The last two terms give the step. A term that f32 has flushed to zero may have been just under its range.
    let flushed = |(&x, &weight): (&Value, &Value)| r.select(r.equal(r.word(x), Value::ZERO), Value::ZERO, weight);
    let unseen = u.iter().zip(&weights).filter(|_| r.precision.is_narrow()).map(flushed).reduce(|a, b| r.max(a, b));
    let unseen = unseen.map(|weight| r.mul(weight, r.constant(f32::MIN_POSITIVE.into())));
    let sizes = [order - 2, order - 1].map(|k| largest_ratio(r, &series.states[k], &weights));
    let in_range = r.all(sizes.map(|size| r.within(size, r.range.largest)));
    let [before_last, last] =
        sizes.map(|size| r.bitwise(Bitwise::RoughLog, unseen.map_or(size, |unseen| r.max(size, unseen))));
    let root = |logarithm: Value, k: usize| r.mul(logarithm, r.constant(-1.0 / k as f64));
    let exponent =
        r.min(root(r.sub(before_last, r.constant(settings.term_ratio(order))), order - 2), root(last, order - 1));
    let natural = r.bitwise(Bitwise::RoughExp, r.min(exponent, r.constant(SERIES_CHANGE.most)));
    let clipped = r.at_most(reach, natural);
    let x = r.select(clipped, reach, natural);
    let length = r.select(clipped, limits.reach, r.renormalized(r.mul(natural, unit)));

    let End { next, highest, sizes } = series.end(signed_unit, x);
    let is_small = |(size, tolerance): (Value, Value)| r.at_most(size, tolerance);
    let are_small = r.all(sizes.into_iter().zip(limits.widened(r, &tolerances, &next)).map(is_small));

    let stiff = if settings.switches {
        let rate = r.add(r.sub(last, before_last), exponent);
        let change = r.mul(natural, largest_ratio(r, &series.states[1], &weights));
        let fast = r.less(r.constant((Control::stiff_rate(order) / (order - 1) as f64).log2()), rate);
        r.and(fast, r.less(change, r.constant(settings.slow_change())))
    } else {
        Condition::FALSE
    };
    let least = r.constant(SERIES_CHANGE.least.exp2());
    // The longest step after a failure is a share of the one that failed.
    let shortened = r.mul(r.word(x), r.constant(AFTER_FAILURE / SERIES_CHANGE.most.exp2()));
    Proposal {
        length: r.select(in_range, length, unit),
        clipped: r.and(in_range, clipped),
        acceptable: r.and(in_range, are_small),
        after_success: r.mul(r.word(unit), r.max(natural, least)),
        after_failure: r.mul(r.word(unit), r.select(in_range, shortened, r.constant(AFTER_OVERFLOW))),
        stiff,
        dense: Dense { coefficients: [series.states, vec![highest]].concat(), from: Value::ZERO, to: x },
        next,
    }
}
