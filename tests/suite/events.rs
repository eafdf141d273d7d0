//! Events. The right values are closed forms, or by heyoka 7.13's event detection.

use crate::common::*;

const DOSES: &str = "state.x = 0\nparameters = { gap = 1, D = 1 }\nequations.x = '-x'\ninvariants.H = 'x*exp(t)'\n\
    [[events]]\nname = 'dose'\nevery = 'gap'\nuntil = 9\nset.x = 'x + D'\nrecord = true";
const HARVEST: &str = "positive = true\nstate.x = 0.2\nparameters.r = 1\nequations.x = 'r*x*(1 - x)'\n\
    [[events]]\nname = 'cut'\nwhen = 'x > 0.8'\nset.x = 0.2\nrecord = true";
const OSCILLATOR: &str = "state = { q = 0, p = 1 }\nequations = { q = 'p', p = '-q' }\n";

/// Step control and equal steps, with the error that each may have.
fn runs(dt: f64) -> impl Iterator<Item = (String, f64)> {
    EVERY.into_iter().flat_map(move |backend| {
        let (rtol, error) = if backend == F32 { (1e-6, 1e-4) } else { (1e-12, 1e-9) };
        [format!("--rtol {rtol} {backend}"), format!("--method sdc --dt {dt} {backend}")].map(|flags| (flags, error))
    })
}

#[test]
fn doses_come_at_each_members_own_times_and_are_no_drift() {
    let (scratch, e) = (Scratch::with_model(DOSES), std::f64::consts::E);
    for (flags, error) in runs(0.3) {
        let members = scratch.sweep(&format!("m.toml --grid gap=1,4.5 --t-end 10 {flags}")).members;
        assert_eq!([members.numbers("dose_count"), members.numbers("dose_t")], [[10.0, 3.0], [0.0; 2]], "{flags}");
        assert_near(members.number("x_final"), (1.0 - e.powi(-10)) / (e - 1.0), error);
        assert_near(members.numbers("x_final")[1], e.powi(-10) + e.powf(-5.5) + 1.0 / e, error);
        assert_near(members.number("H_drift_max"), 0.0, error * e.powi(10));
        let rows = scratch.table("out/events.csv");
        assert_eq!(rows.header, ["member", "event", "t", "x"]);
        assert_eq!(rows.texts("t").join(" "), "0 1 2 3 4 5 6 7 8 9 0 4.5 9");
        assert_near(rows.numbers("x")[1], 1.0 / e, error);
    }
}

#[test]
fn a_threshold_is_located_to_the_methods_accuracy() {
    let (scratch, period) = (Scratch::with_model(HARVEST), 16f64.ln());
    for (flags, error) in runs(0.25) {
        let members = scratch.sweep(&format!("m.toml --t-end 10 --observe range {flags}")).members;
        assert_eq!(members.number("cut_count"), 3.0, "{flags}");
        assert_near(members.number("cut_t"), period, error);
        assert_near(members.number("x_final"), 1.0 / (1.0 + 4.0 * (3.0 * period - 10.0).exp()), error);
        assert_near(members.number("x_max"), 0.8, error);
    }
}

#[test]
fn a_condition_that_holds_only_inside_one_long_step_is_found() {
    let scratch = Scratch::with_model(&format!("{OSCILLATOR}[[events]]\nname = 'top'\nwhen = 'q > 0.9999'"));
    for (flags, error) in runs(0.5) {
        let members = scratch.sweep(&format!("m.toml --t-end 20 {flags}")).members;
        assert_eq!(members.number("top_count"), 3.0, "{flags}");
        // There q rises by only 0.014 in a unit of time.
        assert_near(members.number("top_t"), 0.9999f64.asin(), 10.0 * error);
    }
}

#[test]
fn bounces_that_pile_up_stall_the_ball_above_the_floor() {
    let scratch = Scratch::with_model(
        "state = { h = 1, v = 0 }\nequations = { h = 'v', v = '-2' }\n[[events]]\nname = 'bounce'\nwhen = 'h < 0'\nset.v = '-0.8*v'",
    );
    for (flags, error) in runs(0.3) {
        let swept = scratch.sweep_with_help(&format!("m.toml --t-end 12 {flags}"));
        assert!(
            swept.members.texts("status") == ["stalled"] && swept.members.number("bounce_count") < 200.0,
            "{flags}"
        );
        assert_says(&swept.err, &["piled up"]);
        // The first fall takes 1, and the flights 2 (0.8 + 0.64 + ...).
        assert_near(swept.members.number("t_final"), 9.0, error.sqrt());
        assert_near(swept.members.number("h_final"), 0.0, error);
    }
}

#[test]
fn a_section_of_henon_heiles_has_heyokas_rows() {
    let scratch = Scratch::new();
    let model = scratch.ok("models henon-heiles").out;
    scratch.write("m.toml", format!("{model}\n[[events]]\nname = 'cross'\nwhen = 'x > 0'\nrecord = true"));
    for (flags, _) in runs(0.25).filter(|(flags, _)| !flags.contains(F32)) {
        scratch.sweep(&format!("m.toml --set x=0.1 --set y=0.1 --set px=0.35 --set py=0.05 --t-end 100 {flags}"));
        let rows = scratch.table("out/events.csv");
        assert_eq!(rows.rows.len(), 15, "{flags}");
        assert_near(rows.number("t"), 6.12265871, 1e-8);
        assert_near(rows.number("y"), 0.0406661440, 1e-9);
        assert_near(rows.numbers("t")[14], 94.47863043, 1e-8);
    }
}

#[test]
fn a_stop_ends_the_member_and_its_trajectory_and_is_no_failure() {
    let scratch = Scratch::with_model(
        "state.x = 1\nparameters.k = 1\nequations.x = '-k*x'\ninvariants.H = 'ln(x) + k*t'\n[[events]]\nname = 'low'\nwhen = 'x <= 0.1'\nstop = true",
    );
    for (flags, error) in runs(0.25) {
        let swept =
            scratch.sweep(&format!("m.toml --grid k=1,0.1 --t-end 5 --save-interval 1 --observe range {flags}"));
        assert!(
            swept.members.texts("status") == ["stopped", "ok"] && !swept.err.contains("warning"),
            "{flags}: {}",
            swept.err
        );
        assert_eq!([&swept.summary["status"]["stopped"], &swept.summary["invariants"]["H"]["measured"]], [1, 2]);
        assert_near(swept.members.number("t_final"), 10f64.ln(), error);
        // With equal steps the mean is that of a cubic through each step.
        assert_near(swept.members.number("x_mean"), 0.9 / 10f64.ln(), error.max(1e-5));
        assert_eq!(scratch.table("out/trajectories.csv").texts("t").join(" "), "0 1 2 0 1 2 3 4 5");
    }
    assert_says(&scratch.ok("trace m.toml --rtol 1e-9").err, &["stopped the member at t = 2.30258"]);
    assert_says(&scratch.sweep("m.toml --t-end 1").err, &["in no member did `low` fire"]);
}

#[test]
fn events_that_coincide_fire_in_the_files_order_and_derived_parameters_follow() {
    let scratch = Scratch::with_model(
        "state = { x = 1, y = 2, z = 0 }\nparameters = { a = 0, b = '10*a', late = 2 }\nequations = { x = '0', y = '0', z = 'b' }\n\
         [[events]]\nname = 'swap'\nat = [0, 'late', 7]\nset = { x = 'y', y = 'x', a = 'a + 1' }\n\
         [[events]]\nname = 'double'\nat = 0\nset.x = '2*x'\n\
         [[events]]\nname = 'large'\nwhen = 'y > 3'\nset.y = 'y + 100'",
    );
    for (flags, error) in runs(0.3) {
        let members = scratch.sweep(&format!("m.toml --grid late=0.5,2 --t-end 2 {flags}")).members;
        assert_eq!([members.numbers("x_final"), members.numbers("y_final")], [[1.0; 2], [104.0; 2]], "{flags}");
        assert_eq!([members.numbers("swap_count"), members.numbers("large_t")], [[2.0; 2], [0.5, 2.0]]);
        members.numbers("z_final").into_iter().zip([35.0, 20.0]).for_each(|(z, exact)| assert_near(z, exact, error));
    }
    let backward = scratch.sweep("m.toml --t-start 3 --t-end 1").members;
    assert_eq!(["swap_count", "swap_t"].map(|name| backward.number(name)), [1.0, 2.0]);
    assert_near(backward.number("z_final"), -10.0, 1e-12);
}

#[test]
fn the_cross_check_and_a_drift_budget_cover_events() {
    for (model, sweep) in
        [(DOSES, "--grid gap=0.7:3:5 --t-end 10"), (HARVEST, "--grid r=0.5:2:5 --t-end 20 --observe range")]
    {
        let scratch = Scratch::with_model(model);
        for backend in [CPU, F64, DF64, F32] {
            for steps in ["--dt 0.1", "--rtol 1e-6"] {
                scratch.check(&format!("m.toml {sweep} {steps} {backend}"));
            }
        }
    }
    let scratch = Scratch::with_model(DOSES);
    let swept = scratch.sweep("m.toml --grid D=1:1e4:8:log --t-end 3 --method cdc --steps 10 --max-drift 1e-7");
    assert!(
        swept.summary["budget"]["refined"].as_u64() > Some(0) && largest(swept.members.numbers("H_drift_max")) <= 1e-7
    );
    assert_eq!(scratch.table("out/events.csv").rows.len(), 8 * 4);
}

#[test]
fn the_rows_of_events_do_not_depend_on_batches_or_shards() {
    let scratch = Scratch::with_model(HARVEST);
    for backend in [CPU, DF64] {
        // Many have more rows than a GPU holds at once, and the last more than a large batch has room for.
        let rates: String = (0..20_000).map(|k| if k % 4000 == 3999 { "200\n" } else { "0.3\n" }).collect();
        scratch.write("rates.csv", format!("r\n{rates}"));
        let sweep =
            format!("sweep m.toml --members rates.csv --t-end 10 --rtol 1e-6 --no-report --force --verify 0 {backend}");
        scratch.ok(&format!("{sweep} --batch 20000 --out whole"));
        // A cycle takes ln 16 / r.
        assert_eq!(scratch.table("whole/events.csv").rows.len(), 19_995 + 5 * (2000.0 / 16f64.ln()) as usize);
        (0..2).for_each(|index| drop(scratch.ok(&format!("{sweep} --batch 999 --shard {index}/2 --out s{index}"))));
        scratch.ok("merge s0 s1 --out merged --force --no-report");
        scratch.assert_same("whole", "merged");
    }
}

#[test]
fn faults_in_events_are_named() {
    for (event, parts) in [
        ("at = 1", ["needs a name", "line 3"]),
        ("name = 'e'", ["must say when it fires", "`every`"]),
        ("name = 'e'\nat = 1\nwhen = 'q > 1'", ["in one way", "line 3"]),
        ("name = 'e'\nat = 'q'", ["depends on a state", "line 5"]),
        ("name = 'e'\nwhen = 'q = 1'", ["a comparison should stand here", "line 5"]),
        ("name = 'e'\nevery = 0", ["`every` of the event `e` is 0", "longer"]),
        ("name = 'e'\nat = 1\nset.r = 1", ["`r` is no state or parameter", "line 6"]),
        ("name = 'e'\nat = 1\nrecrod = true", ["`record`", "line 6"]),
    ] {
        Scratch::with_model(&format!("{OSCILLATOR}[[events]]\n{event}")).refuses("sweep m.toml", &parts);
    }
    let many: String = (0..65).map(|k| format!("[[events]]\nname = 'e{k}'\nat = 1\n")).collect();
    Scratch::with_model(&format!("{OSCILLATOR}{many}")).refuses("sweep m.toml", &["limit of 64 events"]);
}

#[test]
fn an_imported_perturbation_acts_between_its_times() {
    let scratch = Scratch::new();
    scratch.write("gut.csv", "species,a,b,growth,drug\na,0,0,1,-3\nb,0,-1,0,0.5\n");
    scratch.write("m.toml", scratch.ok("import gut.csv --perturbation drug --from 0.5 --until 1").out);
    let members = scratch.sweep("m.toml --t-end 2 --rtol 1e-12").members;
    assert_near(members.number("a_final"), 0.1 * (2.0 - 1.5f64).exp(), 1e-11);
    scratch.refuses("import gut.csv --perturbation growth --from 0 --until 1", &["growth rates"]);
    scratch.refuses("import gut.csv --perturbation drug --from 1 --until 0", &["--from the earlier"]);
}

#[test]
fn a_member_that_stops_at_the_end_of_an_equal_step_is_saved_there() {
    let scratch = Scratch::with_model(
        "state.x = 1\nequations.x = '-x'\n[[events]]\nname = 'end'\nat = 2\nset.x = '3*x'\nstop = true",
    );
    for backend in DOUBLE {
        scratch.sweep(&format!("m.toml --grid x=1,2 --t-end 4 --method sdc --dt 0.25 --save-interval 1 {backend}"));
        let rows = scratch.table("out/trajectories.csv");
        assert_eq!(rows.texts("t").join(" "), "0 1 2 0 1 2", "{backend}");
        assert_near(rows.numbers("x")[5], 6.0 * (-2f64).exp(), 1e-11);
    }
}

#[test]
fn a_stopped_member_whose_invariant_df64_has_lost_gets_it_back_in_any_batch() {
    let scratch = Scratch::with_model(
        "state.x = 1\nparameters.T = 1\nequations.x = '-x'\ninvariants.H = 'ln(x) + t'\n[[events]]\nname = 'end'\nat = 'T'\nstop = true",
    );
    for batch in [1, 2] {
        let sweep = format!("m.toml --grid T=95,100000 --t-end 300 --steps 3000 --method sdc --batch {batch} {DF64}");
        let members = scratch.sweep_with_help(&sweep).members;
        assert_near(members.number("x_final").ln(), -95.0, 1e-9);
        assert_near(members.number("H_drift_max"), 0.0, 1e-9);
    }
}

#[test]
fn saves_that_underflowed_in_df64_are_made_again_when_the_reference_takes_over() {
    let scratch = Scratch::with_model("state = { x = 1, z = 1 }\nequations = { x = '-x', z = '0.2*z' }");
    for cuts in ["", "--transient 0"] {
        scratch.sweep_with_help(&format!(
            "m.toml --grid x=1,2 --t-end 200 --steps 1000 --method sdc --save-interval 20 {cuts} {DF64}"
        ));
        let rows = scratch.table("out/trajectories.csv");
        assert_eq!(rows.rows.len(), 22);
        for (t, x) in rows.numbers("t").into_iter().zip(rows.numbers("x")).take(11) {
            assert_near(x.ln(), -t, 1e-8);
        }
    }
}

#[test]
fn saved_drifts_of_steps_that_events_cut_begin_at_0_and_end_as_the_members_do() {
    let scratch = Scratch::new();
    for backend in EVERY {
        let sweep = "lv-reversible --grid u1=0.3,0.4 --t-end 4 --steps 64 --transient 2 --save-interval 1";
        let members = scratch.sweep(&format!("{sweep} {backend}")).members;
        let saved = scratch.table("out/trajectories.csv").numbers("H1_drift");
        assert_eq!([saved[0], saved[4]], [0.0, members.number("H1_drift_final")], "{backend}");
    }
}
