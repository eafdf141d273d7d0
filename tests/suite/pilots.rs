//! What the pilots choose where the user leaves the steps open. The right answers are by heyoka 7.13 in 80 bits and
//! SciPy.

use crate::common::*;

/// Asserts that each of the named states ends within this share of its expected value.
#[track_caller]
fn assert_ends_at(swept: &Swept, expected: &[(&str, f64)], share: f64) {
    for (name, value) in expected {
        assert_near(swept.members.number(&format!("{name}_final")), *value, share * value.abs());
    }
}

/// Asserts that the summary's command gives the same bytes, with no pilot to choose the steps.
fn assert_repeats(scratch: &Scratch, swept: &Swept) {
    let again =
        scratch.shell(&format!("{} --out again --force --no-report", swept.summary["command"].as_str().unwrap()));
    assert!(!again.err.contains("chose") && !again.err.contains("default step"), "{}", again.err);
    scratch.assert_same("out", "again");
}

#[test]
fn a_default_step_that_will_not_do_gives_way_to_step_control() {
    let scratch = Scratch::with_faults();
    type States = &'static [(&'static str, f64)];
    let cases: [(&str, &str, States); 4] = [
        ("centre.toml --t-end 100", "relative error", &[("x", 5.778237717), ("y", 66.274078427)]),
        ("robertson --t-end 40", "members fail", &[("a", 0.71582706871941), ("b", 9.185534764558e-6)]),
        ("oregonator.toml", "members fail", &[("x", 1.000814870318523), ("y", 1228.178521549917)]),
        ("robertson --t-end 1e11", "1e13 steps", &[("a", 2.083340149701255e-8), ("c", 0.999999979166505)]),
    ];
    for (arguments, reason, expected) in cases {
        for backend in DOUBLE {
            let swept = scratch.sweep(&format!("{arguments} {backend}"));
            assert_says(&swept.err, &[reason, "runs under step control"]);
            assert_ends_at(&swept, expected, if backend == DF64 { 1e-4 } else { 1e-6 });
            assert!(swept.summary["warnings"][0].is_null(), "{}", swept.summary);
            assert_eq!(swept.summary["accuracy"]["unsettled"], 0, "{}", swept.summary);
        }
        assert_repeats(&scratch, &scratch.sweep(arguments));
        let traced = Table::parse(&scratch.ok(&format!("trace {arguments}")).out);
        let (state, value) = expected[0];
        assert_near(*traced.numbers(state).last().unwrap(), value, 1e-6 * value);
    }
}

#[test]
fn a_sound_default_step_is_kept_and_a_chosen_one_is_never_replaced() {
    let scratch = Scratch::with_faults();
    let sweep = format!("lv-bihamiltonian --grid u1=0.5:1.5:8 --grid u2=1.4:2.4:8 {CPU}");
    assert_eq!(scratch.sweep(&sweep).err, "");
    scratch.ok(&format!("sweep {sweep} --dt 0.01 --audit 0 --out chosen --no-report"));
    scratch.assert_same("out", "chosen");
    scratch.write("timed.toml", scratch.read("centre.toml") + "[run]\ndt = 0.01");
    for chosen in ["centre.toml --dt 0.01", "centre.toml --method cdc", "centre.toml --steps 10000", "timed.toml"] {
        let swept = scratch.sweep(chosen);
        assert!(swept.summary["control"].is_null() && swept.err.contains("not accurate"), "{chosen}");
    }
}

#[test]
fn a_drift_budget_is_never_met_by_wrong_states() {
    let scratch = Scratch::with_faults();
    for flags in [CPU, DF64, "--method kahan", "--method sdc"] {
        let swept = scratch.sweep(&format!("epidemic.toml --max-drift 1e-6 --t-end 100 --dt 50 {flags}"));
        assert_ends_at(&swept, &[("I", 53_315.0)], 1e-3);
        let swept = scratch.sweep(&format!("replicator.toml --max-drift 1e-10 {flags}"));
        assert_near(swept.members.number("x_final"), 0.98635, 1e-3);
        assert!(swept.summary["warnings"][0].is_null(), "{}", swept.err);
    }
}

#[test]
fn the_pilot_of_a_hopeless_budget_ends_and_the_cause_is_named() {
    let ran = Scratch::with_faults().run("sweep deep-dip.toml --t-end 400 --max-drift 1e-8 --method cdc");
    assert_says(&ran.err, &["a pilot on 1 member chose", "y falls under 1e-301"]);
}

#[test]
fn refinement_stops_at_round_off_and_keeps_the_best_run() {
    let scratch = Scratch::with_faults();
    let sweep = "sweep epidemic.toml --grid I=1000,0 --save-interval 250 --no-report --force";
    for backend in [CPU, F64] {
        scratch.ok(&format!("{sweep} {backend} --out first"));
        let ran = scratch.run(&format!("{sweep} {backend} --max-drift 1e-8 --out best --json")).exits(1);
        assert_says(&ran.err, &["1 member stayed over", "The drift is round-off"]);
        let first = scratch.table("first/members.csv");
        let best = scratch.table("best/members.csv");
        assert!(best.number("N_drift_max") <= first.number("N_drift_max"));
        assert!(best.number("steps") <= 400_000.0);
        assert_eq!(ran.json()["budget"]["refined"], 1);
        assert_eq!(scratch.table("best/trajectories.csv").numbers("R")[4], best.number("R_final"));
    }
}

#[test]
fn the_summarys_command_and_a_resume_repeat_a_pilots_choices() {
    let scratch = Scratch::new();
    let sweep = "predator-prey --grid x=1.5:4:8 --max-drift 1e-6";
    let swept = scratch.sweep(sweep);
    assert_repeats(&scratch, &swept);
    // Another version's pilot may have chosen otherwise.
    scratch.ok(&format!("sweep {sweep} --method kahan --steps 99999 --out other --no-report"));
    let resumed = scratch.ok(&format!("sweep {sweep} --out other --resume"));
    assert!(resumed.err.contains("already finished") && !resumed.err.contains("pilot"));
    scratch.refuses(&format!("sweep {sweep} --method sdc --out other --resume"), &["cannot resume", "method"]);

    scratch.ok("sweep robertson --out stiff --no-report");
    let resumed = scratch.ok("sweep robertson --out stiff --resume");
    assert!(resumed.err.contains("already finished") && !resumed.err.contains("default step"));
    scratch.ok("sweep robertson --rtol 1e-3 --out stiff --force --no-report");
    scratch.refuses("sweep robertson --out stiff --resume", &["cannot resume", "step control"]);
}

#[test]
fn with_the_method_that_the_stiffness_pilot_chose_a_member_does_not_depend_on_its_neighbours() {
    let scratch = Scratch::new();
    let stiff_ensemble = "--grid k=0.004,0.04,0.4";
    let chosen = scratch.sweep(&format!("robertson {stiff_ensemble} --rtol 1e-8 --t-end 1000 {CPU}"));
    assert_says(&chosen.err, &["chose rosenbrock"]);
    let command = chosen.summary["command"].as_str().unwrap();
    assert_says(command, &["--method rosenbrock", stiff_ensemble]);

    // All of a row of members.csv but the member's index. Its numbers are written with every bit.
    let results = |members: &Table, index: usize| members.rows[index][1..].to_vec();
    // A member with k = 0 does not move, and so is not stiff. Among such neighbours the pilot keeps Taylor's method.
    let mild_ensemble = "--grid k=0,1e-9,0.04";
    for (ensemble, index) in [("--grid k=0.04", 0), (mild_ensemble, 2)] {
        let command = command.replace(stiff_ensemble, ensemble);
        scratch.shell(&format!("{command} --out other --force --no-report")).exits(0);
        assert_eq!(results(&scratch.table("other/members.csv"), index), results(&chosen.members, 1), "{command}");
    }

    // The choice itself does depend on the neighbours, and with it the member's steps.
    let unchosen = scratch.sweep(&format!("robertson {mild_ensemble} --rtol 1e-8 --t-end 1000 {CPU}"));
    assert_eq!(unchosen.summary["setup"]["method"]["name"], "taylor");
    assert_ne!(results(&unchosen.members, 2), results(&chosen.members, 1));
}
