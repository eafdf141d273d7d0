//! `--extinction` and `--log-states`. The right values are closed forms, or by heyoka 7.13 in 80 bits.

use crate::common::*;

const DECAY: &str = "positive = true\nstate = { x = 1, y = 1, z = 0 }\nparameters = { a = 1, b = 1 }\n\
    equations = { x = '-a*x', y = '-b*y', z = 'z' }";

#[test]
fn a_density_under_the_threshold_dies_out_and_is_counted() {
    let scratch = Scratch::with_model(DECAY);
    for backend in EVERY {
        for flags in ["--rtol 1e-6", "--dt 0.1", "--rtol 1e-6 --log-states"] {
            let sweep = format!("m.toml --grid a=0,1 --grid b=0,2 --t-end 10 --extinction 1e-3 {flags} {backend}");
            let swept = scratch.sweep(&sweep);
            assert_eq!(
                (swept.members.numbers("survivors"), swept.err.as_str()),
                (vec![2.0, 1.0, 1.0, 0.0], ""),
                "{sweep}"
            );
            assert_eq!(swept.members.numbers("x_final"), [1.0, 1.0, 0.0, 0.0]);
            assert_eq!((swept.members.texts("x_extinct_t")[0], swept.members.number("z_extinct_t")), ("", 0.0));
            assert_near(swept.members.numbers("y_extinct_t")[1], 1e3f64.ln() / 2.0, 1e-4);
        }
    }
    let ran = scratch.ok("sweep m.toml --grid a=0:1:8 --grid b=0,2 --t-end 10 --extinction 1e-3 --out run");
    assert_says(&ran.out, &["2 in 5 members, 1 in 8 members, 0 in 3 members", "x_extinct_t"]);
    assert_says(&scratch.read("run/survivors-map.svg"), &["Survivors"]);
    assert_says(&scratch.read("run/extinction-map-x.svg"), &["Time of extinction of x", "not within the span"]);
    scratch.refuses("sweep lorenz --extinction 1e-3", &["positive = true"]);
    scratch.refuses("sweep m.toml --extinction 0", &["from 1e-300"]);
}

#[test]
fn logarithms_keep_the_species_that_underflow_would_lose() {
    let scratch = Scratch::with_faults();
    for backend in DOUBLE {
        let swept =
            scratch.sweep(&format!("may-leonard.toml --t-end 10000 --dt 0.4 --method sdc --log-states {backend}"));
        for (name, exact) in [("a_ln_final", 0.0), ("b_ln_final", -4502.808803), ("c_ln_final", -471.035943)] {
            assert_near(swept.members.number(name), exact, 1e-5);
        }
        assert!(swept.err.is_empty() && swept.summary["underflow"] == 0, "{}", swept.err);
        let members = scratch.sweep(&format!("deep-dip.toml --t-end 400 --rtol 1e-13 --log-states {backend}")).members;
        assert_near(members.number("x_final"), 30.15418, 1e-5);
        assert_near(members.number("y_final"), 3.75e-125, 1e-127);
        assert_near(members.number("H_drift_max"), 0.0, 1e-8);
    }
}

#[test]
fn a_pilot_that_sees_a_lost_species_return_takes_logarithms() {
    let scratch = Scratch::with_faults();
    for flags in ["", "--max-drift 1e-8"] {
        let swept = scratch.sweep(&format!("deep-dip.toml --t-end 400 {flags}"));
        assert!(
            swept.summary["warnings"][0].is_null() && swept.err.contains("runs with --log-states"),
            "{}",
            swept.err
        );
        assert_near(swept.members.number("x_final"), 30.15418, 1e-3);
        assert_says(swept.summary["command"].as_str().unwrap(), &["--log-states"]);
        assert_says(
            &scratch.ok(&format!("sweep deep-dip.toml --t-end 400 {flags} --out out --resume")).err,
            &["already finished"],
        );
    }
    assert_near(scratch.sweep("may-leonard.toml --t-end 10000").members.number("b_ln_final"), -4502.808803, 1e-3);
    assert_says(
        &scratch.sweep("may-leonard.toml --t-end 10000 --dt 0.05").err,
        &["would have returned", "--log-states"],
    );
}

#[test]
fn with_logarithms_zero_stays_zero_until_an_event_brings_the_species_in() {
    let scratch = Scratch::with_model(&format!(
        "{DECAY}\n[[events]]\nname = 'arrival'\nat = 'b'\nset = {{ z = 'z + 1e-3', y = 'y/2' }}\nrecord = true"
    ));
    for backend in EVERY {
        let flags = "--grid b=1,1000 --set x=1e-200 --t-end 2 --log-states --rtol 1e-6 --observe range --save-at 2";
        let members = scratch.sweep(&format!("m.toml {flags} {backend}")).members;
        assert_eq!([members.texts("z_final")[1], members.texts("z_ln_final")[1]], ["0", ""]);
        assert_near(members.number("z_final"), 1e-3 * 1f64.exp(), 1e-8);
        assert_near(members.number("y_mean"), (1.0 - (-1f64).exp()) * (1.0 + 0.5 / 1f64.exp()) / 2.0, 1e-5);
        assert_near(members.number("x_ln_final"), 1e-200f64.ln() - 2.0, 1e-4);
        assert_near(members.numbers("y_ln_final")[1], -2000.0, 1e-3);
        assert_eq!(scratch.table("out/trajectories.csv").numbers("z"), members.numbers("z_final"));
        assert_near(scratch.table("out/events.csv").number("y"), (-1f64).exp(), 1e-6);
    }
    scratch.refuses("sweep lorenz --log-states", &["factor of its own equation"]);
}

#[test]
fn the_cross_check_covers_logarithms_and_extinctions() {
    let scratch = Scratch::new();
    for backend in [CPU, F64, DF64, F32] {
        for flags in ["--log-states --dt 0.02", "--extinction 0.01 --rtol 1e-6"] {
            scratch.check(&format!("predator-prey --grid x=2:12:6 --t-end 20 {flags} {backend}"));
        }
    }
}

#[test]
fn the_library_gives_densities_and_the_new_columns() {
    let sweep =
        driftgrid::Sweep::new(driftgrid::Model::parse(DECAY).unwrap(), driftgrid::Ensemble::new().set("b", 9.0));
    let mut found = Vec::new();
    let sweep = sweep.span(0.0, 1.0).log_states().extinction(1e-3);
    sweep
        .run_with(|member| {
            found.push((
                member.state().to_vec(),
                ["survivors", "x_ln_final", "x_extinct_t"].map(|name| member.result(name)),
            ))
        })
        .unwrap();
    let (state, [survivors, logarithm, extinct]) = &found[0];
    assert_near(state[0], (-1f64).exp(), 1e-12);
    assert_near(logarithm.unwrap(), -1.0, 1e-12);
    assert_eq!((&state[1..], *survivors, *extinct), (&[0.0; 2][..], Some(1.0), None));
}
