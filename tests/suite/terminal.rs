//! What a person at a terminal is shown, and whether its advice works.

use crate::common::*;

/// The numbers in the row of this name.
fn row(out: &str, name: &str) -> Vec<f64> {
    let line =
        out.lines().find(|line| line.starts_with(&format!("{name} "))).unwrap_or_else(|| panic!("no {name} in {out}"));
    line.split_whitespace().skip(1).map(|cell| cell.parse().unwrap()).collect()
}

const SPRING: &str = "state = {q = 1, p = 0}\nparameters.w = 1\nequations = {q = 'w*p', p = '-w*q'}";

#[test]
fn a_sweep_shows_what_was_asked_for_and_where_it_is() {
    let scratch = Scratch::with_model(SPRING);
    let ran = scratch.ok("sweep m.toml --grid w=1,2,4 --t-end 20 --observe range,period --out run");
    assert!(
        ran.err.contains("sweeping 3 members")
            && ran.out.ends_with("are in run/: members.csv, report.html, summary.json.\n")
    );
    let periods = [0.25, 0.5, 1.0].map(|share| share * std::f64::consts::TAU);
    let finals = [40f64.cos(), 80f64.cos(), 20f64.cos()];
    for (name, expected) in [("period", periods), ("q_max", [1.0; 3]), ("q_final", finals)] {
        // Six digits are shown.
        row(&ran.out, name).into_iter().zip(expected).for_each(|(found, expected)| assert_near(found, expected, 1e-5));
    }
    assert_says(&scratch.ok("sweep m.toml").out, &["Nothing was saved"]);
}

#[test]
fn shards_show_the_median_of_the_whole() {
    let (scratch, sweep) =
        (Scratch::with_model("state.x = 1\nequations.x = '0'"), "sweep m.toml --grid x=0:1:9000 --t-end 0.01");
    for shard in 0..2 {
        scratch.ok(&format!("{sweep} --shard {shard}/2 --out {shard} --no-report"));
    }
    let merged = row(&scratch.ok("merge 0 1 --out all --no-report").out, "x_final");
    assert_eq!(merged, row(&scratch.ok(sweep).out, "x_final"));
    merged.into_iter().zip([0.0, 0.5, 1.0]).for_each(|(found, expected)| assert_near(found, expected, 1e-3));
}

#[test]
fn a_column_that_is_empty_throughout_is_explained() {
    let scratch = Scratch::with_model(SPRING);
    for (arguments, reason) in [
        ("m.toml --observe period --t-end 3", "period and period_spread are empty, because no member's state returned"),
        ("m.toml --observe period --t-end 9", "period_spread is empty, because no member's state returned twice"),
        ("predator-prey --set x=0", "empty throughout"),
        ("predator-prey --set x=60 --dt 1", "columns of drift, range and period are empty"),
    ] {
        assert_says(&scratch.ok(&format!("sweep {arguments}")).err, &[reason]);
    }
    assert!(!scratch.ok("sweep m.toml --observe period --t-end 20").err.contains("empty"));
}

#[test]
fn every_table_fits_80_columns() {
    let name = "an_undefined_genus_of_the_family_of_the_unclassified_Lachnospiraceae";
    let model = format!("name = '{name}{name}'\nstate.{name} = 1\nequations.{name} = '-{name}'\n[invariants]\n");
    let scratch = Scratch::with_model(&(0..4).fold(model, |model, k| model + &format!("{name}{k} = '{name}'\n")));
    for arguments in [
        "sweep m.toml --observe range --out run".to_owned(),
        format!("sweep m.toml --grid {name}=1e-90:1e90:300:log --observe range --verify 2"),
        "sweep robertson --grid k=0.01,0.1 --rtol 1e-8 --atol 1e-12".to_owned(),
        "check m.toml --t-end 1".to_owned(),
        "check lorenz --t-end 1 --precision f32 --tolerance 0".to_owned(),
        "converge m.toml --t-end 1".to_owned(),
        "converge lv-reversible --t-end 1 --rtol 1e-6".to_owned(),
        "models".to_owned(),
        "devices".to_owned(),
    ] {
        let out = scratch.run(&arguments).out;
        assert!(out.lines().count() > 3 && out.lines().all(|line| line.chars().count() <= 80), "{arguments}:\n{out}");
    }
}

#[test]
fn a_flag_that_a_command_lacks_is_named() {
    let scratch = Scratch::new();
    scratch.refuses("trace lorenz --max-drift 1e-3", &["`trace` has no flag --max-drift", "`sweep`"]);
    scratch.refuses("sweep lorenz --tend=3", &["has no flag --tend", "--t-end"]);
    scratch.refuses("sweep lorenz --decimal point", &["--members"]);
}

#[test]
fn advice_works() {
    let (scratch, advice) = (Scratch::new(), "--rtol 1e-10");
    // The prey grows as 2 e^t, and is no density of f64's after t = 230.
    assert_says(&scratch.ok("sweep predator-prey --set y=0").err, &["slow reference", advice]);
    let swept = scratch.sweep(&format!("predator-prey --set y=0 {advice}"));
    assert_near(swept.members.number("x_final") / 100f64.exp(), 2.0, 1e-8);
    for command in ["sweep", "trace --save-interval 100"] {
        let err = scratch.ok(&format!("{command} predator-prey --set y=0 --t-end 300")).err;
        assert!(err.contains("no shorter step will help") && !err.contains("--dt"), "{err}");
    }
    assert_says(&scratch.ok("sweep predator-prey --set x=60 --dt 1").err, &["a shorter --dt"]);
}

#[test]
fn converge_explains_an_order_above_the_stated_one() {
    let scratch = Scratch::new();
    assert_says(&scratch.ok("converge lv-bihamiltonian --halvings 1").out, &["above the stated one"]);
    assert!(!scratch.ok("converge lv-reversible --method kahan").out.contains("above"));
}
