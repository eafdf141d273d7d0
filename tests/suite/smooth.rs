//! Right-hand sides that are not quadratic. The right values are closed forms, or by heyoka 7.13 in 80 bits.

use crate::common::*;

const FORCED: &str = "state = { x = 2, y = 1 }\nequations = { x = 'x*(1 + sin(t)/2 - y)', y = 'y*(x - 1)' }";

fn one_state(start: f64, equation: &str) -> Scratch {
    Scratch::with_model(&format!("state.x = {start:e}\nequations.x = '{equation}'"))
}

#[test]
fn saturating_forced_and_swinging_models_are_right_on_every_back_end() {
    let scratch = Scratch::with_model(FORCED);
    for (sweep, expected) in [
        ("rosenzweig-macarthur", [("x_final", 0.1950150814032598), ("y_final", 1.760044696108275)]),
        ("m.toml --t-end 20", [("x_final", 0.22040025637692656), ("y_final", 0.7788190418912806)]),
        ("pendulum", [("q_final", 1.6905722550874211), ("p_final", -1.3194716765744992)]),
    ] {
        for backend in DOUBLE {
            for steps in ["--rtol 1e-13", "--corrections 2 --dt 0.01"] {
                let swept = scratch.sweep(&format!("{sweep} {steps} {backend}"));
                // The pendulum passes near its top, and magnifies errors a thousand times.
                expected.iter().for_each(|&(name, value)| assert_near(swept.members.number(name), value, 1e-8));
                assert_eq!(swept.err, "", "{sweep} {steps} {backend}");
            }
        }
        let members = scratch.sweep(&format!("{sweep} --dt 0.01 {F32}")).members;
        expected.iter().for_each(|&(name, value)| assert_near(members.number(name), value, 1e-2));
    }
    for backend in DOUBLE {
        let members = scratch.sweep(&format!("pendulum --rtol 1e-12 --observe period {backend}")).members;
        assert_near(members.number("period"), 16.155539372393, 1e-8);
    }
}

#[test]
fn every_function_has_its_closed_form_under_every_kind_of_method() {
    let scratch = Scratch::with_model(
        "state = { a = 1, b = 1, c = 0, d = 0, e = 1, f = 2, g = 1, h = 0 }\nparameters.p = 1.5\n\
         definitions = { wave = 'cos(turn*t)', turn = '2*pi' }\n\
         [equations]\na = '-a^3'\nb = 'sqrt(b)'\nc = 'exp(-c)'\nd = 'tanh(3*t - 1)'\ne = '-e^p'\nf = 'f*ln(f)'\ng = '1/g'\nh = 'wave + 2^t'",
    );
    let t = 1.25f64;
    let exact = [
        (1.0 + 2.0 * t).powf(-0.5),
        (1.0 + t / 2.0).powi(2),
        t.ln_1p(),
        ((3.0 * t - 1.0).cosh() / 1f64.cosh()).ln() / 3.0,
        (1.0 + t / 2.0).powi(-2),
        t.exp().exp2(),
        (1.0 + 2.0 * t).sqrt(),
        1.0 / std::f64::consts::TAU + (t.exp2() - 1.0) / 2f64.ln(),
    ];
    let methods = ["--rtol 1e-12", "--method rosenbrock --rtol 1e-12", "--method sdc --dt 0.05"];
    let runs = [REFERENCE, CPU, F64].into_iter().flat_map(|backend| methods.map(|method| (backend, method)));
    for (backend, method) in runs.chain([(DF64, "--method taylor --order 6 --dt 0.002")]) {
        let members = scratch.sweep(&format!("m.toml --grid p=1.5,2 --t-end {t} {method} {backend}")).members;
        "abcdefgh"
            .chars()
            .zip(exact)
            .for_each(|(name, x)| assert_near(members.number(&format!("{name}_final")), x, 1e-10));
    }
}

#[test]
fn a_late_start_keeps_the_digits_of_time() {
    let scratch = Scratch::with_model(FORCED);
    // The forcing has the same phase after a whole number of turns, which f64 gives within 1e-10.
    let start = 160_000.0 * std::f64::consts::TAU;
    for backend in DOUBLE {
        for steps in ["--rtol 1e-12", "--method sdc --dt 0.1"] {
            let members =
                scratch.sweep(&format!("m.toml --t-start {start} --t-end {} {steps} {backend}", start + 20.0)).members;
            assert_near(members.number("x_final"), 0.22040025637692656, 1e-7);
            assert_near(members.number("y_final"), 0.7788190418912806, 1e-7);
        }
    }
    scratch.write("m.toml", "state = { x = 0, a = 1 }\nequations = { x = 'sin(a) + 2*cos(a)', a = '0' }");
    for backend in DOUBLE {
        // The last two are beyond a GPU's reach, and go to the reference.
        let members =
            scratch.sweep_with_help(&format!("m.toml --grid a=-3e6,1e9,1e14 --t-end 1 --dt 1 {backend}")).members;
        for (a, x) in members.numbers("a_init").into_iter().zip(members.numbers("x_final")) {
            assert_near(x, a.sin() + 2.0 * a.cos(), if backend == DF64 { 1e-7 } else { 1e-14 });
        }
    }
}

#[test]
fn the_corrections_keep_their_orders_and_composition_refuses() {
    let scratch = Scratch::with_model(FORCED);
    for model in ["m.toml", "rosenzweig-macarthur --set season=0.5"] {
        for (method, order) in [
            ("kahan --dt 0.02", 2.0),
            ("cdc --corrections 1 --dt 0.02", 4.0),
            ("cdc --corrections 2 --corrector linear --dt 0.2", 6.0),
            ("sdc --corrections 1 --nodes 2 --dt 0.02", 4.0),
            ("sdc --corrections 3 --nodes 3 --dt 0.1", 6.0),
            ("rosenbrock --dt 0.05", 5.0),
        ] {
            let rows = scratch.ok(&format!("converge {model} --t-end 10 --method {method} --halvings 1 --json")).json();
            assert_near(rows[1]["solution"]["order"].as_f64().unwrap(), order, 0.3);
        }
        scratch.refuses(&format!("sweep {model} --method composition"), &["needs quadratic", "not symmetric"]);
    }
}

#[test]
fn a_member_whose_equation_has_no_value_fails_alone() {
    for (equation, good) in [("1/x", 3f64.sqrt()), ("sqrt(x - 1/2)*0 + 1", 2.0), ("1 + 0*ln(x)", 2.0)] {
        let scratch = one_state(1.0, equation);
        for backend in EVERY {
            for steps in ["--rtol 1e-6", "--dt 0.01"] {
                let members = scratch.sweep(&format!("m.toml --grid x=0,1 --t-end 1 {steps} {backend}")).members;
                assert_eq!(members.texts("status"), ["diverged", "ok"], "{equation} {steps} {backend}");
                assert_eq!(members.number("t_final"), 0.0);
                assert_near(members.numbers("x_final")[1], good, 1e-5);
            }
        }
    }
}

#[test]
fn a_series_does_not_run_past_a_branch_point_nor_miss_a_late_rise() {
    for backend in DOUBLE {
        let members =
            one_state(1.0, "-sqrt(x)").sweep_with_help(&format!("m.toml --t-end 3 --rtol 1e-9 {backend}")).members;
        assert_near(members.number("x_final"), 0.0, 1e-6);
        if members.texts("status") != ["ok"] {
            assert_near(members.number("t_final"), 2.0, 1e-3);
        }
        let swept = one_state(0.0, "t^20").sweep_with_help(&format!("m.toml --t-end 1 --rtol 1e-9 {backend}"));
        assert_near(swept.members.number("x_final"), 1.0 / 21.0, 1e-9);
    }
}

#[test]
fn a_models_own_t_pi_and_sin_keep_their_meaning() {
    let scratch = Scratch::with_model(
        "state = { t = 1, sin = 0 }\nparameters.pi = 3\nequations = { t = '0', sin = 'pi*t - sin' }",
    );
    let swept = scratch.sweep("m.toml --t-end 1 --method composition --dt 0.1");
    assert_near(swept.members.number("sin_final"), 3.0 * (1.0 - (-1f64).exp()), 1e-10);
}

#[test]
fn declared_invariants_are_verified_where_none_can_be_searched_for() {
    let scratch = Scratch::new();
    assert_says(&scratch.ok("invariants pendulum").out, &["energy is conserved", "no search", "not quadratic"]);
    assert_says(&scratch.ok("invariants seasonal-sir").out, &["N is conserved"]);
    scratch.write("m.toml", scratch.ok("models pendulum").out.replace("- g*cos", "+ g*cos"));
    assert_says(&scratch.run("invariants m.toml").exits(1).out, &["NOT conserved"]);
    scratch.write("m.toml", "state.x = 1\nequations.x = 't*x'\ninvariants.H = 'x*exp(-t^2/2)'");
    assert_says(&scratch.ok("invariants m.toml").out, &["H is conserved", "depend on time"]);
}

#[test]
fn the_cross_check_passes_on_smooth_models() {
    let scratch = Scratch::new();
    for backend in [CPU, F64, DF64, F32] {
        scratch.check(&format!("seasonal-sir --grid season=0:0.2:4 --t-end 2 --dt 0.002 {backend}"));
        scratch.check(&format!("rosenzweig-macarthur --grid season=0:0.5:4 --t-end 30 --rtol 1e-6 {backend}"));
    }
}

#[test]
fn faults_in_definitions_are_named() {
    for (definitions, parts) in [
        ("{ a = 'b + x', b = '2*a' }", ["definitions `a`", "cycle"]),
        ("{ a = 'x', x = '1' }", ["`x` is used twice", "line 2"]),
        ("{ a = 'erf(x)' }", ["no function `erf`", "line 2"]),
    ] {
        let scratch = Scratch::with_model(&format!("state.x = 1\ndefinitions = {definitions}\nequations.x = 'a'"));
        scratch.refuses("sweep m.toml", &parts);
    }
    let doubling: String = (1..60).map(|k| format!("d{k} = 'd{0}*sin(d{0})'\n", k - 1)).collect();
    Scratch::with_model(&format!("state.x = 1\nequations.x = 'd59'\n[definitions]\nd0 = 'x'\n{doubling}"))
        .refuses("sweep m.toml", &["pass the limit of 500000 terms"]);
}
