//! Switches, sliding motion and the functions of model files, against closed forms.

use crate::{common::*, marked::assert_right};
use std::f64::consts::PI;

#[test]
fn the_edges_of_events_and_switches_are_right_on_the_cpu_and_the_reference() {
    for backend in [CPU, REFERENCE] {
        assert_right("events", backend);
        assert_right("switches", backend);
    }
}

#[test]
fn the_edges_of_events_and_switches_are_right_on_the_gpu_in_f64() {
    assert_right("events", F64);
    assert_right("switches", F64);
}

#[test]
fn the_edges_of_events_are_right_in_df64_or_draw_a_warning() {
    assert_right("events", DF64);
}

/// The spring is k^2 times as stiff when it is pressed.
const OSCILLATOR: &str = r#"
[state]
x = 1
v = 0
[parameters]
k = 2
[equations]
x = "v"
v = "-max(x, 0) - k^2*min(x, 0)"
"#;

fn oscillator(k: f64, t: f64) -> f64 {
    let since_release = (t + PI / 2.0) % (PI + PI / k);
    if since_release < PI { since_release.sin() } else { -(k * (since_release - PI)).sin() / k }
}

fn error_of_oscillator(scratch: &Scratch, flags: &str) -> f64 {
    let members = scratch.sweep(&format!("m.toml --grid k=1.5:3:8 --t-end 10 --audit 0 {flags}")).members;
    largest(members.numbers("k").into_iter().zip(members.numbers("x_final")).map(|(k, x)| x - oscillator(k, 10.0)))
}

#[test]
fn a_piecewise_linear_oscillator_is_within_ten_tolerances() {
    let scratch = Scratch::with_model(OSCILLATOR);
    for backend in DOUBLE {
        assert!(error_of_oscillator(&scratch, &format!("--rtol 1e-9 {backend}")) < 1e-8, "{backend}");
    }
    assert!(error_of_oscillator(&scratch, &format!("--rtol 1e-4 {F32}")) < 1e-3);
    for method in ["taylor", "sdc", "cdc", "rosenbrock"] {
        assert!(error_of_oscillator(&scratch, &format!("--rtol 1e-7 --method {method} {CPU}")) < 1e-6, "{method}");
    }
}

#[test]
fn equal_steps_keep_their_order_across_a_switch() {
    let scratch = Scratch::with_model(OSCILLATOR);
    let smooth = Scratch::with_model(&OSCILLATOR.replace("-max(x, 0) - k^2*min(x, 0)", "-x"));
    for method in ["--method kahan", "--method cdc --corrections 1", "--method cdc --corrections 2"] {
        let flags = |steps: u32| format!("{method} --steps {steps} {CPU}");
        let smooth_error = |steps: u32| {
            let swept = smooth.sweep(&format!("m.toml --t-end 10 --audit 0 {}", flags(steps)));
            (swept.members.number("x_final") - 10f64.cos()).abs()
        };
        let order = (error_of_oscillator(&scratch, &flags(50)) / error_of_oscillator(&scratch, &flags(100))).log2();
        let smooth_order = (smooth_error(25) / smooth_error(50)).log2();
        assert!(smooth_order > 1.8 && order > smooth_order - 0.4, "{method}: {order}, and {smooth_order} if smooth");
    }
}

const HARVEST: &str = r#"
positive = true
[state]
x = 0.1
caught = 0
[parameters]
h = 1
[definitions]
harvest = "if(x > 0.5, h*x, 0)"
[equations]
x = "x*(1 - x) - harvest"
caught = "harvest"
[outputs]
harvest = "harvest"
"#;

/// The stock, the harvest and its integral at t = 6. The stock reaches its threshold at ln 9, and slides along it if h > 1/2.
fn harvest(h: f64) -> [f64; 3] {
    let time = 6.0 - 9f64.ln();
    if h > 0.5 {
        return [0.5, 0.25, 0.25 * time];
    }
    let capacity = 1.0 - h;
    let growth = (capacity * time).exp();
    let divisor = 1.0 + 0.5 * (growth - 1.0) / capacity;
    [0.5 * growth / divisor, h * 0.5 * growth / divisor, h * divisor.ln()]
}

#[test]
fn threshold_harvesting_is_within_ten_tolerances_whether_it_crosses_or_slides() {
    let scratch = Scratch::with_model(HARVEST);
    let other_ways =
        [format!("--rtol 1e-9 --method rosenbrock {CPU}"), format!("--dt 0.05 {CPU}"), format!("--dt 0.05 {DF64}")];
    for flags in DOUBLE.map(|backend| format!("--rtol 1e-9 {backend}")).into_iter().chain(other_ways) {
        let Swept { members, err, .. } = scratch.sweep(&format!("m.toml --grid h=0.1:2:12 --t-end 6 {flags}"));
        assert!(!err.contains("warning"), "{flags}: {err}");
        for (position, column) in ["x_final", "harvest_final", "caught_final"].into_iter().enumerate() {
            let rows = members.numbers("h").into_iter().zip(members.numbers(column));
            let error = largest(rows.map(|(h, found)| found / harvest(h)[position] - 1.0));
            assert!(error < 1e-8, "{flags}: {column} errs by {error}");
        }
    }
}

#[test]
fn chuas_circuit_is_chaotic_and_its_exponents_add_up_to_its_divergence() {
    let model = Scratch::new().ok("models chua").out.replace("[equations]", "[equations]\nsum = \"DIVERGENCE\"");
    let divergence = "-alpha*(1 + if(abs(x) < 1, m0, m1)) - 1";
    let scratch = Scratch::with_model(&model.replace("DIVERGENCE", divergence).replace("z = 0.0", "z = 0.0\nsum = 0"));
    for backend in [CPU, F64] {
        let members = scratch.sweep(&format!("chua --t-end 500 --transient 50 --observe regime {backend}")).members;
        assert_eq!(members.texts("regime"), ["chaotic"]);
    }
    // Liouville's formula holds across a kink. The added state has the exponent 0.
    let members = scratch.sweep(&format!("m.toml --t-end 200 --observe spectrum {CPU}")).members;
    let total: f64 = (1..=4).map(|k| members.number(&format!("lyapunov_{k}"))).sum();
    assert_near(total, members.number("sum_final") / 200.0, 1e-5);
}

#[test]
fn a_member_that_filippovs_rule_does_not_decide_names_its_switch() {
    let model = repository("tests/data/switches/spiral-into-a-corner.toml");
    for flags in ["--rtol 1e-9", "--dt 0.01"] {
        let swept = Scratch::new().sweep_with_help(&format!("'{}' --t-end 3 {flags} {CPU}", model.display()));
        assert_eq!(swept.members.texts("status"), ["stalled"]);
        assert_says(&swept.err, &["`sign(", "Filippov", "steep tanh"]);
    }
    let smoothed = std::fs::read_to_string(model).unwrap().replace("sign(", "tanh(1e6*");
    let members =
        Scratch::with_model(&smoothed).sweep_with_help(&format!("m.toml --t-end 3 --rtol 1e-9 {CPU}")).members;
    assert!(members.texts("status") == ["ok"] && members.number("x_final").abs() < 1e-9);
}

type Function = fn(f64) -> f64;

/// Each call, with its value in Rust's library.
const CALLS: [(&str, Function); 12] = [
    ("tan(x)", f64::tan),
    ("asin(x)", f64::asin),
    ("acos(x)", f64::acos),
    ("atan(30*x)", |x| (30.0 * x).atan()),
    ("sinh(3*x)", |x| (3.0 * x).sinh()),
    ("cosh(3*x)", |x| (3.0 * x).cosh()),
    ("log10(1 + x)", |x| (1.0 + x).log10()),
    ("log2(1 + x)", |x| (1.0 + x).log2()),
    ("1e9*expm1(1e-9*x)", |x| 1e9 * (1e-9 * x).exp_m1()),
    ("1e9*log1p(1e-9*x)", |x| 1e9 * (1e-9 * x).ln_1p()),
    ("log1p(x) + expm1(x)", |x| x.ln_1p() + x.exp_m1()),
    ("x*exp(lgamma(n))", |x| 24.0 * x),
];

#[test]
fn the_smooth_functions_have_their_values_series_and_derivatives() {
    let list = |line: fn(usize, &str) -> String| {
        CALLS.iter().enumerate().map(|(k, (call, _))| line(k, call)).collect::<String>()
    };
    let scratch = Scratch::with_model(&format!(
        "[parameters]\nn = 5\n[state]\nx = -0.8\n{}[equations]\nx = \"1\"\n{}[outputs]\n{}",
        list(|k, _| format!("s{k} = 0\n")),
        list(|k, call| format!("s{k} = \"{call}\"\n")),
        list(|k, call| format!("o{k} = \"{call}\"\n")),
    ));
    let simpson = |f: Function| {
        let panel = |k: u32| f64::from(k).mul_add(1e-4, -0.8);
        (0..17_000).map(panel).map(|a| (f(a) + 4.0 * f(a + 5e-5) + f(a + 1e-4)) * 1e-4 / 6.0).sum::<f64>()
    };
    for backend in DOUBLE {
        let members = scratch.sweep(&format!("m.toml --t-end 1.7 --rtol 1e-11 {backend}")).members;
        for (k, (call, f)) in CALLS.into_iter().enumerate() {
            assert!((members.number(&format!("s{k}_final")) - simpson(f)).abs() < 1e-10, "{call} {backend}");
            assert_near(members.number(&format!("o{k}_final")), f(0.9), 1e-12);
        }
    }
    let members = scratch.sweep(&format!("m.toml --t-end 1.7 --rtol 1e-11 --sensitivity x,n {CPU}")).members;
    for (k, (_, f)) in CALLS.into_iter().enumerate() {
        assert_near(members.number(&format!("d_s{k}_d_x")), f(0.9) - f(-0.8), 1e-9);
    }
    // The digamma function at 5 is 25/12 less Euler's constant.
    assert_near(members.number("d_s11_d_n"), simpson(CALLS[11].1) * (25.0 / 12.0 - 0.577_215_664_901_532_9), 1e-9);
}

#[test]
fn the_other_commands_take_a_member_that_starts_on_its_switch() {
    let model = repository("tests/data/switches/stuck-block.toml");
    let scratch = Scratch::with_model(&std::fs::read_to_string(model).unwrap().replace("A = 0.1", "A = 1"));
    assert_says(&scratch.ok("converge m.toml --t-end 10").out, &["solution order"]);
    assert_says(&scratch.ok("invariants m.toml").out, &["not quadratic"]);
    assert_says(&scratch.ok("shader m.toml").out, &["fn fire"]);
    scratch.check("m.toml --grid A=0.1:2:8 --t-end 10");
}

#[test]
fn the_kernel_and_the_reference_agree_on_the_periods_of_a_block_that_sticks() {
    let equations = "equations = { x = 'v', v = '-x - 0.4*sign(v) + A*cos(w*t)' }";
    let scratch =
        Scratch::with_model(&format!("state = {{ x = 0, v = 0 }}\nparameters = {{ A = 1, w = 1 }}\n{equations}"));
    scratch.check("m.toml --grid A=0.3:1:12 --grid w=0.1:2:4 --t-end 300 --transient 150 --rtol 1e-9 --observe period");
}

#[test]
fn switches_do_not_count_as_events() {
    let terms: String = (1..=100).map(|k| format!(" + if(x > {k}, 1, 0)")).collect();
    let scratch = Scratch::with_model(&format!("[state]\nx = 0\ny = 0\n[equations]\nx = \"1\"\ny = \"0{terms}\"\n"));
    let members = scratch.sweep(&format!("m.toml --t-end 101 --rtol 1e-9 {CPU}")).members;
    assert_near(members.number("y_final"), 5050.0, 1e-10);
}

#[test]
fn faults_in_calls_and_conditions_are_pointed_at() {
    for (equation, words) in [
        ("max(x)", "Write max(a, b, ...)"),
        ("abs(1,5)", "decimals with a point"),
        ("if(x, 1, 0)", "a comparison should stand here"),
        ("if(x > 0, 1)", "value if false"),
        ("if(0 < x < 1, 1, 0)", "two things at a time"),
        ("if(x > 0 && x < 1, 1, 0)", "`and` and `or`"),
        ("x > 1", "if("),
        ("lgamma(x)", "depends on a state"),
        (&format!("{}x{}", "abs(".repeat(30), ")".repeat(30)), "limit"),
    ] {
        let scratch = Scratch::with_model(&format!("[state]\nx = 1\n[equations]\nx = \"{equation}\"\n"));
        scratch.refuses("sweep m.toml", &["m.toml", words]);
    }
}

#[test]
fn an_event_that_keeps_its_condition_true_fires_once() {
    let event = "[[events]]\nname = \"e\"\nwhen = \"x > 1\"\nset = { x = \"x + 1\" }\n";
    let scratch = Scratch::with_model(&format!("[state]\nx = 0\n[equations]\nx = \"1\"\n{event}"));
    let members = scratch.sweep(&format!("m.toml --t-end 3 {CPU}")).members;
    assert_eq!(members.texts("e_count"), ["1"]);
    assert_near(members.number("x_final"), 4.0, 1e-12);
}
