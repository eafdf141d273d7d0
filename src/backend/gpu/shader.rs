//! Fills in the templates of `shaders/` for one problem and one precision.

use super::{
    listing::{Listing, list, literal},
    words::Exponents,
};
use crate::{
    backend::{
        Precision,
        algebra::{Algebra, SMALLEST_PIVOT},
    },
    error::{Error, Result},
    method::{Corrector, Scheme},
    model::{Quantity, System},
    problem::{AT_REST, LOCATING_STEPS, Problem, RETURN_CLOSENESS},
    tape::{Tape, Value},
};
use minijinja::{Environment, UndefinedBehavior, syntax::SyntaxConfig, value::Serde};
use serde_json::json;

pub const WORKGROUP: usize = 64;

/// In df64, SDC runs this many last sweeps in pairs, and whatever precedes them in f32.
pub const FINE_SWEEPS: usize = 5;

/// Loops over nodes are written out while a pass over them has at most this many instructions.
const UNROLL_LIMIT: usize = 4000;

/// Instructions for an operation on pairs.
const PAIR_COST: usize = 25;

macro_rules! templates {
    ($($name:literal),*) => { [$((concat!($name, ".wgsl"), include_str!(concat!("../../../shaders/", $name, ".wgsl")))),*] };
}

const TEMPLATES: [(&str, &str); 12] = templates!(
    "macros",
    "arithmetic",
    "functions",
    "model",
    "composition",
    "cdc",
    "sdc",
    "drift",
    "observe",
    "record",
    "sweep",
    "self_test"
);

pub fn render(template: &str, precision: Precision, mut context: serde_json::Value) -> Result<String> {
    // Terms of the series that reach round-off.
    let (logarithm, exponential) = match precision {
        Precision::F32 => (4, 7),
        Precision::Df64 => (8, 12),
        Precision::F64 | Precision::Auto => (10, 13),
    };
    context["precision"] = json!(precision);
    context["exponents"] = json!(Exponents::of(precision));
    context["terms"] = json!({ "logarithm": logarithm, "exponential": exponential });
    context["workgroup"] = json!(WORKGROUP);
    let fill = || {
        let mut environment = Environment::new();
        environment.set_undefined_behavior(UndefinedBehavior::Strict);
        environment.set_syntax(SyntaxConfig::builder().trim_blocks(true).keep_trailing_newline(true).build()?);
        environment.add_function("real", move |value: f64| literal(precision, value));
        TEMPLATES.into_iter().try_for_each(|(name, source)| {
            environment.add_template_owned(
                name,
                std::fs::read_to_string(format!("/work/main/shaders/{name}")).unwrap_or(source.into()),
            )
        })?;
        environment.get_template(template)?.render(Serde(&context))
    };
    fill().map_err(|cause| {
        Error::run(format!("cannot write the shader: {cause:#}. This is a fault in driftgrid; --backend cpu avoids it"))
    })
}

pub struct Shader {
    pub source: String,
    /// The table that loops over nodes read.
    pub weights: Vec<f64>,
    /// The most turns of loops, its own included, that a step can take.
    pub turns_per_step: u32,
}

/// A method as its template wants it.
struct Plan {
    template: &'static str,
    /// Nodes that are kept at once.
    queue: usize,
    weights: Vec<f64>,
    /// Kahan steps in a row at the start of a step.
    predictions: usize,
    /// The lengths of the loops over corrections.
    corrections: Vec<usize>,
    /// Operations of a node's correction besides the sums over nodes, in fields and solves.
    correction_work: [usize; 2],
}

impl Plan {
    fn new(scheme: &Scheme, precision: Precision) -> Self {
        match scheme {
            Scheme::Composition(shares) => Self {
                template: "composition",
                queue: 0,
                weights: shares.clone(),
                predictions: shares.len(),
                corrections: vec![],
                correction_work: [0, 0],
            },
            Scheme::Cdc { corrections, corrector, weights } => {
                let (middle, correction_work) = match corrector {
                    Corrector::Midpoint => (weights.midpoint_offset(), [2, 0]),
                    Corrector::Linear => (weights.middle_value.clone(), [1, 1]),
                };
                let table = middle.iter().chain(&weights.middle_slope).flat_map(|row| &row[1..]).copied().collect();
                Self {
                    template: "cdc",
                    queue: middle.len(),
                    weights: table,
                    predictions: middle.len(),
                    corrections: vec![*corrections],
                    correction_work,
                }
            }
            Scheme::Sdc { corrections, gauss } => {
                let n = gauss.b.len();
                let turned = (0..n).flat_map(|i| (0..n).map(move |k| gauss.a[i][(i + k) % n]));
                let corrections = match corrections.checked_sub(FINE_SWEEPS) {
                    Some(rough) if precision == Precision::Df64 => vec![rough, FINE_SWEEPS],
                    _ => vec![*corrections],
                };
                let weights = turned.chain(gauss.b.iter().chain(&gauss.gaps).copied()).collect();
                Self { template: "sdc", queue: n, weights, predictions: n + 1, corrections, correction_work: [1, 0] }
            }
        }
    }

    /// What `turns` comes to in a step; see `repeat` in shaders/macros.wgsl.
    fn turns(&self, unroll: bool) -> usize {
        let repeat = |count: usize| if count > 1 { count } else { 0 };
        let each = |count: usize| if unroll { 0 } else { repeat(count) };
        each(self.predictions)
            + self.corrections.iter().map(|&count| repeat(count) + count * each(self.queue)).sum::<usize>()
    }
}

/// Lists a function of the state `u`, a second vector, the step `h` and the member's inputs.
fn listing(
    system: &System,
    precision: Precision,
    real: Precision,
    second: &str,
    body: impl FnOnce(&mut Tape, [&[Value]; 3], Value) -> Vec<Value>,
) -> Listing {
    let n = system.dimension();
    let mut tape = Tape::default();
    let values = tape.inputs(0..2 * n + 1 + system.width());
    let outputs = body(&mut tape, [&values[..n], &values[n..2 * n], &values[2 * n + 1..]], values[2 * n]);
    let divide = if second == "rhs" { "over_pivot" } else { "quotient" };
    list(&tape.program(&outputs), precision, divide, |index| match index.checked_sub(2 * n + 1) {
        Some(column) if precision == real => format!("given[{column}]"),
        Some(column) => format!("given[{column}].x"),
        None if index < n => format!("u[{index}]"),
        None if index < 2 * n => format!("{second}[{}]", index - n),
        None => "h".to_owned(),
    })
}

impl Shader {
    pub fn new(problem: &Problem, precision: Precision) -> Result<Self> {
        let (system, n) = (&problem.system, problem.system.dimension());
        let (algebra, plan) = (Algebra::new(system), Plan::new(&problem.scheme, precision));
        let pairs = precision == Precision::Df64;
        let words = if pairs { Precision::F32 } else { precision };

        let [field, solve] = algebra.costs(n, system.width());
        let [fields, solves] = plan.correction_work;
        let operations =
            plan.predictions * (field + solve) + plan.queue * (fields * field + solves * solve + 2 * plan.queue * n);
        let unroll =
            operations * if pairs { PAIR_COST } else { 1 } <= crate::backend::cpu::tune("UNROLL", UNROLL_LIMIT);

        let field_in = |arithmetic| {
            listing(system, arithmetic, precision, "", |tape, [u, _, inputs], _| algebra.field(tape, u, inputs))
        };
        let invariant = |index| {
            listing(system, precision, precision, "", |tape, [u, _, inputs], _| {
                vec![system.record_invariant(index, tape, u, inputs)]
            })
        };
        let start = system.initial.iter().map(|quantity| match *quantity {
            Quantity::Fixed(value) => literal(precision, value),
            Quantity::Varying(column) => format!("given[{column}]"),
        });
        let context = json!({
            "dimension": n,
            "inputs": system.width(),
            "positive": system.model.positive,
            "start": start.collect::<Vec<_>>(),
            "field": field_in(precision),
            "rough_field": field_in(words),
            "derivative": listing(system, precision, precision, "x", |tape, [u, x, inputs], _| algebra.derivative(tape, u, x, inputs)),
            "solve": listing(system, words, precision, "rhs", |tape, [u, rhs, inputs], h| {
                let (x, pivots) = algebra.solve(tape, u, h, rhs, inputs);
                [x, pivots].concat()
            }),
            "smallest_pivot": literal(words, SMALLEST_PIVOT),
            "invariants": (0..system.invariants()).map(invariant).collect::<Vec<_>>(),
            "method": plan.template,
            "queue": plan.queue,
            "weights": plan.weights,
            "corrections": plan.corrections.iter().sum::<usize>(),
            "rough_sweeps": (plan.corrections.len() == 2).then(|| plan.corrections[0]),
            "corrector": if let Scheme::Cdc { corrector, .. } = problem.scheme { Some(corrector) } else { None },
            "unroll": unroll,
            "turns": plan.turns(unroll),
            "monitor_every": problem.monitor_every,
            "layout": problem.layout(),
            "observe": problem.observe,
            "locating_steps": LOCATING_STEPS,
            "return_closeness": literal(words, RETURN_CLOSENESS),
            "at_rest": literal(words, if precision == Precision::F32 { 1e-10 } else { AT_REST }),
        });
        let attempts = if problem.observe.period { 1 + LOCATING_STEPS } else { 1 };
        Ok(Self {
            source: render("sweep.wgsl", precision, context)?,
            turns_per_step: 1 + attempts * (1 + plan.turns(unroll) as u32),
            weights: plan.weights,
        })
    }
}
