//! Each remedy that a warning names, on a case that it must cure. `steps.rs` has those for stalls and for round-off, and
//! `results.rs`, `import.rs` and `resume.rs` those for tables and folders.

use crate::common::*;

const OSCILLATOR: &str = "state = { q = 1, p = 0 }\nequations = { q = 'p', p = '-q' }";
const DIP: &str = "positive = true\nstate = { x = 1, y = 1000 }\nequations = { x = 'x*(20 - y)', y = '-y' }";
const BALL: &str = "state = { h = 1, v = 0 }\nequations = { h = 'v', v = '-10' }\n\
    [[events]]\nname = 'bounce'\nwhen = 'h < 0'\nset.v = '-v/2'\n";

/// The sweep with `flags` must draw a warning that has all of `words`. The same model with each of the `cures` in their place must
/// draw none.
fn assert_cures(model: &str, flags: &str, words: &[&str], cures: &[&str]) {
    let scratch = Scratch::with_model(model);
    assert_says(&scratch.sweep_with_help(&format!("m.toml {flags}")).err, words);
    for cure in cures {
        assert_is_sound(model, cure);
    }
}

fn assert_is_sound(model: &str, flags: &str) {
    let err = Scratch::with_model(model).sweep_with_help(&format!("m.toml {flags}")).err;
    assert!(!err.contains("warning"), "{flags}: {err}");
}

fn built_in(name: &str) -> String {
    Scratch::new().ok(&format!("models {name}")).out
}

#[test]
fn wrong_numbers_and_statuses_of_equal_steps() {
    let words = |fault| [fault, "Give --rtol 1e-10, and neither --method nor --steps", "shorter --dt"];
    assert_cures(
        OSCILLATOR,
        "--method kahan --steps 200",
        &words("not accurate"),
        &["--rtol 1e-10", "--method kahan --dt 0.002"],
    );
    let prey = built_in("predator-prey");
    let start = "--set x=10 --set y=0.01";
    let cures = [&*format!("{start} --rtol 1e-10"), &format!("{start} --dt 0.005")];
    assert_cures(&prey, &format!("{start} --dt 1"), &words("failed only because of the steps"), &cures);
    assert_cures(&prey, &format!("{start} --dt 1 --audit 0"), &words("the steps are to blame"), &[]);

    let in_f32 = "--backend gpu --precision f32 --method kahan --dt 0.5";
    assert_cures(OSCILLATOR, in_f32, &["and use --precision f64 or --backend cpu"], &[&format!("--rtol 1e-10 {F64}")]);
}

#[test]
fn wrong_numbers_under_step_control() {
    for (flags, rest) in [("--rtol 1e-2", ""), ("--rtol 1e-9 --atol 1e-2", " and no --atol")] {
        let scratch = Scratch::with_model(OSCILLATOR);
        let err = scratch.sweep(&format!("m.toml --t-end 1000 --method rosenbrock {flags}")).err;
        let (_, remedy) = err.trim_end().rsplit_once(". Give ").unwrap();
        assert_is_sound(
            OSCILLATOR,
            &format!("--t-end 1000 --method rosenbrock {}", remedy.strip_suffix(rest).unwrap()),
        );
    }
}

#[test]
fn a_failure_is_the_solutions_only_if_the_audit_finds_that() {
    let pole = "state.x = 2\nequations.x = 'x^2'";
    assert_cures(
        pole,
        "--rtol 1e-8",
        &["The solution itself blows up", "end the span sooner"],
        &["--rtol 1e-8 --t-end 0.4"],
    );
    assert_cures(pole, "--rtol 1e-8 --audit 0", &["Unless the solution itself fails"], &[]);
    // A Taylor series steps over the pole, and the remedy gives the true status.
    assert_cures(
        pole,
        "--method taylor --order 2 --dt 0.3 --t-end 0.6",
        &["whose solution blows up", "--rtol 1e-10"],
        &[],
    );
    assert_eq!(
        Scratch::with_model(pole).sweep("m.toml --t-end 0.6 --rtol 1e-10").members.texts("status"),
        ["diverged"]
    );
}

#[test]
fn an_end_that_no_run_can_tell() {
    // The forcing is nothing but round-off, which then grows.
    let model =
        "state = { x = 1, y = 0 }\nequations = { x = '-x/10', y = 'y*(1 - y^2) + (sin(7*t)^2 + cos(7*t)^2 - 1)' }";
    assert_cures(
        model,
        "--t-end 36 --rtol 1e-9",
        &["three different ends", "earlier --t-end"],
        &["--t-end 5 --rtol 1e-9"],
    );
}

#[test]
fn lost_species() {
    let flags = "--rtol 1e-9 --t-end 45";
    assert_cures(DIP, flags, &["would have returned", "Give --log-states"], &[&format!("{flags} --log-states")]);
    assert_cures(DIP, &format!("{flags} --audit 0"), &["Leave out --audit"], &[]);
    let shallow = "--rtol 1e-9 --t-end 9 --set y=150";
    assert_cures(
        DIP,
        &format!("{shallow} --verify 0 {DF64}"),
        &["or use --precision f64"],
        &[&format!("{shallow} {F64}")],
    );

    // Tangents rule logarithms out.
    let flags = format!("{flags} --sensitivity y");
    assert_cures(DIP, &flags, &["cannot take --log-states", "inflow"], &[]);
    assert_is_sound(&DIP.replace("x*(20 - y)", "x*(20 - y - x) + 1e-30"), &flags);
}

#[test]
fn members_on_the_reference() {
    let stiff = "state.x = 1\nequations.x = '199*x*(1 - x)'";
    assert_cures(
        stiff,
        "--set x=1e-3 --method kahan --dt 0.01 --t-end 1",
        &["slow reference", "--rtol 1e-10"],
        &["--set x=1e-3 --t-end 1 --rtol 1e-10"],
    );
    let growth = "state.x = 1\nequations.x = 'x'";
    let words = ["slow reference", "use --precision f64 or --backend cpu"];
    assert_cures(
        growth,
        &format!("--rtol 1e-9 {DF64}"),
        &words,
        &[&format!("--rtol 1e-9 {F64}"), &format!("--rtol 1e-9 {CPU}")],
    );
    assert_cures(growth, &format!("--dt 0.01 {DF64}"), &words, &[&format!("--rtol 1e-10 {F64}")]);
    let huge = "--rtol 1e-9 --t-end 1 --set x=3e99";
    assert_cures(growth, huge, &["slow reference", "rescale the model"], &["--rtol 1e-9 --t-end 1 --set x=3"]);
}

#[test]
fn events_that_pile_up() {
    let with_stop = format!("{BALL}[[events]]\nname = 'rest'\nwhen = 'v^2 + 20*h < 1e-6'\nstop = true");
    for steps in ["--t-end 5 --rtol 1e-9", "--t-end 5 --dt 0.01"] {
        assert_cures(BALL, steps, &["piled up", "`stop = true`"], &[]);
        assert_is_sound(&with_stop, steps);
    }
}

#[test]
fn cut_steps_that_run_wild_are_soon_given_up() {
    let model = Scratch::with_faults().read("wild-steps.toml");
    let span = "--t-end 23.806176105123946";
    let steps = format!("{span} --method taylor --steps 20 {CPU}");
    assert_cures(&model, &steps, &["stalled", "ran wild", "Give --rtol 1e-10"], &[&format!("{span} --rtol 1e-10")]);

    let spinning =
        Scratch::with_model("state.x = 0\nequations.x = '1e8'\nevents = [{ name = 'a', when = 'sin(x) > 0.5' }]");
    for backend in [CPU, F64] {
        let members = spinning.sweep(&format!("m.toml --t-end 100 --dt 1 --verify 0 {backend}")).members;
        assert!(members.texts("status") == ["stalled"] && members.number("a_count") < 1e5);
    }
}

#[test]
fn empty_columns_and_settings_that_are_not_met() {
    let period = "--observe period --rtol 1e-9 --t-end";
    assert_cures(
        OSCILLATOR,
        &format!("{period} 5"),
        &["no member's state returned", "Lengthen the span"],
        &[&format!("{period} 20")],
    );
    assert_cures(
        OSCILLATOR,
        &format!("{period} 8"),
        &["returned twice", "Lengthen the span"],
        &[&format!("{period} 20")],
    );
    let cycle = "state = { x = 0.1, y = 0 }\nequations = { x = 'y', y = '(1 - x^2)*y - x' }";
    assert_cures(cycle, &format!("{period} 100"), &["give --transient"], &[&format!("{period} 100 --transient 50")]);

    let decay = "state.x = 2\nequations.x = '1 - x'";
    let cures = ["--until-steady 1e-9 --t-end 100", "--until-steady 1e-2 --t-end 15"];
    assert_cures(decay, "--until-steady 1e-9 --t-end 15", &["lengthen the span or raise --until-steady"], &cures);
    assert_cures(decay, "--dt 0.01 --save-at 0.015", &["With --rtol"], &["--rtol 1e-9 --save-at 0.015"]);
    let prey = built_in("predator-prey");
    let steps = "--method kahan --steps 2000 --t-end 10";
    let over = Scratch::with_model(&prey).run(&format!("sweep m.toml --max-drift 1e-13 {steps}")).exits(1);
    assert_says(&over.err, &["a larger --max-drift"]);
    assert_is_sound(&prey, &format!("--max-drift 1e-9 {steps}"));
}
