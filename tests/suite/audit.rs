//! The audit, on answers that look right and are not. The right answers are by heyoka 7.13 in 80 bits, or closed forms.

use crate::common::*;

const OSCILLATOR: &str =
    "state = { q = 1, p = 0 }\nparameters = { a = 1, b = 1 }\nequations = { q = 'a*b*p', p = '-a*b*q' }";

/// The largest relative error that the audit reports.
fn error(swept: &Swept) -> f64 {
    swept.summary["accuracy"]["error"].as_f64().unwrap()
}

#[test]
fn the_estimate_is_the_true_error_in_any_units_and_on_every_back_end() {
    let scratch = Scratch::with_model(OSCILLATOR);
    // Kahan's step turns by 2 atan(h/2). At the end q passes through 0, and holds all of the error.
    let t_end = 4.5 * std::f64::consts::PI;
    let steps = 200.0;
    let expected = (t_end - 2.0 * steps * (t_end / steps / 2.0).atan()).sin();
    for backend in EVERY {
        for unit in [1e-12, 1.0, 1e12] {
            let flags = format!("m.toml --set q={unit} --method kahan --t-end {t_end} --steps {steps} {backend}");
            let swept = scratch.sweep(&flags);
            // The estimate is not exact, since the audit sees a state's size only at the ends of its steps.
            assert_near(error(&swept), expected, 0.1 * expected);
            assert_says(&swept.err, &["not accurate", "in q", "--rtol"]);
        }
        let traced = scratch.ok(&format!("trace m.toml --method kahan --t-end {t_end} --steps {steps} {backend}"));
        assert_says(&traced.err, &["note: relative difference", "not accurate"]);
    }
    assert!(scratch.sweep("m.toml --method kahan --dt 1 --audit 0").summary["accuracy"].is_null());
    scratch.refuses("sweep m.toml --audit 10001", &["--audit takes at most"]);
}

#[test]
fn a_state_that_has_died_away_is_no_error_but_one_that_has_settled_low_is() {
    // Kahan's step gets exp(-60) wrong by a third of itself.
    let scratch = Scratch::with_model("state.x = 1\nequations.x = '-x'");
    assert_eq!(scratch.sweep(&format!("m.toml --method kahan --dt 0.25 --t-end 60 {CPU}")).err, "");
    // From 1e6, x collapses to 1, about which Kahan's step leaves a ripple of 0.2.
    scratch.write("m.toml", "state.x = 1e6\nequations.x = '1000*(1 - x)'");
    let swept = scratch.sweep(&format!("m.toml --method kahan --dt 0.016 --t-end 1 {CPU}"));
    assert!((0.05..1.0).contains(&(swept.members.number("x_final") - 1.0).abs()));
    assert_says(&swept.err, &["not accurate"]);
}

#[test]
fn a_wrong_answer_with_no_drift_draws_a_warning() {
    let scratch = Scratch::with_faults();
    for backend in [REFERENCE, CPU, F64] {
        let swept = scratch.sweep_with_help(&format!("robertson --method kahan --dt 1 --t-end 40 {backend}"));
        assert!(swept.members.number("mass_drift_max") < 1e-10 && error(&swept) > 0.2);
        assert_says(&swept.err, &["not accurate", "shorter --dt"]);
    }
    let swept = scratch.sweep(&format!("oregonator.toml --corrector linear --dt 0.001 {CPU}"));
    assert_says(&swept.err, &["not accurate", "6.1e-1 in y"]);
}

#[test]
fn one_bad_member_is_found_among_thousands() {
    let scratch = Scratch::with_model(OSCILLATOR);
    // The frequency is a*b. Member 2345 is fast, but is no corner, and the model has no invariant to give it away.
    let row = |row: usize| match row {
        0 => "5,0.1\n".to_owned(),
        1 => "0.1,5\n".to_owned(),
        2345 => "4,4\n".to_owned(),
        _ => format!("{},1\n", 0.5 + (row as f64 * 0.37).fract()),
    };
    scratch.write("starts.csv", format!("a,b\n{}", (0..4000).map(row).collect::<String>()));
    for backend in EVERY {
        let swept =
            scratch.sweep(&format!("m.toml --members starts.csv --method kahan --dt 0.005 --t-end 1 {backend}"));
        assert_eq!(swept.summary["accuracy"]["worst_member"], 2345);
        assert_eq!(swept.summary["accuracy"]["members"], 16);
        assert_says(&swept.err, &["not accurate", "member 2345"]);
    }
    let sweep = format!("m.toml --members starts.csv --rtol 1e-3 --method cdc --t-end 30 --batch 700 {CPU}");
    assert_eq!(scratch.sweep(&sweep).summary["accuracy"]["worst_member"], 2345);
}

#[test]
fn false_failures_are_told_from_true_ones() {
    let scratch = Scratch::with_model("state.x = 2\nequations.x = 'x^2'");
    let pole = scratch.sweep(&format!("m.toml --dt 0.01 {CPU}"));
    assert!(pole.summary["accuracy"]["false_failures"] == 0 && !pole.err.contains("audit"));
    let coarse = scratch.sweep(&format!("predator-prey --set x=10 --set y=0.01 --dt 1 {CPU}"));
    assert_eq!(coarse.summary["accuracy"]["false_failures"], 1);
    assert_says(&coarse.err, &["failed only because of the steps"]);
    // A Taylor series steps over the pole at t = 0.5.
    let over = scratch.sweep(&format!("m.toml --method taylor --order 2 --dt 0.3 --t-end 0.6 {CPU}"));
    assert!(over.members.texts("status") == ["ok"] && over.summary["accuracy"]["missed_failures"] == 1);
}

#[test]
fn chaotic_members_are_counted_and_compared_at_their_horizon() {
    let scratch = Scratch::new();
    for flags in ["", "--t-end 50", "--rtol 1e-7", "--grid rho=0:40:100", "--grid rho=20:30:50 --precision df64"] {
        let swept = scratch.sweep(&format!("lorenz {flags}"));
        let context = format!("{flags}: {}", swept.err);
        assert!(swept.summary["accuracy"]["chaotic"].as_u64() > Some(0), "{context}");
        assert!(error(&swept) < 1e-3, "{context}");
        assert!(swept.summary["warnings"][0].is_null(), "{context}");
        assert!(!swept.err.contains("default step"), "{context}");
    }
    assert_says(&scratch.sweep("lorenz --method kahan --dt 0.05").err, &["not accurate"]);
    // Over this shorter span a tight tolerance would give the end, so the step is to blame.
    assert_says(&scratch.sweep("lorenz --t-end 28 --dt 0.01").err, &["not accurate"]);
}

#[test]
fn underflow_is_counted_and_draws_a_warning_only_if_the_species_would_return() {
    let scratch = Scratch::with_faults();
    for backend in DOUBLE {
        // These results are wrong, and where subnormals are flushed the reference disputes them too.
        let verify = if scratch.flushes(backend) { "--verify 0" } else { "" };
        let swept = scratch.sweep_with_help(&format!("may-leonard.toml --t-end 10000 --dt 0.25 {verify} {backend}"));
        assert_eq!([&swept.summary["underflow"], &swept.summary["accuracy"]["lost_species"]], [1, 1], "{backend}");
        assert_says(&swept.err, &["would have returned"]);
    }
    // z dies out, though it grows for a part of each cycle of its prey.
    scratch.write(
        "m.toml",
        "positive = true\nstate = { x = 4, y = 1, z = 1 }\nparameters.m = 2\nequations = { x = 'x*(1 - y - z)', y = 'y*(x - 1)', z = 'z*(x - m)' }",
    );
    for backend in EVERY {
        for steps in ["--method sdc --dt 0.1", "--rtol 1e-6 --dt 0.2"] {
            let swept = scratch.sweep_tiny(&format!("m.toml --t-end 800 {steps} {backend}"));
            assert!(swept.summary["underflow"] == 1 && !swept.err.contains("underflow"), "{backend}: {}", swept.err);
        }
    }
    assert_says(&scratch.sweep("m.toml --t-end 800 --audit 0").err, &["under 1e-301", "--audit"]);
    // In f64 the dip to 1e-43 is harmless.
    let dip = "predator-prey --set x=105 --t-end 150 --method sdc --dt 0.005";
    assert_eq!(scratch.sweep(&format!("{dip} {CPU}")).err, "");
    scratch.write("m.toml", scratch.ok("models predator-prey").out.split("[invariants]").next().unwrap());
    let swept = scratch.sweep_with_help(&format!("{} {DF64}", dip.replace("predator-prey", "m.toml")));
    let flushes = swept.summary["setup"]["placement"]["flushes"] == true;
    assert_says(&swept.err, &[if flushes { "under 3e-24" } else { "under 2e-31" }, "f64"]);
}

#[test]
fn one_lost_species_is_found_among_many_that_stay_dead() {
    // The rate of x's growth rises from -1000 towards k.
    let scratch = Scratch::with_model(
        "positive = true\nstate = { x = 1, y = 1000 }\nparameters.k = -1\nequations = { x = 'x*(k - y)', y = '-y' }",
    );
    let rows: String =
        (0..300).map(|row| format!("{},{}\n", if row == 171 { 9 } else { -1 - row % 7 }, 1000 + row)).collect();
    scratch.write("starts.csv", format!("k,y\n10,1\n{rows}"));
    let swept = scratch.sweep(&format!("m.toml --members starts.csv --rtol 1e-9 --t-end 20 {CPU}"));
    assert_eq!([&swept.summary["underflow"], &swept.summary["accuracy"]["lost_species"]], [300, 1]);
    assert_says(&swept.err, &["in member 172, x falls"]);
}

#[test]
fn the_work_is_bounded_unless_the_audit_is_asked_for() {
    let scratch = Scratch::with_model(OSCILLATOR);
    let sweep = format!("m.toml --rtol 1e-5 --t-end 1e6 {CPU}");
    let brief = scratch.sweep(&sweep);
    let asked = scratch.sweep(&format!("{sweep} --audit 1"));
    assert_eq!(brief.summary["accuracy"]["unsettled"], 1);
    assert_eq!(asked.summary["accuracy"]["unsettled"], 0);
    let q = asked.members.number("q_final");
    let p = asked.members.number("p_final");
    let expected = largest([q - 1e6f64.cos(), p + 1e6f64.sin()]);
    assert!(error(&brief) > 0.0 && error(&brief) < expected);
    assert_near(error(&asked), expected, 0.01 * expected);
}

#[test]
fn the_audits_of_shards_merge() {
    let scratch = Scratch::new();
    let sweep = format!("predator-prey --grid x=1:9:300 --method kahan --dt 0.1 --t-end 30 {CPU}");
    let single = scratch.sweep(&sweep).summary;
    for shard in 0..3 {
        scratch.ok(&format!("sweep {sweep} --shard {shard}/3 --out s{shard} --no-report"));
    }
    let merged = scratch.ok("merge s0 s1 s2 --out merged --json").json();
    assert_eq!(merged["accuracy"]["members"], 48);
    assert!(merged["accuracy"]["error"].as_f64() >= single["accuracy"]["error"].as_f64());
    assert_eq!(merged["warnings"].to_string().matches("not accurate").count(), 1);
    assert_says(&scratch.read("merged/report.html"), &["48 members audited"]);
}

#[test]
fn a_drift_that_dwarfs_its_invariant_is_named_and_flattens_no_picture() {
    let scratch = Scratch::new();
    let ran = scratch.ok("sweep henon-heiles --grid px=0:0.7:24 --grid y=-0.4:0.6:24 --out run");
    assert_says(&ran.err, &["more than the size of energy", "member 488"]);
    let histogram = scratch.table("run/histogram.csv");
    // A row's second field names the drift figure, and its fifth counts the members in the bin.
    let filled_bins = histogram.rows.iter().filter(|row| row[1] == "max" && row[4] != "0");
    assert!(filled_bins.count() > 15, "{histogram:?}");
    for figure in ["run/drift-map-energy.svg", "run/drift-histogram-energy.svg"] {
        assert_says(&scratch.read(figure), &["off the scale", "×10¹²"]);
    }
}
