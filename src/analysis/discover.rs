//! Finds invariants from the equations: the combinations H of monomials and logarithms of the states
//! for which every coefficient of grad H . f vanishes.

use super::conservation::{general_points, is_conserved};
use crate::{
    base::text,
    model::{Field, Monomial, Quantity, System, expr::Expr, parse::parse},
};
use rustc_hash::FxHashMap;

/// The degree is lowered until there are at most this many functions, since the work is cubic in it.
const MOST_FUNCTIONS: usize = 1000;
/// A sum this much smaller than its largest term is taken for zero.
const CANCELLED: f64 = 1e-10;
/// Likewise among gradients, whose coefficients have been rounded for printing.
const DEPENDENT: f64 = 1e-7;

#[derive(Debug, Clone)]
enum Function {
    /// A product of states, in rising order of index.
    Product(Vec<usize>),
    Logarithm(usize),
}

#[derive(Default)]
pub struct Discovery {
    /// The highest degree searched.
    pub degree: usize,
    /// Functionally independent invariants, as expressions for a model file.
    pub invariants: Vec<String>,
}

/// The functions to combine, those that make the plainest invariants first, and their degree.
fn basis(system: &System) -> (Vec<Function>, usize) {
    let n = system.own_states();
    let (mut products, mut latest, mut degree) = (Vec::new(), vec![Vec::new()], 0);
    while degree < 3 {
        latest = latest
            .iter()
            .flat_map(|product: &Vec<usize>| {
                (product.last().copied().unwrap_or(0)..n).map(move |j| [&product[..], &[j]].concat())
            })
            .collect();
        if n + products.len() + latest.len() > MOST_FUNCTIONS {
            break;
        }
        products.extend(latest.iter().cloned().map(Function::Product));
        degree += 1;
    }
    let logarithms: Vec<Function> = (0..n).map(Function::Logarithm).collect();
    (if system.model.positive { [logarithms, products] } else { [products, logarithms] }.concat(), degree)
}

/// The terms of a quadratic field.
type Rows = [Vec<(Monomial, Quantity)>];

/// A product of states, and the state that divides it, if any.
type Term = (Vec<usize>, Option<usize>);

/// A function's derivative along the field, as terms and their coefficients.
fn derivative(rows: &Rows, function: &Function) -> Vec<(Term, f64)> {
    let times_field = |j: usize, others: Vec<usize>, divisor: Option<usize>| {
        rows[j].iter().map(move |&(monomial, coefficient)| {
            let mut product = others.clone();
            match monomial {
                Monomial::Constant => {}
                Monomial::Linear(a) => product.push(a),
                Monomial::Quadratic(a, b) => product.extend([a, b]),
            }
            product.sort_unstable();
            let cancelled = product.iter().position(|&state| Some(state) == divisor).map(|place| product.remove(place));
            ((product, divisor.filter(|_| cancelled.is_none())), coefficient.of(&[]))
        })
    };
    match function {
        Function::Logarithm(j) => times_field(*j, Vec::new(), Some(*j)).collect(),
        Function::Product(states) => (0..states.len())
            .flat_map(|k| times_field(states[k], [&states[..k], &states[k + 1..]].concat(), None))
            .collect(),
    }
}

/// Each column that depends on earlier ones gives a vector of the null space. Cancellation is judged
/// entry by entry, so coefficients of very different sizes do no harm.
fn null_space(columns: &[Vec<(usize, f64)>], rows: usize, cancelled: f64) -> Vec<Vec<f64>> {
    // A reduced column's entries, followed by the combination of columns that it is.
    let mut independent: Vec<(usize, Vec<(usize, f64)>)> = Vec::new();
    let mut null = Vec::new();
    for (index, column) in columns.iter().enumerate() {
        let mut entries = vec![(0.0f64, 0.0f64); rows + columns.len()];
        let add =
            |(sum, largest): &mut (f64, f64), term: f64| (*sum, *largest) = (*sum + term, largest.max(term.abs()));
        let value = |&(sum, largest): &(f64, f64)| if sum.abs() > cancelled * largest { sum } else { 0.0 };
        column.iter().chain([&(rows + index, 1.0)]).for_each(|&(row, term)| add(&mut entries[row], term));
        for (pivot, reduced) in &independent {
            let factor = value(&entries[*pivot]);
            if factor != 0.0 {
                reduced.iter().for_each(|&(row, entry)| add(&mut entries[row], -factor * entry));
            }
        }
        let values: Vec<f64> = entries.iter().map(value).collect();
        match (0..rows).filter(|&row| values[row] != 0.0).max_by(|&a, &b| values[a].abs().total_cmp(&values[b].abs())) {
            Some(pivot) => independent.push((
                pivot,
                values
                    .iter()
                    .enumerate()
                    .filter(|(_, x)| **x != 0.0)
                    .map(|(row, x)| (row, x / values[pivot]))
                    .collect(),
            )),
            None => null.push(values[rows..].to_vec()),
        }
    }
    null
}

/// Small whole numbers if some multiple of the coefficients has them, else a first coefficient of 1.
fn rounded_forms(coefficients: &[f64]) -> [Vec<f64>; 3] {
    let first = coefficients.iter().copied().find(|&c| c != 0.0).unwrap_or(1.0);
    let scaled = |factor: f64| coefficients.iter().map(move |c| c / first * factor);
    let is_whole = |c: f64| c == 0.0 || (c.round() != 0.0 && c.abs() < 1e6 && (c - c.round()).abs() < 1e-9);
    let whole = (1..=1000).map(f64::from).find(|&factor| scaled(factor).all(is_whole));
    let short = |c: f64| format!("{c:.12e}").parse().unwrap_or(c);
    [
        whole.map_or_else(|| scaled(1.0).map(short).collect(), |factor| scaled(factor).map(f64::round).collect()),
        scaled(1.0).map(short).collect(),
        scaled(1.0).collect(),
    ]
}

fn write(system: &System, basis: &[Function], coefficients: &[f64]) -> String {
    let name = |j: usize| &system.model.states[j].name;
    let mut text = String::new();
    for (function, &coefficient) in basis.iter().zip(coefficients).filter(|(_, c)| **c != 0.0) {
        let mut factors = match function {
            Function::Logarithm(j) => vec![format!("ln({})", name(*j))],
            Function::Product(states) => states
                .chunk_by(|a, b| a == b)
                .map(
                    |run| if run.len() == 1 { name(run[0]).clone() } else { format!("{}^{}", name(run[0]), run.len()) },
                )
                .collect(),
        };
        if coefficient.abs() != 1.0 {
            factors.insert(0, text::number(coefficient.abs()));
        }
        text += if text.is_empty() {
            ""
        } else if coefficient < 0.0 {
            " - "
        } else {
            " + "
        };
        text += &factors.join("*");
    }
    text
}

/// The combinations of these functions that the field conserves, as texts and as expressions.
fn conserved(system: &System, field: &Rows, basis: &[Function]) -> Vec<(String, Expr)> {
    let mut rows = FxHashMap::default();
    let mut row_of = |term| {
        let next = rows.len();
        *rows.entry(term).or_insert(next)
    };
    let columns: Vec<Vec<(usize, f64)>> = basis
        .iter()
        .map(|function| derivative(field, function).into_iter().map(|(term, c)| (row_of(term), c)).collect())
        .collect();
    // What is printed is what is tested: the text, read back.
    let read_back = |coefficients: &Vec<f64>| {
        let text = write(system, basis, coefficients);
        let expr = parse(&text, &system.model.symbols).ok()?;
        (is_conserved(system, &expr, &[]) != Some(false)).then_some((text, expr))
    };
    null_space(&columns, rows.len(), CANCELLED)
        .iter()
        .filter_map(|vector| rounded_forms(vector).iter().find_map(read_back))
        .collect()
}

/// Searches a system with nothing that varies, or says why that cannot be done.
pub fn discover(system: &System) -> Result<Discovery, &'static str> {
    let Field::Quadratic(field) = &system.field else { return Err("the equations are not quadratic") };
    let (n, (basis, degree)) = (system.own_states(), basis(system));
    if (0..n).flat_map(|j| system.field.dependencies(j)).any(|j| j >= n) {
        return Err("the equations depend on time, or on a parameter that an event sets");
    }
    // A linear invariant is the plainest of all, and is not to be lost in sums with logarithms.
    let linear: Vec<Function> = (0..n).map(|j| Function::Product(vec![j])).collect();
    let [point, ..] = general_points(&vec![1.0; n]);
    let (mut gradients, mut invariants) = (Vec::new(), Vec::new());
    for (text, expr) in [conserved(system, field, &linear), conserved(system, field, &basis)].concat() {
        // It is new if its gradient at that point is no combination of the earlier ones'.
        gradients.push(Vec::from_iter(system.gradient(&expr, &point, &[]).into_iter().enumerate()));
        if null_space(&gradients, n, DEPENDENT).is_empty() { invariants.push(text) } else { drop(gradients.pop()) }
    }
    Ok(Discovery { degree, invariants })
}
