//! Finds invariants from the equations of a quadratic field f.
//!
//! A candidate H is a combination of monomials and logarithms of the states. Each coefficient of grad H . f is linear in
//! the coefficients of H, so the invariants are the null space of a matrix.

mod null_space;

use super::conservation::{general_points, is_conserved};
use crate::{
    base::text,
    model::{Monomial, Quantity, System, expr::Expr, parse::parse},
};
use null_space::{SparseEntry, null_space};
use rustc_hash::FxHashMap;

/// The highest degree of a monomial in a candidate. The Hamiltonian of a quadratic field is cubic.
const HIGHEST_DEGREE: usize = 3;
/// The degree is lowered until there are at most this many functions, since the work is cubic in their number.
const MOST_FUNCTIONS: usize = 1000;
/// A sum that is at most this share of its largest term is taken for zero. That leaves six of the sixteen digits of f64
/// for the rounding errors of the elimination.
const CANCELLED: f64 = 1e-10;
/// The share that takes the place of `CANCELLED` among gradients, whose coefficients have been rounded for printing.
const CANCELLED_IN_GRADIENTS: f64 = 1e-7;

/// One of the functions that a candidate combines.
#[derive(Debug, Clone)]
enum BasisFunction {
    /// The product of these states, which are in rising order.
    Product(Vec<usize>),
    /// The logarithm of this state.
    Logarithm(usize),
}

#[derive(Default)]
pub struct Discovery {
    /// The highest degree searched.
    pub degree: usize,
    /// Functionally independent invariants, as expressions for a model file.
    pub invariants: Vec<String>,
}

/// The functions to combine.
struct SearchBasis {
    /// The functions that make the plainest invariants come first.
    functions: Vec<BasisFunction>,
    degree: usize,
}

/// All products with one more factor than the given ones, which are all products of some degree.
fn next_degree(products: &[Vec<usize>], states: usize) -> Vec<Vec<usize>> {
    let mut longer = Vec::new();
    for product in products {
        let last_factor = product.last().copied().unwrap_or(0);
        longer.extend((last_factor..states).map(|factor| [&product[..], &[factor]].concat()));
    }
    longer
}

fn search_basis(system: &System) -> SearchBasis {
    let states = system.own_states();
    let logarithms: Vec<BasisFunction> = (0..states).map(BasisFunction::Logarithm).collect();
    let mut products = Vec::new();
    let mut of_this_degree = vec![Vec::new()];
    let mut degree = 0;
    while degree < HIGHEST_DEGREE {
        of_this_degree = next_degree(&of_this_degree, states);
        if logarithms.len() + products.len() + of_this_degree.len() > MOST_FUNCTIONS {
            break;
        }
        products.extend(of_this_degree.iter().cloned().map(BasisFunction::Product));
        degree += 1;
    }
    let in_order = if system.model.positive { [logarithms, products] } else { [products, logarithms] };
    SearchBasis { functions: in_order.concat(), degree }
}

/// For each state, the monomials of its equation with their coefficients.
type QuadraticEquations = [Vec<(Monomial, Quantity)>];

/// A product of states, which may be divided by one state.
#[derive(PartialEq, Eq, Hash)]
struct Ratio {
    /// The factors, in rising order. The divisor is not among them.
    factors: Vec<usize>,
    divisor: Option<usize>,
}

impl Ratio {
    /// The product of `factors` and a monomial, divided by `divisor`, in its lowest terms.
    fn new(factors: &[usize], monomial: Monomial, mut divisor: Option<usize>) -> Self {
        let mut factors = factors.to_vec();
        match monomial {
            Monomial::Constant => {}
            Monomial::Linear(a) => factors.push(a),
            Monomial::Quadratic(a, b) => factors.extend([a, b]),
        }
        factors.sort_unstable();
        if let Some(position) = factors.iter().position(|&state| Some(state) == divisor) {
            factors.remove(position);
            divisor = None;
        }
        Self { factors, divisor }
    }
}

/// A function's derivative along the field, as terms with their coefficients. A term may occur more than once.
fn derivative(equations: &QuadraticEquations, function: &BasisFunction) -> Vec<(Ratio, f64)> {
    let mut terms = Vec::new();
    let mut add_rate_of = |state: usize, factors: &[usize], divisor: Option<usize>| {
        for &(monomial, coefficient) in &equations[state] {
            // Nothing varies in the system, so a coefficient needs no inputs.
            terms.push((Ratio::new(factors, monomial, divisor), coefficient.of(&[])));
        }
    };
    match function {
        BasisFunction::Logarithm(state) => add_rate_of(*state, &[], Some(*state)),
        BasisFunction::Product(states) => {
            for (position, &state) in states.iter().enumerate() {
                let others = [&states[..position], &states[position + 1..]].concat();
                add_rate_of(state, &others, None);
            }
        }
    }
    terms
}

/// The least multiple of the coefficients that consists of small whole numbers, if there is one.
fn as_whole_numbers(coefficients: &[f64]) -> Option<Vec<f64>> {
    // Larger numbers than these are no easier to read than decimals.
    const LARGEST_FACTOR: u32 = 1000;
    const LARGEST_COEFFICIENT: f64 = 1e6;
    // This is a few units in the last place of the largest coefficient.
    const ROUNDING: f64 = 1e-9;
    let is_whole = |c: f64| {
        let is_near_whole = c.round() != 0.0 && (c - c.round()).abs() < ROUNDING;
        c == 0.0 || (is_near_whole && c.abs() < LARGEST_COEFFICIENT)
    };
    let times = |factor: f64| coefficients.iter().map(move |c| c * factor);
    let factor = (1..=LARGEST_FACTOR).map(f64::from).find(|&factor| times(factor).all(is_whole))?;
    Some(times(factor).map(f64::round).collect())
}

/// Ways to write a combination, the plainest first: in small whole numbers, to 13 digits, and to all digits. Except in
/// whole numbers, the first coefficient is 1.
fn written_forms(coefficients: &[f64]) -> Vec<Vec<f64>> {
    let first = coefficients.iter().copied().find(|&c| c != 0.0).unwrap_or(1.0);
    let exact: Vec<f64> = coefficients.iter().map(|c| c / first).collect();
    let rounded = exact.iter().map(|&c| format!("{c:.12e}").parse().unwrap_or(c)).collect();
    as_whole_numbers(&exact).into_iter().chain([rounded, exact]).collect()
}

fn write_function(system: &System, function: &BasisFunction) -> String {
    let name = |state: usize| &system.model.states[state].name;
    let power = |equal_factors: &[usize]| match equal_factors.len() {
        1 => name(equal_factors[0]).clone(),
        exponent => format!("{}^{exponent}", name(equal_factors[0])),
    };
    match function {
        BasisFunction::Logarithm(state) => format!("ln({})", name(*state)),
        BasisFunction::Product(states) => Vec::from_iter(states.chunk_by(|a, b| a == b).map(power)).join("*"),
    }
}

/// A combination as an expression for a model file. The first coefficient that is not 0 must be positive.
fn write_combination(system: &System, functions: &[BasisFunction], coefficients: &[f64]) -> String {
    let mut text = String::new();
    for (function, &coefficient) in functions.iter().zip(coefficients) {
        if coefficient == 0.0 {
            continue;
        }
        if !text.is_empty() {
            text += if coefficient < 0.0 { " - " } else { " + " };
        }
        if coefficient.abs() != 1.0 {
            text += &format!("{}*", text::number(coefficient.abs()));
        }
        text += &write_function(system, function);
    }
    text
}

/// A combination that the field conserves.
struct ConservedCombination {
    text: String,
    expr: Expr,
}

/// The combinations of these functions that the field conserves.
fn conserved(
    system: &System,
    equations: &QuadraticEquations,
    functions: &[BasisFunction],
) -> Vec<ConservedCombination> {
    // The matrix has a column for each function, and a row for each term that occurs in any derivative.
    let mut row_of_term = FxHashMap::default();
    let mut columns = Vec::new();
    for function in functions {
        let mut column = Vec::new();
        for (term, value) in derivative(equations, function) {
            let next_row = row_of_term.len();
            column.push(SparseEntry { row: *row_of_term.entry(term).or_insert(next_row), value });
        }
        columns.push(column);
    }

    // Rounding may spoil a combination, so the text that will be printed is read back and tested.
    let tested = |coefficients: &Vec<f64>| {
        let text = write_combination(system, functions, coefficients);
        let expr = parse(&text, &system.model.symbols).ok()?;
        let is_refuted = is_conserved(system, &expr, &[]) == Some(false);
        (!is_refuted).then_some(ConservedCombination { text, expr })
    };
    let vectors = null_space(&columns, row_of_term.len(), CANCELLED);
    vectors.iter().filter_map(|vector| written_forms(vector).iter().find_map(tested)).collect()
}

/// The texts of the candidates that are no functions of earlier candidates. A candidate is new if its gradient at a general
/// point is no combination of the earlier gradients.
fn independent(system: &System, candidates: Vec<ConservedCombination>) -> Vec<String> {
    let states = system.own_states();
    let [point, ..] = general_points(&vec![1.0; states]);
    let mut gradients: Vec<Vec<SparseEntry>> = Vec::new();
    let mut texts = Vec::new();
    for candidate in candidates {
        let gradient = system.gradient(&candidate.expr, &point, &[]);
        gradients.push(gradient.into_iter().enumerate().map(|(row, value)| SparseEntry { row, value }).collect());
        if null_space(&gradients, states, CANCELLED_IN_GRADIENTS).is_empty() {
            texts.push(candidate.text);
        } else {
            gradients.pop();
        }
    }
    texts
}

/// Searches a system in which nothing varies among members, or says why the search cannot be made.
pub fn discover(system: &System) -> Result<Discovery, &'static str> {
    let Some(equations) = system.quadratic_rows() else { return Err("the equations are not quadratic") };
    let states = system.own_states();
    // Time, and the parameters that events set, are states that follow the user's own.
    if (0..states).flat_map(|j| system.field.dependencies(j)).any(|j| j >= states) {
        return Err("the equations depend on time, or on a parameter that an event sets");
    }
    // Linear invariants are searched for first. They are the plainest of all, and must not be lost in sums with logarithms.
    let linear: Vec<BasisFunction> = (0..states).map(|state| BasisFunction::Product(vec![state])).collect();
    let mut candidates = conserved(system, equations, &linear);
    let basis = search_basis(system);
    candidates.extend(conserved(system, equations, &basis.functions));
    Ok(Discovery { degree: basis.degree, invariants: independent(system, candidates) })
}
