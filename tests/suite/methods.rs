//! The methods against 40-digit arithmetic, their orders, and the back ends against each other.

use crate::common::*;
use driftgrid::{Backend, Corrector, Ensemble, Method, Model, Precision, Sweep};

/// `tests/data/scheme.csv` comes from `scheme.py` beside it, at 40 digits.
fn matches_the_scheme(backend: Backend, precision: Precision, states: f64, round_off: f64) {
    let expected = Table::parse(&std::fs::read_to_string(repository("tests/data/scheme.csv")).unwrap());
    assert_eq!(expected.rows.len(), 46);
    let mut worst = 0.0f64;
    for row in 0..expected.rows.len() {
        let (text, number) = (|name| expected.texts(name)[row], |name: &str| expected.numbers(name)[row]);
        let corrector = if text("corrector") == "linear" { Corrector::Linear } else { Corrector::Midpoint };
        let whole = |name: &str| number(name) as usize;
        let method = match text("method") {
            "kahan" => Method::Kahan,
            "cdc" => Method::cdc(whole("corrections"), whole("nodes"), corrector),
            "sdc" => Method::sdc(whole("corrections"), whole("nodes")),
            _ => Method::composition(whole("order")),
        };
        let sweep =
            Sweep::new(Model::open(text("model")).unwrap(), Ensemble::new()).dt(100.0 / number("steps")).method(method);
        let mut seen = 0;
        let summary = sweep.backend(backend).precision(precision).verify(0).audit(0).run_with(|member| {
            for (j, &x) in member.state().iter().enumerate() {
                assert_near(x, number(&format!("u{}_final", j + 1)), states);
                worst = worst.max((x - number(&format!("u{}_final", j + 1))).abs());
            }
            for index in 0..2 {
                let drift = member.drift(index).unwrap();
                for (metric, found) in [("final", drift.last), ("max", drift.max), ("l2", drift.l2)] {
                    let exact = number(&format!("H{}_drift_{metric}", index + 1));
                    assert_near(found, exact, round_off.max(0.01 * exact.abs()));
                }
            }
            seen += 1;
        });
        assert_eq!((summary.unwrap().warnings, seen), (vec![], 1), "row {row}");
    }
    println!("{backend} in {precision}: the largest difference in a state is {worst:.1e}");
}

#[test]
fn the_reference_matches_the_scheme() {
    matches_the_scheme(Backend::Reference, Precision::F64, 1e-10, 1e-12);
}

#[test]
fn the_cpu_matches_the_scheme() {
    matches_the_scheme(Backend::Cpu, Precision::F64, 1e-10, 1e-12);
}

#[test]
fn gpu_f64_matches_the_scheme() {
    matches_the_scheme(Backend::Gpu, Precision::F64, 1e-10, 1e-12);
}

#[test]
fn gpu_df64_matches_the_scheme() {
    matches_the_scheme(Backend::Gpu, Precision::Df64, 1e-9, 1e-11);
}

#[test]
fn sdc_and_composition_have_their_orders_on_every_back_end() {
    // Steps short enough for the order to show, and long enough to stay clear of round-off.
    let methods = [
        ("sdc --corrections 0 --nodes 2", 3.0, 0.05),
        ("sdc --corrections 5 --nodes 2", 4.0, 0.25),
        ("sdc --corrections 2 --nodes 4", 5.0, 0.05),
        ("sdc --corrections 9 --nodes 3", 6.0, 0.25),
        ("sdc --corrections 14 --nodes 4", 8.0, 0.5),
        ("composition --order 4", 4.0, 0.125),
        ("composition --order 6", 6.0, 0.25),
        ("composition --order 8", 8.0, 0.25),
    ];
    let scratch = Scratch::new();
    for (method, order, dt) in methods {
        for backend in EVERY.into_iter().filter(|&backend| backend != F32 || order <= 4.0) {
            let rows = Table::parse(&scratch.ok(&format!("converge predator-prey --t-end 10 --halvings 1 --dt {dt} --format csv --method {method} {backend}")).out);
            // `converge` does not say who took the steps.
            scratch.sweep(&format!("predator-prey --t-end 10 --dt {dt} --method {method} {backend}"));
            let found = rows.numbers("solution_order")[1];
            assert!((found - order).abs() < 0.35, "{method} {backend}: order {found}");
        }
    }
}

#[test]
fn every_method_keeps_a_linear_invariant_to_round_off() {
    let scratch = Scratch::new();
    for method in ["kahan", "cdc", "cdc --corrector linear", "sdc", "composition"] {
        for backend in EVERY {
            let drift = scratch
                .sweep(&format!("lv-reversible --dt 0.25 --method {method} {backend}"))
                .members
                .number("H1_drift_max");
            assert_near(
                drift,
                0.0,
                if backend == F32 {
                    1e-6
                } else if backend == DF64 {
                    3e-13
                } else {
                    1e-14
                },
            );
        }
    }
}

#[test]
fn the_extreme_settings_of_cdc_agree_with_the_reference() {
    let scratch = Scratch::new();
    for (corrections, nodes, corrector) in
        [(0, 2, "midpoint"), (1, 2, "linear"), (6, 3, "midpoint"), (6, 15, "midpoint"), (6, 15, "linear")]
    {
        for backend in [CPU, F64, DF64, F32] {
            scratch.check(&format!("lv-bihamiltonian --grid u1=0.5:1.5:3 --t-end 5 --dt 0.1 --corrections {corrections} --nodes {nodes} --corrector {corrector} {backend}"));
        }
    }
}

/// A damped quadratic system with about `terms` terms in each equation, and a swept coefficient.
fn random_model(states: usize, terms: usize, random: &mut Random) -> String {
    let mut model = "parameters.p = 0.5\n".to_owned();
    for i in 0..states {
        let mut equation = format!("-p*x{i}");
        for _ in 0..terms {
            let factors = [(); 2]
                .map(|()| (random.unit() * (states + 1) as f64) as usize)
                .map(|j| if j == states { "1".to_owned() } else { format!("x{j}") });
            equation +=
                &format!(" + {:.3}*{}*{}", (random.unit() - 0.5) * 2.0 / (terms as f64).sqrt(), factors[0], factors[1]);
        }
        model += &format!("state.x{i} = {:.3}\nequations.x{i} = '{equation}'\n", random.unit() - 0.3);
    }
    model + "invariants.Q = 'sqrt(1 + x0^2)*exp(-p*x0)/(3 + x0) + ln(2 + x0^2)^1.5'"
}

#[test]
fn on_random_quadratic_systems_every_back_end_agrees_with_the_reference() {
    let methods = [
        Method::Kahan,
        Method::default(),
        Method::cdc(2, 4, Corrector::Linear),
        Method::sdc(6, 3),
        Method::composition(4),
    ];
    let mut random = Random(7);
    for states in 1..=12 {
        let model = Model::parse(&random_model(states, 1 + states % 4, &mut random)).unwrap();
        let sweep = Sweep::new(model, Ensemble::new().grid("p", 0.3, 1.0, 3).grid("x0", -0.5, 0.5, 3))
            .span(0.0, 1.0)
            .dt(0.05)
            .observe_range();
        for (backend, precision) in [
            (Backend::Cpu, Precision::F64),
            (Backend::Gpu, Precision::F64),
            (Backend::Gpu, Precision::Df64),
            (Backend::Gpu, Precision::F32),
        ] {
            let agreement =
                sweep.clone().method(methods[states % 5]).backend(backend).precision(precision).check().unwrap();
            assert!(
                agreement.passed
                    && agreement.members == 9
                    && agreement.chaotic == 0
                    && serde_json::json!(agreement)["carried"] == 0,
                "{states} states on {backend} in {precision}: {agreement:?}"
            );
        }
    }
}

#[test]
fn on_random_quadratic_systems_every_back_end_agrees_under_step_control() {
    let (methods, mut random) = (["taylor", "rosenbrock", "cdc", "sdc --corrections 4 --nodes 4"], Random(5));
    for states in 1..=8 {
        let scratch = Scratch::with_model(&random_model(states, 1 + states % 3, &mut random));
        for (backend, rtol) in [(CPU, 1e-9), (F64, 1e-9), (DF64, 1e-9), (F32, 1e-5)] {
            scratch.check(&format!(
                "m.toml --grid p=0.3:1:3 --grid x0=-0.5:0.5:3 --t-end 1 --rtol {rtol} --method {} {backend}",
                methods[states % 4]
            ));
        }
    }
}

#[test]
fn large_models_run_where_they_fit() {
    let mut random = Random(11);
    let scratch = Scratch::with_model(&random_model(16, 12, &mut random));
    let check = "m.toml --grid p=0.5:1:5 --t-end 0.5 --dt 0.1";
    scratch.check(&format!("{check} {F64}"));
    scratch.write("m.toml", random_model(128, 10, &mut random));
    for method in ["cdc --corrector linear", "sdc --corrections 2 --nodes 2", "taylor --rtol 1e-9", "sdc --rtol 1e-4"] {
        scratch.check(&format!("{check} --method {method} --observe period {CPU}"));
    }
    scratch.refuses(&format!("check {check} {F64}"), &["128 states", "--backend cpu"]);
    assert_eq!(scratch.sweep("m.toml --t-end 0.1 --dt 0.1").summary["backend"], "cpu");
}

#[test]
#[cfg(target_arch = "x86_64")]
fn the_interpreter_gives_the_bits_of_the_machine_code() {
    let scratch = Scratch::with_model(&random_model(20, 8, &mut Random(3)));
    for sweep in
        ["lv-bihamiltonian --grid u1=0.5:9:37 --t-end 20 --dt 0.25", "m.toml --grid p=0.5:1:5 --t-end 1 --dt 0.1"]
    {
        for method in ["cdc", "sdc", "composition", "taylor --rtol 1e-9", "rosenbrock --rtol 1e-5"] {
            let sweep = format!("sweep {sweep} --method {method} --observe range,period {CPU} --no-report --force");
            let native = Ran::of(scratch.command(&format!("{sweep} --out native --json")).env_remove("DRIFTGRID_CPU"))
                .exits(0)
                .json();
            assert_says(native["device"].as_str().unwrap(), &["AVX"]);
            assert!(
                native["on_reference"].as_u64().unwrap() < native["status"]["ok"].as_u64().unwrap() / 2,
                "{native}"
            );
            assert_says(
                &Ran::of(scratch.command(&format!("{sweep} --out portable")).env("DRIFTGRID_CPU", "portable"))
                    .exits(0)
                    .out,
                &["portable SIMD"],
            );
            scratch.assert_same("native", "portable");
        }
    }
}
