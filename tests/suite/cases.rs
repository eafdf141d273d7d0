//! Small inputs that trip ensemble solvers, on every back end.

use crate::common::*;

const SQUARE: &str = "state.x = 1\nequations.x = 'x^2'";

fn tolerance(backend: &str, double: f64) -> f64 {
    if backend == F32 { double.max(1e-5) } else { double }
}

#[test]
fn a_pole_fails_its_member_alone() {
    let scratch = Scratch::with_model(SQUARE);
    for backend in EVERY {
        for method in ["kahan", "cdc", "sdc", "composition"] {
            let Swept { members, err, .. } =
                scratch.sweep(&format!("m.toml --grid x=-1,0.1,2 --t-end 3 --dt 0.3 --method {method} {backend}"));
            assert_eq!(members.texts("status"), ["ok", "ok", "diverged"], "{method} {backend}");
            // The method's error at this step.
            assert_near(members.numbers("x_final")[0], -0.25, 1e-4);
            assert_near(members.numbers("x_final")[1], 1.0 / 7.0, 1e-4);
            let t = members.numbers("t_final")[2];
            assert!(t <= 0.5);
            assert_near(members.numbers("x_final")[2], 2.0 / (1.0 - 2.0 * t), 0.05);
            assert_says(&err, &["1 member failed", "no shorter step"]);
        }
    }
}

#[test]
fn two_poles_in_one_step_do_not_cancel() {
    let scratch = Scratch::with_model("[state]\nx = 2\ny = 2\nz = 0.1\n[equations]\nx = 'x^2'\ny = 'y^2'\nz = '-z'");
    for backend in EVERY {
        assert_eq!(
            scratch.sweep(&format!("m.toml --method kahan --t-end 3 --dt 0.3 {backend}")).members.texts("status"),
            ["diverged"]
        );
    }
}

#[test]
fn a_pole_after_the_last_node_of_the_last_step_is_seen() {
    let scratch = Scratch::with_model(SQUARE);
    for backend in EVERY {
        assert_eq!(
            scratch.sweep(&format!("m.toml --method sdc --t-end 1.01 --dt 2 {backend}")).members.texts("status"),
            ["diverged"]
        );
    }
}

#[test]
fn a_step_that_needs_pivoting_is_right() {
    // With dt = 1, I - J/2 has a zero in its corner. One Kahan step is (I - J/2)^-1 (I + J/2).
    let scratch = Scratch::with_model("[state]\nx = 1\ny = 0\n[equations]\nx = '2*x - 4*y'\ny = '4*x - 2*y'");
    for backend in EVERY {
        let swept = scratch.sweep_with_help(&format!("m.toml --method kahan --t-end 1 --dt 1 {backend}"));
        assert_eq!([swept.members.number("x_final"), swept.members.number("y_final")], [0.0, 1.0]);
        assert_eq!(swept.summary["on_reference"], u64::from(backend != REFERENCE));
    }
}

#[test]
fn spans_end_exactly() {
    let scratch = Scratch::with_model("state.x = 0\nequations.x = '1'");
    for backend in EVERY {
        let Swept { members, summary, .. } = scratch.sweep(&format!("m.toml --t-end 1 --dt 0.3 {backend}"));
        assert_eq!((summary["steps"].as_u64(), members.number("t_final")), (Some(4), 1.0));
        assert_near(members.number("x_final"), 1.0, tolerance(backend, 1e-14));
        let Swept { members, summary, .. } = scratch.sweep(&format!("m.toml --t-end 128 --dt 0.0009765625 {backend}"));
        assert_eq!(summary["steps"], 131_072);
        // The slope weights' round-off is relative to the increment, and does not pile up.
        assert_near(members.number("x_final"), 128.0, if backend == F32 { 2e-5 } else { 1e-11 });
        assert_eq!(
            scratch
                .sweep(&format!("m.toml --t-end 128 --dt 0.0009765625 --method kahan {backend}"))
                .members
                .number("x_final"),
            128.0
        );
    }
    for (span, steps) in [
        ("--t-end 0.3 --dt 0.1", 3),
        ("--t-end 4.35 --dt 0.01", 435),
        ("--t-start 1000.1 --t-end 1000.4 --dt 0.1", 3),
        ("--t-end 1.000001 --dt 0.1", 11),
    ] {
        assert_eq!(scratch.sweep(&format!("m.toml {span} {CPU}")).summary["steps"], steps, "{span}");
    }
}

#[test]
fn saves_include_both_ends() {
    let scratch = Scratch::with_model("state.x = 1\nequations.x = '-x'");
    for backend in EVERY {
        scratch.sweep(&format!("m.toml --t-end 1 --dt 0.1 --save-interval 0.1 {backend}"));
        let rows = scratch.table("out/trajectories.csv");
        assert_eq!(rows.texts("t"), ["0", "0.1", "0.2", "0.3", "0.4", "0.5", "0.6", "0.7", "0.8", "0.9", "1"]);
        assert_eq!(rows.number("x"), 1.0);
        rows.numbers("t")
            .iter()
            .zip(rows.numbers("x"))
            .for_each(|(t, x)| assert_near(x, (-t).exp(), tolerance(backend, 1e-7)));
    }
    let err = scratch.sweep(&format!("m.toml --t-end 1 --dt 0.1 --save-interval 0.42 {CPU}")).err;
    assert_eq!(scratch.table("out/trajectories.csv").texts("t"), ["0", "0.4", "0.8", "1"]);
    assert_says(&err, &["between two steps"]);
}

#[test]
fn an_empty_span_gives_the_start() {
    let scratch = Scratch::new();
    for backend in EVERY {
        let Swept { members, summary, .. } = scratch
            .sweep(&format!("predator-prey --t-start 5 --t-end 5 --save-interval 1 --observe range,period {backend}"));
        assert_eq!(summary["steps"], 0);
        let row = ["t_final", "x_final", "y_final", "H_drift_final", "H_drift_max", "H_drift_l2", "x_mean"]
            .map(|name| members.number(name));
        assert_eq!(row, [5.0, 2.0, 1.0, 0.0, 0.0, 0.0, 2.0]);
        assert_eq!(scratch.table("out/trajectories.csv").rows, [["0", "5", "2", "1", "0"]]);
    }
}

#[test]
fn a_swept_parameter_reaches_its_own_member() {
    let scratch = Scratch::with_model("state.x = 1\nparameters.k = 0\nequations.x = '-k*x'");
    for backend in EVERY {
        let members = scratch.sweep(&format!("m.toml --grid k=1,2,3 --t-end 1 {backend}")).members;
        assert_eq!(members.numbers("k"), [1.0, 2.0, 3.0]);
        members
            .numbers("k")
            .iter()
            .zip(members.numbers("x_final"))
            .for_each(|(k, x)| assert_near(x, (-k).exp(), tolerance(backend, 1e-9)));
    }
}

#[test]
fn rows_do_not_depend_on_batches_or_threads() {
    let scratch = Scratch::new();
    for backend in EVERY {
        for count in [1, 63, 65, 1001] {
            // The larger prey fail, so failed members sit among the others.
            let sweep = format!(
                "sweep predator-prey --grid x=1:14:{count} --set y=0.05 --t-end 5 --dt 0.5 --save-interval 1 --observe range --no-report --force {backend} --verify 0"
            );
            scratch.ok(&format!("{sweep} --out whole"));
            scratch.ok(&format!("{sweep} --batch 100 --threads 1 --out parts"));
            scratch.assert_same("whole", "parts");
            assert_eq!(scratch.table("whole/members.csv").rows.len(), count);
        }
        let status = &scratch.json("whole/summary.json")["status"];
        assert!((100..900).contains(&status["ok"].as_u64().unwrap()), "{status}");
    }
}

#[test]
fn a_failed_member_changes_nothing_for_its_neighbours() {
    let scratch = Scratch::with_model(SQUARE);
    for backend in EVERY {
        let finals = |starts: &str| {
            scratch.sweep(&format!("m.toml --grid x={starts} --t-end 3 --dt 0.1 {backend}")).members.numbers("x_final")
        };
        let (mixed, calm) = (finals("5,-1,2,0.1,50"), finals("0,-1,0,0.1,0"));
        assert_eq!([mixed[1], mixed[3]], [calm[1], calm[3]]);
    }
}

#[test]
fn a_step_too_long_for_a_density_is_not_ok() {
    let scratch = Scratch::new();
    for backend in EVERY {
        let long = scratch.sweep(&format!("predator-prey --set x=10 --set y=0.01 --dt 1 {backend}"));
        assert_ne!(long.members.texts("status"), ["ok"]);
        assert_says(&long.err, &["shorter --dt"]);
        assert_eq!(
            scratch.sweep(&format!("predator-prey --set x=10 --set y=0.01 --dt 0.1 {backend}")).members.texts("status"),
            ["ok"]
        );
    }
    // Kahan's step for x' = -3x at dt = 1 multiplies by -1/5.
    let scratch = Scratch::with_model("positive = true\nstate.x = 1\nequations.x = '-3*x'");
    for backend in EVERY {
        let members = scratch.sweep(&format!("m.toml --method kahan --dt 1 {backend}")).members;
        assert_eq!(
            (members.texts("status")[0], members.number("t_final"), members.number("x_final")),
            ("negative", 0.0, 1.0)
        );
    }
}

#[test]
fn an_absent_species_stays_absent_and_its_logarithm_is_undefined() {
    let scratch = Scratch::new();
    for backend in EVERY {
        let Swept { members, summary, .. } = scratch.sweep(&format!("predator-prey --grid x=0,2 --t-end 10 {backend}"));
        assert_eq!(members.texts("status"), ["ok", "ok"]);
        assert_eq!(
            ["x_final", "H_init", "H_drift_final", "H_drift_max", "H_drift_l2"].map(|name| members.texts(name)[0]),
            ["0", "", "", "", ""]
        );
        assert_eq!([&summary["invariants"]["H"]["undefined"], &summary["invariants"]["H"]["measured"]], [1, 1]);
        // It would grow so fast that the step crosses its pole.
        assert_eq!(
            scratch
                .sweep_with_help(&format!("predator-prey --set x=0 --set alpha=1000 --t-end 1 {backend}"))
                .members
                .texts("status"),
            ["ok"]
        );
    }
}

#[test]
fn numbers_beyond_f32_are_right_in_every_precision() {
    let scratch =
        Scratch::with_model("[state]\nx = 1\ny = 1\n[equations]\nx = 'x'\ny = '-y'\n[invariants]\nH = 'ln(x) + ln(y)'");
    for backend in [DF64, F32] {
        let swept = scratch
            .sweep_with_help(&format!("m.toml --grid x=1e-50,1e-30,1 --t-end 90 --method sdc --dt 0.1 {backend}"));
        for (row, x) in [1e-50, 1e-30, 1.0].into_iter().enumerate() {
            assert_near(swept.members.numbers("x_final")[row] / (x * 90f64.exp()), 1.0, tolerance(backend, 1e-11));
            assert_near(swept.members.numbers("H_drift_max")[row], 0.0, 1e-4);
        }
    }
    scratch.write("m.toml", "positive = true\nstate.x = 1\nequations.x = '-x'");
    let dying = scratch.sweep(&format!("m.toml --t-end 120 --dt 0.1 {DF64}"));
    assert_eq!(dying.members.texts("status"), ["ok"]);
    assert!(dying.summary["underflow"] == 1 && dying.err.is_empty());
}

#[test]
fn going_back_returns_to_the_start() {
    let scratch = Scratch::new();
    for backend in EVERY {
        let there = scratch.sweep(&format!("predator-prey --t-end 10 {backend}")).members;
        // By heyoka 7.13 in 80-bit arithmetic; the default method's error is 1e-10.
        assert_near(there.number("x_final"), 0.4503097852122695, tolerance(backend, 1e-9));
        let back = scratch.sweep(&format!(
            "predator-prey --set x={} --set y={} --t-start 10 --t-end 0 {backend}",
            there.number("x_final"),
            there.number("y_final")
        ));
        assert_near(back.members.number("x_final"), 2.0, tolerance(backend, 1e-9));
        assert_near(back.members.number("y_final"), 1.0, tolerance(backend, 1e-9));
        assert_eq!(back.summary["dt"], -0.01);
    }
}

#[test]
fn an_invariant_that_is_not_conserved_draws_a_warning() {
    let scratch = Scratch::new();
    for backend in EVERY {
        assert_says(
            &scratch.sweep(&format!("lv-bihamiltonian --set c=-2 --t-end 1 {backend}")).err,
            &["H1 is not conserved", "H2 is not conserved"],
        );
    }
    let rows: String = (0..3000)
        .map(|row| {
            if row == 1234 {
                "-1,-2\n".to_owned()
            } else {
                format!("{},{}\n", -1.0 / (1.0 + f64::from(row)), -1.0 - f64::from(row))
            }
        })
        .collect();
    scratch.write("one-odd.csv", format!("a,c\n{rows}"));
    assert_says(
        &scratch.sweep("lv-bihamiltonian --members one-odd.csv --t-end 1e-3 --dt 1e-6").err,
        &["not conserved", "member 1234"],
    );
    for model in driftgrid::Model::built_in() {
        assert_eq!(scratch.sweep(&format!("{model} --t-end 1 --quiet {CPU}")).err, "");
        assert_eq!(scratch.sweep(&format!("{model} --t-end 1 --rtol 1e-8 {CPU}")).err, "");
    }
    assert_eq!(
        scratch.sweep(&format!("lv-bihamiltonian --grid a=-2:-0.5:4 --grid lambda=0:1:3 --t-end 1 {CPU}")).err,
        ""
    );
}

#[test]
fn more_members_than_a_dispatch_or_a_binding_holds_run_in_batches() {
    let scratch = Scratch::with_model("state.x = 1\nequations.x = '1'\ninvariants.X = 'x^2'");
    let arguments = "sweep m.toml --grid x=0:1:4200001 --t-end 1 --dt 1 --method kahan --batch 5000000 --json";
    let summary = scratch.ok(&format!("{arguments} {F64}")).json();
    // The drift of x^2 is 2x + 1, so every member's result shows in these.
    assert_eq!(
        [&summary["status"]["ok"], &summary["invariants"]["X"]["final"]["worst_member"]],
        [4_200_001, 4_200_000]
    );
    assert_eq!(summary["on_reference"], 0);
    assert_near(summary["invariants"]["X"]["final"]["mean"].as_f64().unwrap(), 2.0, 1e-12);
}

#[test]
fn names_that_mean_something_elsewhere_stay_names() {
    let model = "[state]\nfn = 1\nt = 0\n\"α\" = 2\n[parameters]\nstatus = 1\n[equations]\nfn = '-status*fn'\nt = '1'\n\"α\" = '0'\n[invariants]\nvar = 'α'";
    let scratch = Scratch::with_model(model);
    for backend in EVERY {
        let members = scratch.sweep(&format!("m.toml --grid status=1,2 --t-end 1 {backend}")).members;
        assert_eq!(
            members.header[..10],
            [
                "member", "status_", "fn_init", "t_init", "α_init", "status", "t_final", "fn_final", "t_final_",
                "α_final"
            ]
        );
        assert_near(members.numbers("fn_final")[1], (-2f64).exp(), tolerance(backend, 1e-9));
    }
    scratch.write("again.csv", scratch.read("out/members.csv"));
    assert_eq!(scratch.sweep("m.toml --members again.csv --t-end 1").members.numbers("status_"), [1.0, 2.0]);
}

#[test]
fn zero_times_an_undefined_term_is_undefined_on_every_back_end() {
    let scratch = Scratch::new();
    for backend in EVERY {
        for gamma in ["--set gamma=0", "--grid gamma=0"] {
            let swept = scratch.sweep(&format!("sir {gamma} --grid S=0:1:9 --t-end 1 --verify 9 {backend}"));
            let h = &swept.summary["invariants"]["H"];
            assert_eq!([&h["undefined"], &h["measured"]], [1, 8], "{gamma} {backend}");
        }
    }
}

#[test]
fn a_step_across_poles_has_one_status_on_every_back_end() {
    // I - J/2 has two negative eigenvalues, and positive pivots.
    let scratch = Scratch::with_model(
        "state = { x = 1, y = 1, z = 1 }\nequations = { x = '-2*y + 0.01*z', y = '10*x + 10*y + 0.01*z', z = '0.01*x + 0.01*y' }",
    );
    for backend in EVERY {
        let members = scratch.sweep(&format!("m.toml --method kahan --dt 1 --t-end 3 {backend}")).members;
        assert_eq!(members.texts("status"), ["diverged"], "{backend}");
    }
    // The same on random matrices, whose step crosses any number of poles.
    let entry = |i: usize, j: usize| format!("a{i}{j}");
    let mut model = String::new();
    for i in 0..4 {
        let terms: Vec<String> = (0..4).map(|j| format!("{}*x{j}", entry(i, j))).collect();
        model += &format!("state.x{i} = 1\nequations.x{i} = '{}'\n", terms.join(" + "));
        model.extend((0..4).map(|j| format!("parameters.{} = 0\n", entry(i, j))));
    }
    scratch.write("m.toml", model);
    let ranges: String = (0..16).map(|k| format!("--range {}=-9:9 ", entry(k / 4, k % 4))).collect();
    for method in ["kahan --dt 1 --t-end 1", "rosenbrock --dt 2 --t-end 2"] {
        let [ours, theirs] = [CPU, REFERENCE].map(|backend| {
            let sweep = format!("m.toml --sample random --count 30000 {ranges} --method {method} {backend}");
            scratch.sweep_with_help(&sweep).members
        });
        assert!(ours.texts("status") == theirs.texts("status"), "{method}");
        assert!(ours.texts("status").contains(&"ok") && ours.texts("status").contains(&"diverged"));
    }
}
