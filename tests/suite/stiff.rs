//! Stiff systems. The exact values are from the Test Set for IVP Solvers (University of Bari).

use crate::common::*;

const OREGONATOR: &str = include_str!("../data/faults/oregonator.toml");
const ROBERTSON_AT_40: [(&str, f64); 3] = [("a", 0.71582706871941), ("b", 9.185534764558e-6), ("c", 0.28416374574583)];
const ROBERTSON_AT_1E11: [(&str, f64); 3] =
    [("a", 2.083340149701255e-8), ("b", 8.333360770334713e-14), ("c", 0.999999979166505)];

#[track_caller]
fn assert_ends_at(members: &Table, exact: [(&str, f64); 3], unit: f64, tolerance: f64) {
    assert!(members.texts("status")[0] == "ok" && members.number("steps") < 5000.0, "{members:?}");
    exact.into_iter().for_each(|(name, exact)| {
        assert_near(members.number(&format!("{name}_final")) / (unit * exact), 1.0, tolerance)
    });
}

#[test]
fn robertsons_problem_is_right_over_sixteen_decades() {
    let scratch = Scratch::new();
    for (backend, method) in
        DOUBLE.into_iter().flat_map(|backend| ["", "--method rosenbrock"].map(|method| (backend, method)))
    {
        let run = |flags: &str| scratch.sweep(&format!("robertson --rtol 1e-8 {flags} {method} {backend}")).members;
        assert_ends_at(&run("--t-end 40"), ROBERTSON_AT_40, 1.0, 1e-6);
        assert_ends_at(
            &run("--t-end 1e11 --save-at 1e-5,40,1e11"),
            ROBERTSON_AT_1E11,
            1.0,
            if backend == DF64 { 1e-4 } else { 1e-6 },
        );
        let rows = scratch.table("out/trajectories.csv");
        // At first b = 0.04 t, less the t^3 of the fast reaction.
        assert_near(rows.number("b") / (4e-7 - 8e-14 - 1.6e-11), 1.0, 1e-6);
        assert_near(rows.numbers("b")[1] / ROBERTSON_AT_40[1].1, 1.0, 1e-6);
    }
}

#[test]
fn robertsons_problem_is_the_same_in_other_units() {
    let scratch = Scratch::new();
    for (backend, unit) in
        [REFERENCE, CPU, F64].into_iter().flat_map(|backend| [1e12, 1e-12].map(|unit| (backend, unit)))
    {
        let flags = format!("--set a={unit} --set fast={} --set mix={}", 3e7 / unit, 1e4 / unit);
        let members = scratch.sweep(&format!("robertson --rtol 1e-8 --t-end 1e11 {flags} {backend}")).members;
        assert_ends_at(&members, ROBERTSON_AT_1E11, unit, 1e-6);
        // Rodas5P in NumPy takes about 800.
        assert_near(members.number("steps"), 850.0, 100.0);
    }
}

#[test]
fn f32_leaves_a_member_to_f64_where_round_off_would_spoil_it() {
    let Swept { members, err, .. } =
        Scratch::new().sweep_with_help(&format!("robertson --rtol 1e-5 --t-end 1e11 {F32}"));
    assert_ends_at(&members, ROBERTSON_AT_1E11, 1.0, 1e-3);
    assert_says(&err, &["slow reference", "digits"]);
}

#[test]
fn the_oregonator_is_right() {
    let scratch = Scratch::with_model(OREGONATOR);
    for backend in DOUBLE {
        let members = scratch.sweep(&format!("m.toml --rtol 1e-8 --t-end 360 {backend}")).members;
        assert_ends_at(
            &members,
            [("x", 1.000814870318523), ("y", 1228.178521549917), ("z", 132.0554942846706)],
            1.0,
            1e-6,
        );
    }
}

#[test]
fn stiff_and_mild_members_share_a_sweep() {
    let scratch = Scratch::new();
    let ensemble = "robertson --grid k=1e-8:1:9:log --set fast=1 --grid mix=1:1e8:9:log";
    let yardstick =
        scratch.sweep(&format!("{ensemble} --rtol 1e-11 --method rosenbrock {REFERENCE}")).members.numbers("b_final");
    for backend in DOUBLE {
        let Swept { members, summary, .. } = scratch.sweep(&format!("{ensemble} --rtol 1e-8 {backend}"));
        assert!(summary["status"]["ok"] == 81 && largest(members.numbers("steps")) <= 5000.0, "{summary}");
        assert!((5..40).contains(&summary["control"]["stiff"].as_u64().unwrap()), "{summary}");
        members
            .numbers("b_final")
            .iter()
            .zip(&yardstick)
            .for_each(|(found, tight)| assert_near(found / tight, 1.0, 1e-6));
    }
}

#[test]
fn the_pilot_starts_with_the_stiff_method_only_if_all_are_stiff() {
    let scratch = Scratch::new();
    let stiff = scratch.sweep(&format!("robertson --grid k=0.004:0.4:50:log --rtol 1e-8 {CPU}"));
    assert_says(&stiff.err, &["chose rosenbrock"]);
    for model in ["lorenz --grid rho=26:30:50", "lv-bihamiltonian --grid u1=0.01:9:50", "euler-top --grid m2=0:2:50"] {
        let mild = scratch.sweep(&format!("{model} --rtol 1e-8 --t-end 300 {CPU}")).summary;
        assert!(mild["setup"]["method"]["name"] == "taylor" && mild["control"]["stiff"] == 0, "{mild}");
    }
}

#[test]
fn steps_far_under_the_last_digit_of_the_time_do_not_stall() {
    // The pole at t = 1e9 is approached by steps down to 1e-100.
    let scratch = Scratch::with_model("state.x = 1e-9\nequations.x = 'x^2'");
    for backend in DOUBLE {
        let members = scratch.sweep(&format!("m.toml --t-end 2e9 --rtol 1e-12 {backend}")).members;
        assert!(members.texts("status") == ["diverged"] && members.number("x_final") > 1e90, "{members:?}");
        assert_near(members.number("t_final"), 1e9, 0.1);
    }
}

#[test]
fn converge_follows_a_stiff_system() {
    let scratch = Scratch::new();
    let rows = scratch
        .ok("converge robertson --t-end 1000 --method rosenbrock --rtol 1e-4 --halvings 4 --json --plot cost.svg")
        .json();
    let errors = [0, 4].map(|row| rows[row]["solution"]["l2"].as_f64().unwrap());
    assert!(errors[0] < 1e-2 && errors[1] < errors[0] / 1e3, "{rows}");
    assert_says(&scratch.read("cost.svg"), &["rtol", "seconds"]);
}

#[test]
fn stiff_members_too_large_for_df64_go_to_the_cpu() {
    // Each state relaxes to the mean of all, which starts at 7.5 and decays at the rate 1.
    let inflows =
        |j: usize| (0..16).filter(|&k| k != j).map(|k| format!("rate/16*x{k}")).collect::<Vec<_>>().join(" + ");
    let state = |j| format!("state.x{j} = {j}\nequations.x{j} = '{} - (15/16*rate + 1)*x{j}'\n", inflows(j));
    let scratch = Scratch::with_model(&format!("parameters.rate = 1\n{}", (0..16).map(state).collect::<String>()));
    let sweep = format!("m.toml --grid rate=10,1e6 --t-end 3 --rtol 1e-9 --save-at 1,3 {DF64}");
    let Swept { members, summary, err } = scratch.sweep(&sweep);
    assert_says(&err, &["stiff members go to the cpu"]);
    assert_eq!(summary["control"]["stiff"], 1);
    members.numbers("x0_final").into_iter().for_each(|x| assert_near(x, 7.5 * (-3f64).exp(), 1e-7));
    assert_near(scratch.table("out/trajectories.csv").numbers("x13")[2], 7.5 * (-1f64).exp(), 1e-7);
    scratch.refuses(&format!("sweep {sweep} --method rosenbrock --out other"), &["too large", "--backend cpu"]);
}
