//! Periods, regimes and audits that are easily wrong.

use crate::{common::*, marked::assert_right};

#[test]
fn the_hard_verdicts_are_right_on_the_cpu() {
    assert_right("verdicts", CPU);
    assert_right("more-verdicts", CPU);
}

#[test]
fn the_hard_verdicts_are_right_on_the_gpu_and_the_reference() {
    assert_right("more-verdicts", F64);
    assert_right("more-verdicts", REFERENCE);
}

#[test]
fn the_audit_finds_an_error_in_any_one_column() {
    // The final state is right in each, since the motion dies away.
    let spiral = "state = { x = 2, y = 0 }\nequations = { x = '10*y', y = '-10*(x - 1) - 2*y' }";
    let counted = format!("{spiral}\n[[events]]\nname = 'low'\nwhen = 'x < 0.99'");
    let stopped = "state.x = 1\nequations.x = '-300*x'\n[[events]]\nname = 'low'\nwhen = 'x <= 0.1'\nstop = true";
    for (model, flags, names) in [
        (spiral, "--dt 0.1 --observe range", &["in y_max", "in y_min", "in x_min"][..]),
        (spiral, "--dt 0.1 --save-at 0.3,0.6", &["at t = 0.6"]),
        (spiral, "--dt 0.1 --save-interval 0.1", &["at t = "]),
        (&counted, "--dt 0.1", &["in low_count", "in low_t"]),
        (spiral, "--dt 0.1 --peaks x", &["in peak_count", "in peak_t", "at t = "]),
        (stopped, "--dt 0.005", &["in low_t"]),
    ] {
        let scratch = Scratch::with_model(model);
        for backend in [CPU, F64] {
            let err = scratch.sweep_with_help(&format!("m.toml --t-end 60 --method kahan {flags} {backend}")).err;
            assert!(err.contains("not accurate") && names.iter().any(|name| err.contains(name)), "{flags}: {err}");
        }
    }
    assert_eq!(Scratch::with_model(spiral).sweep(&format!("m.toml --t-end 60 --method kahan --dt 0.1 {CPU}")).err, "");
}

#[test]
fn the_default_step_gives_way_for_a_column_that_it_would_get_wrong() {
    let scratch = Scratch::with_model("state = { x = 1, y = 0 }\nequations = { x = '40*y', y = '-40*x - 16*y' }");
    assert!(!scratch.sweep("m.toml --t-end 20").err.contains("step control"));
    let swept = scratch.sweep("m.toml --t-end 20 --observe range");
    assert_says(&swept.err, &["step control"]);
    assert_near(swept.members.number("x_min"), -(-0.2 * std::f64::consts::PI / 0.96f64.sqrt()).exp(), 1e-7);
}

#[test]
fn the_audits_line_names_the_states_that_it_cannot_vouch_for() {
    let scratch = Scratch::with_model("state = { kept = 1, lost = 1 }\nequations = { kept = '0', lost = '-lost' }");
    // Kahan's step gets exp(-60) wrong by a third of itself.
    let coarse = scratch.ok("sweep m.toml --method kahan --dt 0.25 --t-end 60 --json").json();
    assert_eq!(coarse["accuracy"]["unvouched"].to_string(), r#"["lost"]"#);
    let traced = scratch.ok("trace m.toml --method kahan --dt 0.25 --t-end 60 --save-at 60").err;
    assert_says(&traced, &["from a second run", "digits of `lost` are not vouched for"]);
    let scratch = Scratch::with_model("state.x = 1\nequations.x = '0'");
    assert_says(&scratch.ok("trace m.toml --t-end 1").err, &["no difference from a second run"]);
}

#[test]
fn a_note_says_why_a_regime_is_undecided_and_its_advice_decides_it() {
    let scratch = Scratch::with_model("state.x = 2\nequations.x = '(1 - x)/100'");
    for (model, early, late, reason, regime) in [
        ("m.toml", 100, 10_000, "neither rest nor enough cycles", "steady"),
        ("rossler --set c=2.7", 200, 4000, "still settling", "periodic"),
        ("rossler --set c=5.7", 280, 4000, "too slowly to be sure of chaos", "chaotic"),
    ] {
        let swept = scratch.sweep(&format!("{model} --observe regime --t-end {early}"));
        assert_says(&swept.err, &["regime of 1 member is undecided", reason, "--t-end"]);
        assert_eq!(
            scratch.sweep(&format!("{model} --observe regime --t-end {late}")).members.texts("regime"),
            [regime]
        );
    }
    let stop = "state.x = 2\nequations.x = '1 - x'\n[[events]]\nname = 'e'\nat = 3\nstop = true";
    assert_says(&Scratch::with_model(stop).sweep("m.toml --observe regime").err, &["an event stopped"]);
    assert_eq!(
        Scratch::with_model(&stop.replace("true", "false")).sweep("m.toml --observe regime").members.texts("regime"),
        ["steady"]
    );
}

#[test]
fn a_long_run_is_verified_over_its_beginning_unless_more_is_asked_for() {
    let scratch = Scratch::new();
    for steps in ["--dt 0.01 --t-end 1000", "--rtol 1e-9 --t-end 100000"] {
        let verified = |flags: &str| {
            scratch.sweep(&format!("lv-reversible {steps} {F64} --audit 0 {flags}")).summary["verify"].clone()
        };
        let [usual, asked] = ["", "--verify 1"].map(verified);
        assert!(usual["passed"] == true && usual["shortened"] == 1 && usual["chaotic"] == 0, "{usual}");
        assert!(asked["passed"] == true && asked["shortened"] == 0, "{asked}");
    }
}
