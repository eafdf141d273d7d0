//! Tests of expressions, of their lowering, of what options add to a model, and of the structure of the paper's examples.

use super::{Model, Options, System, Transforms, columns, expr::Symbol, parse::parse};
use proptest::{
    prelude::*,
    test_runner::{Config, RngSeed},
};

/// The same cases on every run, and no files of failures.
fn seeded() -> Config {
    Config { cases: 400, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}

/// The derivative of each state, for a system whose members have no inputs.
fn field(system: &System, u: &[f64]) -> Vec<f64> {
    (0..u.len()).map(|j| system.rate_and_size(j, u, &[]).rate).collect()
}

/// A model with the states x and y and the parameter p = 1.5, in which `equation` is the derivative of x.
fn model_of(equation: &str) -> crate::Result<Model> {
    Model::parse(&format!(
        "state.x = 1\nstate.y = 1\nparameters.p = 1.5\nequations.y = '0'\nequations.x = '{equation}'"
    ))
}

#[test]
fn operators_mean_what_they_do_on_paper() {
    let symbols = model_of("0").unwrap().symbols;
    for (text, value) in [
        ("1/2", 0.5),
        ("-x^2", -9.0),
        ("2^3^2", 512.0),
        ("2**-1", 0.5),
        ("8/4/2", 1.0),
        ("1-2-3", -4.0),
        ("2*-x", -6.0),
        ("log(exp(2))", 2.0),
        ("1e+1 − .5", 9.5),
    ] {
        assert_eq!(parse(text, &symbols).unwrap().evaluate(&|_| 3.0), value, "{text}");
    }
}

#[test]
fn the_peak_names_its_state_and_its_event_among_those_that_options_add() {
    let source = "state = { x = 1, y = 1 }\nequations = { x = 'y', y = '-x' }\nevents = [{ name = 'dose', at = 1 }]";
    let plain = Model::parse(source).unwrap();
    assert!(plain.peak.is_none());

    let asked = Transforms { peaks: Some("y".to_owned()), transient: Some(1.0), ..Transforms::default() };
    let model = plain.with(Options { t_end: 2.0, asked, ..Options::default() }).unwrap();
    let system = System::new(&model, &[], &[]).unwrap();
    let peak = system.model.peak.unwrap();
    assert_eq!(peak.state, 1);
    assert_eq!(system.model.events[peak.event].name, "peak");
    assert!(system.events[peak.event].trigger.condition().is_some());
    assert_eq!(system.events.len(), 3);
}

#[test]
fn sensitivities_run_through_the_states_first_and_exponents_count_from_one() {
    let by = ["a".to_owned(), "b".to_owned()];
    let names: Vec<String> = columns::sensitivities(["x", "y"], &by).collect();
    assert_eq!(names, ["d_x_d_a", "d_y_d_a", "d_x_d_b", "d_y_d_b"]);
    assert_eq!(columns::lyapunov(0), "lyapunov_1");
}

/// The text of an expression, with its value at x = 0.7, y = -1.3 and p = 1.5.
#[derive(Debug, Clone)]
struct Sample {
    text: String,
    value: f64,
}

/// Expressions of at most this degree in the states, with operations nested at most `depth` deep.
fn expression(degree: usize, depth: usize) -> BoxedStrategy<Sample> {
    let mut leaves = vec![("2", 2.0), ("0", 0.0), ("1", 1.0), ("0.25", 0.25), ("p", 1.5), ("sqrt(p)", 1.5f64.sqrt())];
    if degree > 0 {
        leaves.extend([("x", 0.7), ("y", -1.3)]);
    }
    let leaf = prop::sample::select(leaves).prop_map(|(text, value)| Sample { text: text.to_owned(), value });
    if depth == 0 {
        return leaf.boxed();
    }
    let part = |degree| expression(degree, depth - 1);
    let difference = (part(degree), part(degree))
        .prop_map(|(a, b)| Sample { text: format!("({} - {})", a.text, b.text), value: a.value - b.value });
    let product = (part(degree / 2), part(degree - degree / 2))
        .prop_map(|(a, b)| Sample { text: format!("(-{}*{})", a.text, b.text), value: -a.value * b.value });
    let square_and_quotient = (part(degree / 2), part(degree)).prop_map(|(a, b)| Sample {
        text: format!("({}^2 + {}/p)", a.text, b.text),
        value: a.value * a.value + b.value / 1.5,
    });
    prop_oneof![leaf, difference, product, square_and_quotient].boxed()
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn lowering_keeps_an_expressions_value(Sample { text, value } in expression(2, 3)) {
        let system = System::new(&model_of(&text).unwrap(), &[], &[]).unwrap();
        let found = field(&system, &[0.7, -1.3])[0];
        // Three levels of squares make terms of up to 256 times the leaves' size.
        prop_assert!((found - value).abs() < 1e-12 * value.abs().max(1.0), "{text}: {found} against {value}");
    }

    #[test]
    fn any_text_gives_a_model_or_an_error_that_names_its_line(
        equation in "([-+*/^() .0-9eExyp]|ln|sqrt|\\PC){0,24}",
        file in "(\\[state\\]|[x=\"'\n\r.#1\\[{]|\\PC){0,30}",
    ) {
        for outcome in [model_of(&equation), Model::parse(&file)] {
            match outcome {
                Ok(model) => prop_assert!(System::new(&model, &[], &[]).is_ok()),
                Err(error) => prop_assert!(error.to_string().contains("line "), "{error}"),
            }
        }
    }
}

/// An antisymmetric matrix of three rows, given by its entries above the diagonal.
struct Poisson {
    j12: f64,
    j13: f64,
    j23: f64,
}

impl Poisson {
    fn times(&self, g: &[f64]) -> [f64; 3] {
        let Self { j12, j13, j23 } = self;
        [j12 * g[1] + j13 * g[2], -j12 * g[0] + j23 * g[2], -j13 * g[0] - j23 * g[1]]
    }
}

/// Checks that u' = J1 grad H2 = J2 grad H1, and that J1 grad H1 = J2 grad H2 = 0.
fn assert_bi_hamiltonian(system: &System, u: [f64; 3], j1: &Poisson, j2: &Poisson) {
    let assert_close = |product: &str, found: [f64; 3], expected: &[f64]| {
        for (found, expected) in found.iter().zip(expected) {
            assert!((found - expected).abs() < 1e-13, "{product}: {found} against {expected}");
        }
    };
    let grad_h1 = system.gradient(&system.model.invariants[0].expr, &u, &[]);
    let grad_h2 = system.gradient(&system.model.invariants[1].expr, &u, &[]);
    let rates = field(system, &u);
    assert_close("J1 grad H2", j1.times(&grad_h2), &rates);
    assert_close("J2 grad H1", j2.times(&grad_h1), &rates);
    assert_close("J1 grad H1", j1.times(&grad_h1), &[0.0; 3]);
    assert_close("J2 grad H2", j2.times(&grad_h2), &[0.0; 3]);
}

#[test]
fn both_examples_are_bi_hamiltonian_with_the_papers_poisson_matrices() {
    for u @ [u1, u2, u3] in [[1.0, 1.9, 0.5], [0.3, 0.3, 0.4], [2.1, 0.2, 1.3]] {
        for given @ [a, b, lambda, mu] in [[-1.0, -1.0, 0.0, 1.0], [-0.7, 1.9, 0.4, 0.6]] {
            let fixed: Vec<_> = given.into_iter().enumerate().map(|(k, value)| (Symbol::Parameter(k), value)).collect();
            let system = System::new(&Model::open("lv-bihamiltonian").unwrap(), &fixed, &[]).unwrap();
            let c = -1.0 / (a * b);
            let nu = mu * b - lambda * a * b;
            let j1 = Poisson { j12: c * u1 * u2, j13: b * c * u1 * u3, j23: -u2 * u3 };
            let j2 = Poisson { j12: c * u1 * u2 * (a * u3 + mu), j13: c * u1 * u3 * (u2 + nu), j23: u1 * u2 * u3 };
            assert_bi_hamiltonian(&system, u, &j1, &j2);
        }
        let system = System::new(&Model::open("lv-reversible").unwrap(), &[], &[]).unwrap();
        let j1 = Poisson { j12: -1.0, j13: 1.0, j23: -1.0 };
        let j2 = Poisson { j12: u1 * u2, j13: -u1 * u3, j23: u2 * u3 };
        assert_bi_hamiltonian(&system, u, &j1, &j2);
    }
}
