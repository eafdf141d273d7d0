//! Expressions, their lowering, and the structure of the paper's examples.

use super::{Model, System, expr::Symbol, parse::parse};
use proptest::{
    prelude::*,
    test_runner::{Config, RngSeed},
};

fn seeded() -> Config {
    Config { cases: 400, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}

fn field(system: &System, u: &[f64]) -> Vec<f64> {
    (0..u.len()).map(|j| system.rate_and_size(j, u, &[]).0).collect()
}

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

/// An expression of at most this degree, with its value at x = 0.7, y = -1.3, p = 1.5.
fn expression(degree: usize, depth: usize) -> BoxedStrategy<(String, f64)> {
    let leaves = [
        ("2", 2.0),
        ("0", 0.0),
        ("1", 1.0),
        ("0.25", 0.25),
        ("p", 1.5),
        ("sqrt(p)", 1.5f64.sqrt()),
        ("x", 0.7),
        ("y", -1.3),
    ];
    let leaf = prop::sample::select(leaves[..if degree == 0 { 6 } else { 8 }].to_vec())
        .prop_map(|(text, value)| (text.to_owned(), value));
    if depth == 0 {
        return leaf.boxed();
    }
    let part = |degree| expression(degree, depth - 1);
    prop_oneof![
        leaf,
        (part(degree), part(degree)).prop_map(|(a, b)| (format!("({} - {})", a.0, b.0), a.1 - b.1)),
        (part(degree / 2), part(degree - degree / 2)).prop_map(|(a, b)| (format!("(-{}*{})", a.0, b.0), -a.1 * b.1)),
        (part(degree / 2), part(degree)).prop_map(|(a, b)| (format!("({}^2 + {}/p)", a.0, b.0), a.1 * a.1 + b.1 / 1.5)),
    ]
    .boxed()
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn lowering_keeps_an_expressions_value((text, value) in expression(2, 3)) {
        let found = field(&System::new(&model_of(&text).unwrap(), &[], &[]).unwrap(), &[0.7, -1.3])[0];
        // Three levels of squares make terms of up to 256 times the leaves' size.
        prop_assert!((found - value).abs() < 1e-12 * value.abs().max(1.0), "{text}: {found} against {value}");
    }

    #[test]
    fn any_text_gives_a_model_or_an_error_that_names_its_line(equation in "([-+*/^() .0-9eExyp]|ln|sqrt|\\PC){0,24}", file in "(\\[state\\]|[x=\"'\n\r.#1\\[{]|\\PC){0,30}") {
        for outcome in [model_of(&equation), Model::parse(&file)] {
            match outcome {
                Ok(model) => prop_assert!(System::new(&model, &[], &[]).is_ok()),
                Err(error) => prop_assert!(error.to_string().contains("line "), "{error}"),
            }
        }
    }
}

/// Checks u' = J1 grad H2 = J2 grad H1, and that J1 grad H1 = J2 grad H2 = 0.
fn assert_bi_hamiltonian(system: &System, u: [f64; 3], upper: [[f64; 3]; 2]) {
    let gradients = [0, 1].map(|index| system.gradient(&system.model.invariants[index].expr, &u, &[]));
    let times = |[a, b, c]: [f64; 3], g: &[f64]| [a * g[1] + b * g[2], -a * g[0] + c * g[2], -b * g[0] - c * g[1]];
    for (matrix, own, other) in [(upper[0], 0, 1), (upper[1], 1, 0)] {
        for (found, expected) in times(matrix, &gradients[other])
            .into_iter()
            .zip(field(system, &u))
            .chain(times(matrix, &gradients[own]).map(|x| (x, 0.0)))
        {
            assert!((found - expected).abs() < 1e-13, "J{}: {found} against {expected}", own + 1);
        }
    }
}

#[test]
fn both_examples_are_bi_hamiltonian_with_the_papers_poisson_matrices() {
    for u @ [u1, u2, u3] in [[1.0, 1.9, 0.5], [0.3, 0.3, 0.4], [2.1, 0.2, 1.3]] {
        for given @ [a, b, lambda, mu] in [[-1.0, -1.0, 0.0, 1.0], [-0.7, 1.9, 0.4, 0.6]] {
            let fixed: Vec<_> =
                given.into_iter().enumerate().map(|(index, value)| (Symbol::Parameter(index), value)).collect();
            let (c, nu) = (-1.0 / (a * b), mu * b - lambda * a * b);
            let matrices = [
                [c * u1 * u2, b * c * u1 * u3, -u2 * u3],
                [c * u1 * u2 * (a * u3 + mu), c * u1 * u3 * (u2 + nu), u1 * u2 * u3],
            ];
            assert_bi_hamiltonian(
                &System::new(&Model::open("lv-bihamiltonian").unwrap(), &fixed, &[]).unwrap(),
                u,
                matrices,
            );
        }
        let matrices = [[-1.0, 1.0, -1.0], [u1 * u2, -u1 * u3, u2 * u3]];
        assert_bi_hamiltonian(&System::new(&Model::open("lv-reversible").unwrap(), &[], &[]).unwrap(), u, matrices);
    }
}
