//! `--observe` and `--monitor-every`.

use crate::common::*;

#[test]
fn periods_are_those_of_heyokas_event_detection() {
    let scratch = Scratch::new();
    for (model, period) in
        [("lv-bihamiltonian", 3.177811995807), ("lv-reversible", 10.951585545828), ("predator-prey", 6.608482671235)]
    {
        for backend in EVERY {
            let members =
                scratch.sweep(&format!("{model} --corrections 2 --dt 0.01 --observe period {backend}")).members;
            let tolerance = if backend == F32 { 1e-4 } else { 1e-8 };
            assert_near(members.number("period"), period, tolerance);
            assert_near(members.number("period_spread"), 0.0, tolerance);
        }
    }
}

#[test]
fn a_crossing_is_located_to_the_methods_order() {
    let scratch = Scratch::new();
    for backend in DOUBLE {
        // With 16 steps in a period, a cubic through the steps' ends would be off by 1e-4.
        for span in ["--t-end 7", "--t-end -7"] {
            let members = scratch
                .sweep(&format!(
                    "predator-prey --method sdc --corrections 14 --nodes 8 --dt 0.4 {span} --observe period {backend}"
                ))
                .members;
            assert_near(members.number("period"), 6.608482671235, 1e-9);
            assert_eq!(members.texts("period_spread"), [""]);
        }
    }
}

#[test]
fn a_member_that_does_not_return_has_no_period() {
    let scratch = Scratch::new();
    for backend in EVERY {
        assert_eq!(scratch.sweep(&format!("sir --observe period --dt 0.1 {backend}")).members.texts("period"), [""]);
        // At rest, and with too short a span.
        assert_eq!(
            scratch
                .sweep(&format!("predator-prey --grid x=1,2 --t-end 6 --observe period {backend}"))
                .members
                .texts("period"),
            ["", ""]
        );
    }
}

#[test]
fn ranges_are_the_closed_forms() {
    // x = 2 + cos t and y = -sin t. Over a quarter turn the means are 2 + 2/pi and -2/pi.
    let scratch = Scratch::with_model("[state]\nx = 3\ny = 0\n[equations]\nx = 'y'\ny = '2 - x'");
    for backend in EVERY {
        let members = scratch
            .sweep(&format!("m.toml --t-end {} --dt 0.001 --observe range {backend}", std::f64::consts::FRAC_PI_2))
            .members;
        let mean = std::f64::consts::FRAC_2_PI;
        for (name, exact) in
            [("x_min", 2.0), ("x_max", 3.0), ("x_mean", 2.0 + mean), ("y_min", -1.0), ("y_max", 0.0), ("y_mean", -mean)]
        {
            // The trapezoidal rule's error is dt^2/12.
            assert_near(members.number(name), exact, 1e-6);
        }
    }
}

#[test]
fn drift_is_measured_at_the_steps_asked_for_and_at_the_end() {
    // The "invariant" x of x' = 1 drifts by exactly t.
    let scratch = Scratch::with_model("state.x = 0\nequations.x = '1'\ninvariants.X = 'x'");
    for backend in EVERY {
        for (every, times) in [(0, &[10.0][..]), (4, &[4.0, 8.0, 10.0]), (5, &[5.0, 10.0]), (99, &[10.0])] {
            let members = scratch
                .sweep(&format!(
                    "m.toml --method kahan --t-end 10 --dt 1 --monitor-every {every} --save-interval 3 {backend}"
                ))
                .members;
            assert_near(members.number("X_drift_l2"), times.iter().map(|t| t * t).sum::<f64>().sqrt(), 1e-12);
            assert_eq!(scratch.table("out/trajectories.csv").numbers("X_drift"), [0.0, 3.0, 6.0, 9.0, 10.0]);
        }
    }
}

#[test]
fn the_norm_of_a_tiny_drift_does_not_underflow() {
    let scratch = Scratch::with_model("state.x = 1\nequations.x = '1e-3'\ninvariants.X = '1e-20*x'");
    for backend in EVERY {
        assert_near(
            scratch.sweep_tiny(&format!("m.toml --t-end 1 --dt 1 {backend}")).members.number("X_drift_l2"),
            1e-23,
            1e-26,
        );
    }
}
