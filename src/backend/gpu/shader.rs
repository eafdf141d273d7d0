//! Fills in the templates of `shaders/` for one problem and one precision.

use super::{
    listing::{Listing, list, literal},
    plan::{Plan, centre},
};
use crate::{
    backend::algebra::{Algebra, SMALLEST_PIVOT},
    base::error::{Error, Result},
    method::Scheme,
    model::{Quantity, System},
    problem::{AT_REST, Feature, LOCATING_STEPS, Precision, Problem, RETURN_CLOSENESS},
    tape::{Tape, Value},
};
use minijinja::{Environment, UndefinedBehavior, syntax::SyntaxConfig, value::Serde};
use serde_json::json;

pub const WORKGROUP: usize = 64;

/// Loops over nodes are written out while a pass over them has at most this many instructions.
const UNROLL_LIMIT: usize = 30_000;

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
    context["exponents"] = json!(precision.exponents());
    context["terms"] = json!({ "logarithm": logarithm, "exponential": exponential });
    context["workgroup"] = json!(WORKGROUP);
    let fill = || {
        let mut environment = Environment::new();
        environment.set_undefined_behavior(UndefinedBehavior::Strict);
        environment.set_syntax(SyntaxConfig::builder().trim_blocks(true).keep_trailing_newline(true).build()?);
        environment.add_function("real", move |value: f64| literal(precision, value));
        TEMPLATES.into_iter().try_for_each(|(name, source)| environment.add_template(name, source))?;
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
        let unroll = operations * if pairs { PAIR_COST } else { 1 } <= UNROLL_LIMIT;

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
        "centre": centre(plan.queue),
            "weights": plan.weights,
            "corrections": plan.corrections.iter().sum::<usize>(),
            "rough_sweeps": (plan.corrections.len() == 2).then(|| plan.corrections[0]),
            "corrector": if let Scheme::Cdc { corrector, .. } = problem.scheme { Some(corrector) } else { None },
            "unroll": unroll,
            "turns": plan.turns(unroll),
            "monitor_every": problem.monitor_every,
            "layout": { "drifts": problem.layout.first(Feature::Drift, 0), "ranges": problem.layout.first(Feature::Range, 0), "returns": problem.layout.first(Feature::Period, 0), "cells": problem.layout.width },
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
