//! Step control on small inputs with known results, on every back end.

use crate::common::*;

const OSCILLATOR: &str = "[state]\nq = 1\np = 0\n[equations]\nq = 'p'\np = '-9*q'";
const METHODS: [&str; 4] = ["--method taylor", "--method rosenbrock", "--method cdc --corrections 3", "--method sdc"];

/// Each method on the reference, the CPU and the GPU in f64, and in df64 the one that `--rtol` picks.
fn settings() -> Vec<String> {
    let each = METHODS.iter().flat_map(|method| [REFERENCE, CPU, F64].map(|backend| format!("{method} {backend}")));
    each.chain([DF64.to_owned()]).collect()
}

#[test]
fn the_papers_first_example_is_right_with_every_method() {
    let scratch = Scratch::new();
    let mut reference_steps = 0.0;
    for (method, backend) in METHODS.into_iter().flat_map(|method| DOUBLE.map(|backend| (method, backend))) {
        let Swept { members, summary, .. } =
            scratch.sweep(&format!("lv-bihamiltonian --rtol 1e-11 {method} {backend}"));
        // By heyoka 7.13 in 80-bit arithmetic. The errors of the steps add up, and shift the phase.
        let tolerance = 1e-11 * members.number("steps") * 10.0;
        for (name, exact) in
            [("u1_final", 0.23787148593984642), ("u2_final", 1.1624147796830788), ("u3_final", 3.4357384605694246)]
        {
            assert_near(members.number(name), exact, tolerance);
        }
        assert_eq!((members.number("t_final"), &summary["format"]), (100.0, &3.into()));
        assert!(members.number("rejected") < members.number("steps") / 5.0, "{method} {backend}: {members:?}");
        assert!(members.number("H1_drift_max") > 0.0);
        if backend == REFERENCE {
            reference_steps = members.number("steps");
        }
        assert_near(members.number("steps") / reference_steps, 1.0, 0.02);
    }
}

#[test]
fn taylor_and_rosenbrock_have_their_orders_with_equal_steps() {
    let scratch = Scratch::new();
    for (method, order, dt) in [
        ("taylor --order 2", 2.0, 0.05),
        ("taylor --order 4", 4.0, 0.05),
        ("taylor --order 7", 7.0, 0.1),
        ("rosenbrock", 5.0, 0.1),
    ] {
        for backend in EVERY.into_iter().filter(|&backend| backend != F32 || order <= 2.0) {
            let run = format!("predator-prey --t-end 10 --dt {dt} --method {method} {backend}");
            let rows = Table::parse(&scratch.ok(&format!("converge {run} --halvings 1 --format csv")).out);
            assert_near(rows.numbers("solution_order")[1], order, 0.35);
            // The period is by heyoka's event detection, and within the method's error at this step.
            assert_near(
                scratch.sweep(&format!("{run} --observe period")).members.number("period"),
                6.608482671235,
                10.0 * f64::powf(dt, order) + 1e-4,
            );
        }
    }
}

#[test]
fn one_equal_step_is_the_closed_form() {
    let scratch = Scratch::with_model("state.x = 0.1\nequations.x = 'x*(1 - x)'");
    scratch.write("linear.toml", "state.x = 1\nequations.x = '-2*x'");
    for backend in DOUBLE {
        let step = |arguments: &str| scratch.sweep(&format!("{arguments} {backend}")).members.number("x_final");
        assert_near(step("linear.toml --method taylor --order 3 --t-end 1 --dt 1"), 1.0 - 2.0 + 2.0 - 8.0 / 6.0, 1e-13);
        // By Rodas5P in NumPy; the solution itself is 3e-7 away.
        assert_near(step("m.toml --method rosenbrock --t-end 0.4 --dt 0.4"), 0.14218890787667626, 1e-13);
    }
}

#[test]
fn the_error_follows_the_tolerance_and_the_steps_follow_the_order() {
    let run = "converge predator-prey --t-end 20 --rtol 1e-5 --halvings 4 --method cdc,sdc,taylor,rosenbrock --order 8 --format csv";
    let rows = Table::parse(&Scratch::new().ok(run).out);
    let (errors, steps) = (rows.numbers("solution_l2"), rows.numbers("steps"));
    assert_eq!(rows.texts("rtol")[..5], ["0.00001", "1e-6", "1e-7", "1e-8", "1e-9"]);
    for (first, order) in [(0, 4.0), (5, 10.0), (10, 8.0), (15, 5.0)] {
        let (loose, tight) = (errors[first], errors[first + 4]);
        assert!(loose < 1e3 * 1e-5 && tight < 1e3 * 1e-9 && tight < loose / 1e3, "{rows:?}");
        let measured = (loose / tight).ln() / (steps[first + 4] / steps[first]).ln();
        // SDC takes so few steps that it is still on its way down to its order.
        assert!(
            measured > order - 0.6 && (measured < order + 0.6 || first == 5),
            "order {measured} for {order}: {rows:?}"
        );
    }
}

#[test]
fn a_pole_is_found_at_its_time() {
    let scratch = Scratch::with_model("state.x = 2\nequations.x = 'x^2'");
    for setting in settings() {
        let Swept { members, err, .. } =
            scratch.sweep(&format!("m.toml --grid x=2,0.1 --t-end 3 --rtol 1e-10 {setting}"));
        assert_eq!(members.texts("status"), ["diverged", "ok"], "{setting}");
        assert_near(members.number("t_final"), 0.5, 1e-6);
        // Kahan's step is exact here, so the corrections alone would not show the error of their polynomial.
        assert_near(members.numbers("x_final")[1], 1.0 / 7.0, 1e-9);
        assert_says(&err, &["1 member failed", "blows up"]);
    }
}

#[test]
fn a_density_that_dips_keeps_its_digits_and_one_that_turns_negative_fails() {
    let scratch = Scratch::with_model("positive = true\nstate.x = 1\nequations.x = '-1'");
    for setting in settings() {
        let members =
            scratch.sweep_tiny(&format!("predator-prey --set x=60 --t-end 200 --rtol 1e-10 {setting}")).members;
        assert_eq!(members.texts("status"), ["ok"], "{setting}");
        assert_near(members.number("H_drift_max"), 0.0, 1e-6);
        let members = scratch.sweep(&format!("m.toml --grid x=1,0 --t-end 3 --rtol 1e-8 {setting}")).members;
        assert_eq!(members.texts("status"), ["negative"; 2], "{setting}");
        assert_near(members.number("t_final"), 1.0, 1e-9);
    }
}

#[test]
fn a_species_that_dies_away_or_is_absent_does_not_hold_up_the_steps() {
    let scratch = Scratch::with_model(
        "positive = true\n[state]\nx = 1\ny = 0\nz = 0.5\n[equations]\nx = '-1000*x*z'\ny = 'y*z'\nz = 'z*(1 - z)'",
    );
    for backend in DOUBLE {
        let members = scratch.sweep(&format!("m.toml --t-end 1000 --rtol 1e-8 {backend}")).members;
        assert_eq!((members.texts("status")[0], members.number("y_final")), ("ok", 0.0));
        assert!(
            members.number("x_final") < 1e-35 && members.number("steps") < 1000.0 && members.number("rejected") < 100.0,
            "{backend}: {members:?}"
        );
        assert_near(members.number("z_final"), 1.0, 1e-7);
    }
}

#[test]
fn ranges_and_periods_lie_inside_the_steps() {
    let scratch = Scratch::with_model(OSCILLATOR);
    for setting in
        settings().into_iter().chain([REFERENCE, CPU].map(|backend| format!("--method taylor --order 30 {backend}")))
    {
        for span in [30.0, -30.0] {
            if span < 0.0 && setting.contains("gpu") && !setting.contains("taylor") {
                continue;
            }
            let members =
                scratch.sweep(&format!("m.toml --t-end {span} --rtol 1e-10 --observe range,period {setting}")).members;
            // q = cos 3t.
            for (name, exact) in [
                ("p_max", 3.0),
                ("p_min", -3.0),
                ("q_min", -1.0),
                ("q_mean", 90f64.sin() / 90.0),
                ("period", std::f64::consts::TAU / 3.0),
            ] {
                assert!((members.number(name) - exact).abs() < 1e-8, "{name} {setting}: {members:?}");
            }
        }
    }
    // One long step holds both turns of t^3 - 3t, whose series ends.
    scratch.write("m.toml", "[state]\nx = 1.125\ns = -1.5\n[equations]\nx = '3*s^2 - 3'\ns = '1'");
    for backend in DOUBLE {
        let members = scratch.sweep(&format!("m.toml --t-end 3 --rtol 1e-10 --observe range {backend}")).members;
        assert!(members.number("steps") < 4.0);
        assert_near(members.number("x_max"), 2.0, 1e-9);
        assert_near(members.number("x_min"), -2.0, 1e-9);
    }
}

#[test]
fn trivial_runs_are_exact() {
    let scratch = Scratch::with_model("[state]\nx = 0\ny = 5\n[equations]\nx = '1'\ny = '0'");
    for setting in settings() {
        for span in [7.0, -7.0, 1e-300, 0.0] {
            // df64 has no such number, and leaves it to the reference.
            let arguments = format!("m.toml --t-end {span:e} --rtol 1e-10 {setting}");
            let members = if span == 1e-300 && setting == DF64 {
                scratch.sweep_with_help(&arguments)
            } else {
                scratch.sweep(&arguments)
            }
            .members;
            assert_eq!(
                (members.texts("status")[0], members.number("t_final"), members.number("y_final")),
                ("ok", span, 5.0),
                "{setting}"
            );
            assert_near(members.number("x_final"), span, 1e-13 * f64::abs(span));
            assert!(members.number("steps") < 10.0, "{arguments}: {members:?}");
        }
        let members = scratch.sweep(&format!("predator-prey --set x=1 --t-end 1e6 --rtol 1e-10 {setting}")).members;
        assert_eq!(["x_final", "y_final", "H_drift_max"].map(|name| members.number(name)), [1.0, 1.0, 0.0]);
    }
}

#[test]
fn a_series_whose_last_terms_vanish_by_chance_is_not_trusted() {
    // x' = t^2 + x^2 from 0 has only every fourth term. x(1) = J(3/4, 1/2)/J(-1/4, 1/2), in Bessel functions.
    let scratch = Scratch::with_model("[state]\nx = 0\ns = 0\n[equations]\nx = 's^2 + x^2'\ns = '1'");
    for (order, backend) in (10..14).flat_map(|order| [REFERENCE, CPU].map(|backend| (order, backend))) {
        let members = scratch
            .sweep(&format!("m.toml --t-end 1 --rtol 1e-10 --atol 1e-10 --method taylor --order {order} {backend}"))
            .members;
        assert_near(members.number("x_final"), 0.350_231_844_316_756, 1e-9);
    }
}

#[test]
fn units_change_neither_the_result_nor_the_steps() {
    let scratch = Scratch::with_model(
        "[state]\nx = '2*unit'\ny = 'unit'\nz = 0\n[parameters]\nunit = 1\nrate = 1\n[equations]\nx = 'rate*(x - x*y/unit)'\ny = 'rate*(x*y/unit - y)'\nz = 'rate*(x - y)'",
    );
    for setting in settings() {
        let run = |flags: &str| {
            scratch.sweep(&format!("m.toml --grid unit=1,1e12,1e-12 --rtol 1e-10 {flags} {setting}")).members
        };
        for members in
            [run("--t-end 10")].into_iter().chain((setting != DF64).then(|| run("--set rate=1e9 --t-end 1e-8")))
        {
            for (row, unit) in [1.0, 1e12, 1e-12].into_iter().enumerate() {
                // By heyoka 7.13 in 80-bit arithmetic.
                assert_near(members.numbers("x_final")[row] / unit, 0.4503097852122695, 1e-7);
                assert_near(
                    members.numbers("steps")[row],
                    members.number("steps"),
                    3.0 + 0.05 * members.number("steps"),
                );
            }
        }
    }
}

#[test]
fn saved_times_are_met_exactly() {
    let scratch = Scratch::with_model("state.x = 1\nequations.x = '-x'\ninvariants.X = 'x'");
    for backend in EVERY {
        for (flags, times) in [
            ("--t-end 1 --save-interval 0.25", &[0.0, 0.25, 0.5, 0.75, 1.0][..]),
            ("--t-end 1 --save-interval 0.42", &[0.0, 0.42, 0.84, 1.0]),
            ("--t-end 2 --save-at 1e-3:1:4:log", &[1e-3, 1e-2, 0.1, 1.0]),
            ("--t-end -1 --save-at -1,0,-0.3,-0.3", &[0.0, -0.3, -1.0]),
        ] {
            let rtol = if backend == F32 { 1e-6 } else { 1e-11 };
            scratch.sweep(&format!("m.toml --grid x=1,2 {flags} --rtol {rtol} {backend}"));
            let rows = scratch.table("out/trajectories.csv");
            assert_eq!(rows.numbers("t"), [times, times].concat(), "{flags}");
            for (row, t) in rows.numbers("t").into_iter().enumerate() {
                let start = 1.0 + rows.numbers("member")[row];
                assert_near(rows.numbers("x")[row], start * (-t).exp(), 20.0 * rtol);
                assert_near(rows.numbers("X_drift")[row], start * (-t).exp_m1(), 20.0 * rtol);
            }
        }
    }
    let err = scratch.sweep(&format!("m.toml --t-end 1 --dt 0.1 --save-at 0.3,0.52,0.53 {CPU}")).err;
    assert_eq!(scratch.table("out/trajectories.csv").texts("t"), ["0.3", "0.5"]);
    assert_says(&err, &["nearest steps", "--rtol"]);
}

#[test]
fn sums_over_steps_are_weighted_by_their_lengths() {
    // The "invariant" x of x' = 1 drifts by exactly t, and --dt makes the steps 4, 4 and 2.
    let scratch = Scratch::with_model("state.x = 0\nequations.x = '1'\ninvariants.X = 'x'");
    for backend in EVERY {
        for (every, terms) in
            [(1, &[(4.0, 4.0), (8.0, 4.0), (10.0, 2.0)][..]), (2, &[(8.0, 4.0), (10.0, 2.0)]), (0, &[(10.0, 2.0)])]
        {
            let members = scratch
                .sweep(&format!(
                    "m.toml --t-end 10 --dt 4 --rtol 1e-6 --monitor-every {every} --observe range {backend}"
                ))
                .members;
            assert_near(members.number("X_drift_l2"), terms.iter().map(|(t, h)| t * t * h).sum::<f64>().sqrt(), 1e-5);
            assert_near(members.number("x_mean"), 5.0, 1e-5);
            assert_eq!(members.number("steps"), 3.0);
        }
    }
}

#[test]
fn a_member_that_needs_too_many_steps_has_stalled() {
    let scratch = Scratch::new();
    for backend in EVERY {
        let Swept { members, summary, err } =
            scratch.sweep(&format!("predator-prey --grid x=1,3 --rtol 1e-6 --max-steps 20 {backend}"));
        assert_eq!((members.texts("status"), members.numbers("steps")[1]), (vec!["ok", "stalled"], 20.0));
        assert!((1.0..100.0).contains(&members.numbers("t_final")[1]) && members.texts("H_drift_max")[1].is_empty());
        assert_eq!([&summary["status"]["stalled"], &summary["members"]], [1, 2]);
        assert_says(&err, &["1 member stalled", "--max-steps"]);
    }
}

#[test]
fn rows_do_not_depend_on_batches_threads_or_shards() {
    let scratch = Scratch::new();
    for backend in EVERY {
        // Mild, stiff and stalling members side by side.
        let sweep = format!(
            "sweep robertson --grid fast=1:1e8:23:log --grid mix=1:1e4:7:log --t-end 50 --rtol 1e-5 --max-steps 150 --save-at 1,10,50 --observe range --no-report --force --verify 0 {backend}"
        );
        assert!(!scratch.ok(&format!("{sweep} --out whole")).err.contains("the GPU failed"));
        scratch.ok(&format!("{sweep} --batch 40 --threads 1 --out parts"));
        scratch.assert_same("whole", "parts");
        (0..2).for_each(|shard| drop(scratch.ok(&format!("{sweep} --shard {shard}/2 --out s{shard}"))));
        scratch.ok("merge s0 s1 --out merged --force");
        scratch.assert_same("whole", "merged");
        let [whole, merged] = ["whole", "merged"].map(|folder| scratch.json(&format!("{folder}/summary.json")));
        assert!(
            (10..150).contains(&whole["control"]["stiff"].as_u64().unwrap()) && whole["on_reference"] == 0,
            "{whole}"
        );
        assert_eq!((&whole["control"], &whole["warnings"]), (&merged["control"], &merged["warnings"]));
    }
}

#[test]
fn the_summarys_commands_repeat_the_run_and_its_worst_member() {
    let scratch = Scratch::new();
    for flags in ["--rtol 1e-7", "--rtol 1e-7 --atol 1e-9 --dt 0.5 --method sdc", "--rtol 1e-4 --max-drift 1e-8"] {
        let sweep = format!("sweep predator-prey --grid x=1.5:6:9 --t-end 20 {flags} {CPU} --force --json");
        let summary = scratch.ok(&format!("{sweep} --out run")).json();
        scratch.shell(&format!("{} --out again --force", summary["command"].as_str().unwrap())).exits(0);
        scratch.assert_same("run", "again");
        let page = scratch.read("run/report.html");
        let replay = &page[page.find("driftgrid trace").unwrap()..];
        let rows = Table::parse(&scratch.shell(&replay[..replay.find('<').unwrap()]).exits(0).out);
        assert_near(
            largest(rows.numbers("H_drift")),
            summary["invariants"]["H"]["max"]["max"].as_f64().unwrap(),
            1e-13,
        );
        assert!(rows.numbers("t").is_sorted_by(|a, b| a < b) && rows.texts("t").last() == Some(&"20"));
    }
}

#[test]
fn a_long_trace_streams_its_saves() {
    for backend in [CPU, F64] {
        let rows = Table::parse(
            &Scratch::with_model(OSCILLATOR)
                .ok(&format!("trace m.toml --t-end 150 --save-interval 0.001 --rtol 1e-9 {backend}"))
                .out,
        );
        assert_eq!(rows.rows.len(), 150_001);
        rows.numbers("t").into_iter().zip(rows.numbers("q")).for_each(|(t, q)| assert_near(q, (3.0 * t).cos(), 1e-9));
    }
}

#[test]
fn correct_kernels_pass_the_check() {
    let scratch = Scratch::new();
    for (model, axis) in [
        ("lv-bihamiltonian", "a=-2:-0.5"),
        ("predator-prey", "x=0:12"),
        ("lorenz", "rho=0:40"),
        ("sir", "beta=0.05:3"),
        ("robertson", "k=0.004:0.4"),
    ] {
        for backend in [CPU, F64, DF64, F32] {
            let rtol = if backend == F32 { 1e-5 } else { 1e-9 };
            let observe = if backend == DF64 { "" } else { "--observe range,period" };
            let found = scratch.check(&format!("{model} --grid {axis}:12 --rtol {rtol} {observe} {backend}"));
            assert_eq!(found["chaotic"].as_u64() > Some(0), model == "lorenz", "{model} {backend}: {found}");
        }
    }
}

#[test]
fn bad_settings_are_refused_with_the_remedy() {
    let scratch = Scratch::new();
    for (flags, parts) in [
        ("--rtol 1e-8 --method kahan", &["kahan takes no --rtol", "bounded"][..]),
        ("--rtol 1e-8 --method composition", &["composition takes no --rtol"]),
        ("--rtol 1e-8 --corrections 0", &["--corrections 1 or more"]),
        ("--rtol 1e-8 --method taylor --order 2", &["order 4 or more"]),
        ("--method taylor --order 31", &["1 to 30"]),
        ("--rtol 0", &["above 0"]),
        ("--rtol nan", &["above 0"]),
        ("--rtol 1e-17", &["beyond the reach of f64", "1e-15"]),
        ("--rtol 1e-14 --precision df64", &["beyond the reach of df64"]),
        ("--rtol 1e-8 --precision f32", &["beyond the reach of f32", "df64"]),
        ("--rtol 1e-8 --atol -1", &["--atol is -1"]),
        ("--atol 1e-8", &["Give --rtol too"]),
        ("--max-steps 5", &["Give --rtol too"]),
        ("--rtol 1e-8 --max-steps 0", &["--max-steps is 0"]),
        ("--rtol 1e-8 --dt 0", &["--dt is 0"]),
        ("--rtol 1e-8 --t-start -1e308 --t-end 1e308", &["length", "finite"]),
        ("--rtol 1e-8 --out run --save-at 1,200", &["--save-at", "200 is outside the span"]),
        ("--rtol 1e-8 --out run --save-at 0:1:5:log", &["--save-at", "logarithmic"]),
        ("--rtol 1e-8 --out run --save-at 0:1:5000000000", &["limit"]),
        ("--rtol 1e-8 --out run --save-at 1,x", &["--save-at 1,x", "`x`"]),
        ("--rtol 1e-8 --out run --save-interval 1e-12", &["limit"]),
    ] {
        scratch.refuses(&format!("sweep lv-reversible {flags}"), parts);
    }
}
