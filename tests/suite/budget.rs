//! The drift budget of `--max-drift`: its pilot, and the later passes of members that miss it.

use crate::common::*;

/// The largest drift of any of these invariants in any member.
fn worst(members: &Table, invariants: &[&str]) -> f64 {
    largest(invariants.iter().flat_map(|name| members.numbers(&format!("{name}_drift_max"))))
}

#[test]
fn every_member_meets_the_budget_and_not_by_far() {
    let scratch = Scratch::new();
    let grid = "lv-bihamiltonian --grid u1=0.5:1.5:8 --grid u2=1.4:2.4:8 --grid u3=0.25:0.75:4";
    for (budget, flags) in [
        (1e-10, CPU),
        (1e-10, DF64),
        (1e-4, "--backend cpu --method kahan"),
        (1e-7, "--backend gpu --method cdc --corrections 2"),
    ] {
        let swept = scratch.sweep(&format!("{grid} --max-drift {budget} {flags}"));
        assert!((budget / 30.0..=budget).contains(&worst(&swept.members, &["H1", "H2"])), "{flags}: {}", swept.summary);
        assert_eq!(swept.members.number("steps"), swept.summary["steps"].as_f64().unwrap());
    }
    assert_eq!(scratch.json("out/summary.json")["setup"]["method"]["corrections"], 2);
}

#[test]
fn members_that_the_pilot_missed_run_again_with_shorter_steps() {
    let scratch = Scratch::new();
    // The corners have a large x or a large alpha, and either is harmless alone. A few other rows have both nearly as
    // large.
    let row = |row: usize| match row {
        0 => "6,1,0.1\n",
        1 => "1.1,1,3\n",
        _ if row % 500 == 333 => "5.9,1,2.9\n",
        _ => "1.2,1,1\n",
    };
    // All four rates follow alpha, which so sets the speed of the orbit.
    let mut model = scratch.ok("models predator-prey").out;
    for rate in ["beta", "gamma", "delta"] {
        model = model.replace(&format!("{rate} = 1"), &format!("{rate} = 'alpha'"));
    }
    scratch.write("m.toml", model);
    scratch.write("starts.csv", format!("x,y,alpha\n{}", (0..1500).map(row).collect::<String>()));
    for backend in [CPU, F64] {
        let sweep = format!("m.toml --members starts.csv --t-end 20 --max-drift 1e-8 --save-interval 5 {backend}");
        let Swept { members, summary, .. } = scratch.sweep(&sweep);
        assert_eq!([&summary["budget"]["exceeded"], &summary["status"]["ok"]], [0, 1500]);
        assert!((3..=5).contains(&summary["budget"]["refined"].as_u64().unwrap()));
        assert!(worst(&members, &["H"]) <= 1e-8);
        let steps = members.numbers("steps");
        assert!(steps[333] >= 2.0 * steps[332]);
        // Each member has five saves, and the last is its final state.
        let saved = scratch.table("out/trajectories.csv");
        assert_eq!(saved.numbers("t")[5 * 333..5 * 334], [0.0, 5.0, 10.0, 15.0, 20.0]);
        assert_eq!(saved.numbers("x").into_iter().skip(4).step_by(5).collect::<Vec<_>>(), members.numbers("x_final"));
        scratch.ok(&format!("sweep {sweep} --batch 333 --out parts --force --no-report"));
        scratch.assert_same("out", "parts");
    }
}

#[test]
fn step_control_is_chosen_where_equal_steps_cost_far_more() {
    // The large orbits spend most of their time near an axis, between short spikes.
    let sweep = "predator-prey --grid x=2:40:16 --max-drift 1e-8";
    let scratch = Scratch::new();
    for backend in [CPU, DF64] {
        let Swept { members, summary, err } = scratch.sweep(&format!("{sweep} {backend}"));
        assert_says(&err, &["chose step control"]);
        assert!(worst(&members, &["H"]) <= 1e-8 && members.numbers("steps")[15] != members.number("steps"));
        scratch.shell(&format!("{} --out again --force --no-report", summary["command"].as_str().unwrap())).exits(0);
        scratch.assert_same("out", "again");
    }
    assert!(scratch.sweep(&format!("{sweep} --method sdc {CPU}")).summary["control"].is_null());
}

#[test]
fn members_that_miss_the_budget_run_again_with_a_tighter_tolerance() {
    let scratch = Scratch::new();
    for backend in DOUBLE {
        let Swept { members, summary, .. } = scratch.sweep(&format!(
            "predator-prey --grid x=1,2,9 --t-end 20 --rtol 1e-5 --max-drift 1e-8 --save-at 5,20 {backend}"
        ));
        assert!(worst(&members, &["H"]) <= 1e-8 && summary["budget"]["refined"] == 2, "{summary}");
        assert_eq!(scratch.table("out/trajectories.csv").numbers("x")[5], members.numbers("x_final")[2]);
    }
}

#[test]
fn a_budget_that_cannot_be_met_or_cannot_guide_gets_a_message() {
    let scratch = Scratch::new();
    scratch.refuses("sweep lorenz --max-drift 1e-8", &["needs an invariant"]);
    scratch.refuses("sweep lv-bihamiltonian --max-drift 1e-17", &["round-off of f64"]);
    scratch.refuses("sweep lv-bihamiltonian --max-drift 1e-10 --precision f32", &["round-off of f32"]);
    scratch.refuses("sweep lv-bihamiltonian --max-drift 1e-8 --set c=-2", &["not conserved"]);
    scratch.refuses("sweep lv-bihamiltonian --max-drift -1", &["above 0"]);
    // Any step keeps a linear invariant, so the budget must not be met by one huge step.
    scratch.write("m.toml", "[state]\nx = 1\ny = 0\n[equations]\nx = '-x'\ny = 'x'\n[invariants]\nN = 'x + y'");
    let swept = scratch.sweep("m.toml --max-drift 1e-8 --t-end 1");
    assert_near(swept.members.number("x_final"), (-1f64).exp(), 1e-9);
    assert_says(&swept.err, &["cannot guide"]);
}
