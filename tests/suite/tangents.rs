//! Lyapunov exponents and sensitivities. The right values are closed forms, or Sprott's for the Lorenz system.

use crate::common::*;

const LOGISTIC: &str = "state.x = 0.1\nparameters.r = 1\nequations.x = 'r*x*(1 - x)'";

#[test]
fn the_lorenz_spectrum_is_the_published_one() {
    let scratch = Scratch::new();
    for (backend, t_end, scatter) in [(CPU, 10_000, 0.01), (REFERENCE, 100, 0.3), (F64, 100, 0.3), (DF64, 100, 0.3)] {
        let swept = scratch.sweep(&format!("lorenz --observe spectrum --t-end {t_end} {backend}"));
        let found = [1, 2, 3].map(|k| swept.members.number(&format!("lyapunov_{k}")));
        found.into_iter().zip([0.906, 0.0, -14.572]).for_each(|(found, exact)| assert_near(found, exact, scatter));
        assert_near(found.iter().sum(), -41.0 / 3.0, 1e-6);
        assert!(swept.summary["warnings"][0].is_null(), "{}", swept.err);
    }
}

#[test]
fn the_exponents_of_a_linear_system_are_its_eigenvalues_with_every_method() {
    let scratch =
        Scratch::with_model("state = { x = 0, y = 0, z = 0 }\nequations = { x = 'x/2 + y', y = 'z - y', z = '-3*z' }");
    for backend in EVERY {
        for steps in ["--rtol 1e-6", "--dt 0.1", "--dt 0.1 --method sdc", "--rtol 1e-6 --method rosenbrock"] {
            let members = scratch
                .sweep(&format!("m.toml --observe spectrum --transient 20 --t-end 300 {steps} {backend}"))
                .members;
            for (k, exact) in [(1, 0.5), (2, -1.0), (3, -3.0)] {
                assert_near(members.number(&format!("lyapunov_{k}")), exact, 1e-3);
            }
        }
    }
    let members = scratch.sweep("m.toml --observe lyapunov --transient 20").members;
    assert_near(members.number("lyapunov_1"), 0.5, 1e-9);
    assert!(!members.header.contains(&"lyapunov_2".to_owned()));
}

#[test]
fn sensitivities_are_the_derivatives_of_the_closed_form() {
    let (scratch, end) = (Scratch::with_model(LOGISTIC), 1.0 / (1.0 + 9.0 * (-2f64).exp()));
    for (backend, tolerance) in DOUBLE.map(|backend| (backend, 1e-8)).into_iter().chain([(F32, 1e-4)]) {
        for steps in ["", "--dt 0.05"] {
            let members =
                scratch.sweep(&format!("m.toml --t-end 2 --sensitivity r,x --save-at 0,2 {steps} {backend}")).members;
            assert_near(members.number("d_x_d_r"), 2.0 * end * (1.0 - end), tolerance);
            assert_near(members.number("d_x_d_x"), end * (1.0 - end) / 0.09, tolerance);
            let saved = scratch.table("out/trajectories.csv");
            assert_near(saved.number("d_x_d_x"), 1.0, tolerance);
            assert_eq!(saved.numbers("d_x_d_x")[1], members.number("d_x_d_x"));
        }
    }
    let members = scratch.sweep("m.toml --t-end 2 --grid r=0,1 --grid x=0,0.5 --sensitivity r,x").members;
    assert_near(members.numbers("d_x_d_r")[1], 0.5, 1e-9);
    assert_near(members.numbers("d_x_d_x")[2], 2f64.exp(), 1e-8);
    scratch.refuses("sweep m.toml --sensitivity r,r", &["twice"]);
    scratch.refuses("sweep m.toml --sensitivity q", &["--sensitivity", "`q`"]);
}

#[test]
fn sensitivities_follow_every_function_and_derived_value() {
    let rate = "sin(a)*cos(b)/sqrt(a) + tanh(a*b) - ln(a)*exp(-b) + a^b + (1 + a)^-1.5";
    let scratch = Scratch::with_model(&format!(
        "state.x = 'a^2'\nparameters = {{ a = 0.7, b = '2*a' }}\nequations.x = '-x*({rate})*t'"
    ));
    let solution = |a: f64| {
        let b = 2.0 * a;
        let rate =
            a.sin() * b.cos() / a.sqrt() + (a * b).tanh() - a.ln() * (-b).exp() + a.powf(b) + (1.0 + a).powf(-1.5);
        a * a * (-rate / 2.0).exp()
    };
    for backend in DOUBLE {
        let members = scratch.sweep(&format!("m.toml --t-end 1 --grid a=0.7,1.3 --sensitivity a {backend}")).members;
        for (found, a) in members.numbers("d_x_d_a").into_iter().zip([0.7, 1.3]) {
            assert_near(found, (solution(a + 1e-5) - solution(a - 1e-5)) / 2e-5, 1e-8);
        }
    }
}

#[test]
fn tangents_cross_events_unless_a_sensitivity_varies_their_times() {
    let model = "positive = true\nstate.x = 1\nparameters = { k = 0.5, day = 1 }\nequations.x = '-x'\n[[events]]\nname = 'cull'";
    let scratch = Scratch::with_model(&format!("{model}\nevery = 'day'\nfrom = 0.5\nset.x = 'k*x'"));
    for backend in DOUBLE {
        let members = scratch.sweep(&format!("m.toml --t-end 4 --sensitivity k --observe lyapunov {backend}")).members;
        assert_near(members.number("d_x_d_k"), 4.0 * 0.125 * (-4f64).exp(), 1e-10);
        assert_near(members.number("lyapunov_1"), 0.5f64.ln() - 1.0, 1e-9);
    }
    scratch.refuses("sweep m.toml --sensitivity day", &["across `cull`", "a time that a sensitivity varies"]);
    scratch.refuses("sweep m.toml --observe lyapunov --extinction 1e-3", &["--extinction"]);
    scratch.refuses("sweep m.toml --sensitivity k --log-states", &["--log-states"]);
    scratch.write("m.toml", format!("{model}\nwhen = 'x < 0.1'\nset.x = '1'"));
    // A cull at ln(10 x) leaves the state at 10 x exp(-t).
    let members = scratch.sweep(&format!("m.toml --t-end 4 --sensitivity x {CPU}")).members;
    assert_near(members.number("d_x_d_x"), 10.0 * (-4f64).exp(), 1e-9);
    scratch.write("m.toml", format!("{model}\nat = 1\nset.k = '2'"));
    scratch.refuses("sweep m.toml --sensitivity k", &["an event sets it"]);
}

#[test]
fn tangents_are_no_densities_and_leave_room_for_states() {
    let chain = |states: usize| {
        let lines =
            (0..states).map(|j| format!("state.u{j} = 1\nequations.u{j} = '-u{j}*(1 + u{}/9)'\n", (j + 1) % states));
        Scratch::with_model(&format!("positive = true\n{}", lines.collect::<String>()))
    };
    for (states, backend) in [(128, CPU), (16, F64)] {
        let members =
            chain(states).sweep(&format!("m.toml --observe lyapunov --transient 30 --t-end 40 {backend}")).members;
        assert_eq!(members.texts("status"), ["ok"]);
        assert_near(members.number("lyapunov_1"), -1.0, 1e-6);
    }
    chain(40).refuses("sweep m.toml --observe spectrum", &["1600 states", "largest exponent alone"]);
    chain(9).refuses(&format!("sweep m.toml --observe spectrum {F64}"), &["--backend cpu"]);
}

#[test]
fn the_audit_finds_a_wrong_exponent_or_sensitivity_behind_right_states() {
    // The state rests at 0, so only the tangent feels that the step is too long.
    let scratch = Scratch::with_model("state.x = 0\nequations.x = '-20*x'");
    let swept = scratch.sweep("m.toml --observe lyapunov --method kahan --dt 0.5 --t-end 10");
    assert_says(&swept.err, &["not accurate", "lyapunov_1"]);
    scratch.write("m.toml", "state = { x = 0, y = 0 }\nequations = { x = '5*y', y = '-5*x' }");
    assert_says(&scratch.sweep("m.toml --sensitivity x --method kahan --dt 0.5 --t-end 10").err, &["in d_y_d_x"]);
    assert_eq!(scratch.sweep("m.toml --sensitivity x --dt 0.01 --t-end 10 --backend cpu").err, "");
}
