//! Small models on which step control can miss something, crawl or lose digits.

use crate::{common::*, marked::assert_right};
use std::fs;

#[test]
fn the_hard_steps_are_right_on_the_cpu_and_the_reference() {
    for backend in [CPU, REFERENCE] {
        assert_right("steps", backend);
        assert_right("more-steps", backend);
    }
}

#[test]
fn the_hard_steps_are_right_on_the_gpu_in_f64() {
    assert_right("steps", F64);
    assert_right("more-steps", F64);
}

#[test]
fn the_hard_steps_are_right_in_df64_or_draw_a_warning() {
    assert_right("steps", DF64);
}

#[test]
fn a_start_from_zero_takes_at_most_ten_times_the_steps_of_a_good_atol() {
    let links: String = (1..30).map(|j| format!("state.x{j} = 0\nequations.x{j} = 'x{} - x{j}'\n", j - 1)).collect();
    let long_chain = format!("state.x0 = 1\nequations.x0 = '-x0'\n{links}");
    let stored = |name: &str| fs::read_to_string(repository(&format!("tests/data/steps/{name}.toml"))).unwrap();
    let late_pulse = "state.x = 0\nequations.x = 'exp(-(t - 8)^2*100)'".to_owned();
    let models = ["empty-chain", "start-by-cancelling", "steep-switch", "hill-from-zero"].map(stored);
    for model in models.into_iter().chain([long_chain, late_pulse]) {
        let scratch = Scratch::with_model(&model);
        for method in ["taylor", "rosenbrock", "sdc"] {
            let steps = |atol: &str| {
                let swept =
                    scratch.sweep(&format!("m.toml --t-end 10 --rtol 1e-9 --method {method} {atol} {CPU} --audit 0"));
                assert_eq!(swept.members.texts("status"), ["ok"]);
                swept.members.number("steps")
            };
            let [without, with] = ["", "--atol 1e-12"].map(steps);
            assert!(without <= 10.0 * with, "{method}: {without} and {with} steps for {model}");
        }
    }
}

#[test]
fn watching_a_condition_rejects_few_steps() {
    for when in ["cos(2*pi*t) < -0.5", "x > 0.5", "x > 1.1", "x*x < 0.25"] {
        let model = format!(
            "state = {{ x = 0, y = 1 }}\nequations = {{ x = 'y', y = '-x' }}\n[[events]]\nname = 'e'\nwhen = '{when}'"
        );
        let members = Scratch::with_model(&model).sweep(&format!("m.toml --t-end 300 --rtol 1e-9 {CPU}")).members;
        assert!(members.number("rejected") < 0.3 * members.number("steps"), "{when}: {members:?}");
    }
}

/// The flag and its value that end a warning.
fn remedy_in(err: &str) -> String {
    let words: Vec<&str> = err.lines().find(|line| line.starts_with("warning:")).unwrap().split_whitespace().collect();
    words[words.len() - 2..].join(" ")
}

#[test]
fn a_member_that_gets_nowhere_is_given_up_soon_and_its_remedy_works() {
    let stiff = "state = { slow = 1, fast = 0 }\nequations = { slow = '-slow/100', fast = '-1e9*(fast - slow)' }";
    let scratch = Scratch::with_model(stiff);
    for backend in [CPU, REFERENCE, F64] {
        let Swept { members, err, .. } =
            scratch.sweep(&format!("m.toml --t-end 100 --rtol 1e-8 --method taylor {backend}"));
        assert_eq!(members.texts("status"), ["stalled"]);
        assert!(members.number("steps") < 2e5);
        assert_says(&err, &["`fast` keeps its steps short"]);
        let cured = scratch.sweep(&format!("m.toml --t-end 100 --rtol 1e-8 {} {backend}", remedy_in(&err))).members;
        assert_near(cured.number("fast_final"), (-1f64).exp(), 1e-6);
    }

    // A tiny state turns a million times, and nothing depends on it.
    let buzz = "state = { x = 1, buzz = 0 }\nequations = { x = '-x/100', buzz = '1e-20*cos(1e9*t)' }";
    let turns = "state = { x = 1, y = 0 }\nequations = { x = '1000*y', y = '-1000*x' }";
    for (model, flags, cause, flag, exact) in [
        (buzz, "--method rosenbrock", "`buzz`", "--atol", (-1f64).exp()),
        (turns, "--max-steps 1000", "keeps its steps short", "--max-steps", 1e5f64.cos()),
    ] {
        let scratch = Scratch::with_model(model);
        let err = scratch.sweep(&format!("m.toml --t-end 100 --rtol 1e-10 {flags} {CPU}")).err;
        assert_says(&err, &["1 member stalled", cause, flag]);
        let kept = if flags.starts_with(flag) { "" } else { flags };
        let cured = scratch.sweep(&format!("m.toml --t-end 100 --rtol 1e-10 {kept} {} {CPU}", remedy_in(&err))).members;
        assert_near(cured.number("x_final"), exact, 1e-4);
    }
}

#[test]
fn a_member_that_is_slow_at_first_is_not_given_up() {
    let burst = "state.x = 0\nequations.x = 'exp(-t^2)*cos(1e5*t) + 1e-4'";
    let slowing = "state = { x = 1, y = 0, E = 1 }\nequations = { x = '1e3*E*y', y = '-1e3*E*x', E = '-E/300' }";
    for (model, t_end, exact) in [(burst, 1e4, 1.0), (slowing, 1e6, 3e5f64.cos())] {
        let members = Scratch::with_model(model).sweep(&format!("m.toml --t-end {t_end} --rtol 1e-9 {CPU}")).members;
        assert!(members.number("steps") > 2e5);
        assert_near(members.number("x_final"), exact, 1e-4);
    }
}

#[test]
fn two_growing_modes_do_not_hide_each_others_poles() {
    // Both are far below the tolerance. Rosenbrock's method would damp them in any step longer than 1/γ, which is 4.72.
    let scratch = Scratch::with_model("state = { x = 1e-90, y = 1e-90 }\nequations = { x = 'x', y = 'y' }");
    for backend in [CPU, REFERENCE, F64] {
        let flags = "--t-end 60 --rtol 1e-6 --atol 1 --method rosenbrock --audit 0 --verify 0";
        assert!(scratch.sweep(&format!("m.toml {flags} {backend}")).members.number("steps") > 60.0 / 4.72);
    }
}

#[test]
fn shards_and_a_trace_name_the_stall_that_the_whole_sweep_does() {
    let scratch = Scratch::with_model("state.x = 0\nparameters.k = 1\nequations.x = 'k*(1 - x)'");
    let flags = format!("m.toml --t-end 100 --rtol 1e-8 --method taylor {CPU}");
    let sweep = format!("sweep {flags} --grid k=1,2,1e10,1e11 --no-report");
    scratch.ok(&format!("{sweep} --out whole"));
    for shard in 0..2 {
        scratch.ok(&format!("{sweep} --shard {shard}/2 --out part-{shard}"));
    }
    scratch.ok("merge part-0 part-1 --out merged");
    let [whole, merged] =
        ["whole", "merged"].map(|folder| scratch.json(&format!("{folder}/summary.json"))["warnings"].to_string());
    assert_says(&whole, &["2 members stalled. Member 2 did so", "--method rosenbrock"]);
    assert_eq!(whole, merged);
    let traced = scratch.run(&format!("trace {flags} --set k=1e10 --save-at 100")).err;
    assert_says(&traced, &["the member stalled at t =", "`x` keeps its steps short", "--method rosenbrock"]);
}

#[test]
fn round_off_that_decides_a_density_is_named_and_its_remedy_works() {
    let scratch = Scratch::with_model(&fs::read_to_string(repository("tests/data/steps/ions.toml")).unwrap());
    assert_says(
        &scratch.sweep(&format!("m.toml --t-end 1e13 {CPU}")).err,
        &["round-off decides the final value of", "definition"],
    );
    assert!(!scratch.sweep(&format!("m.toml --t-end 1e7 {CPU}")).err.contains("warning"));

    // With p as e + m, the late e is 1/(a t).
    let model = "positive = true\nstate = { s = 1, e = 0, m = 0 }\n\
        definitions = { p = 'e + m', f = '0.001*s - 1000*p*e', g = '1e4*s*e - m' }\n\
        equations = { s = '-0.001*s', e = 'f - g', m = 'g' }";
    let Swept { members, err, .. } = Scratch::with_model(model).sweep(&format!("m.toml --t-end 1e13 {CPU}"));
    assert_near(members.number("e_final"), 1e-16, 1e-20);
    assert!(!err.contains("warning"), "{err}");
}
