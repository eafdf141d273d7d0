//! The cross-checks that `tests/drivers.sh` runs on each driver, under the validation layer.

use crate::common::*;

#[test]
fn every_method_agrees_with_the_reference_in_every_precision() {
    let ran = Scratch::new().ok("devices --benchmark");
    assert_says(&ran.out, &["PASS", "gpu df64", "rosenbrock, --rtol", "all digits from"]);
    let row = ran.out.lines().find(|line| line.starts_with("kahan")).unwrap();
    let is_rate = |entry: &&str| entry.parse::<f64>().is_ok_and(|rate| rate > 0.0);
    // Every device has df64 and f32, and the CPU is timed beside them.
    assert!(row.split_whitespace().filter(is_rate).count() >= 3, "{row}");
}

#[test]
fn observers_and_saves_agree_with_the_reference() {
    let scratch = Scratch::new();
    let run = "predator-prey --grid x=0:4:70 --t-end 20 --observe range,period --save-interval 0.5";
    for steps in ["--dt 0.05", "--dt 0.05 --monitor-every 3", "--rtol 1e-9"] {
        scratch.sweep(&format!("{run} {steps} {CPU}"));
        let expected = scratch.table("out/trajectories.csv");
        assert_eq!(scratch.sweep(&format!("{run} {steps} {DF64}")).summary["verify"]["passed"], true);
        let found = scratch.table("out/trajectories.csv");
        assert_eq!(found.texts("t"), expected.texts("t"));
        for column in ["x", "y", "H_drift"] {
            for (found, expected) in found.numbers(column).into_iter().zip(expected.numbers(column)) {
                // The bound is loose because step control may take other steps on the GPU.
                let is_near = (found - expected).abs() < 1e-6;
                // H has no value where x is 0.
                let both_are_undefined = found.is_nan() && expected.is_nan();
                assert!(is_near || both_are_undefined, "{steps} {column}");
            }
        }
    }
}

#[test]
fn df64_keeps_its_digits_down_to_2e_31_or_hands_over_and_says_so() {
    let scratch = Scratch::with_model("positive = true\nstate.x = 1e-28\nequations.x = 'x - x^2'");
    let assert_any_handover_is_told = |swept: &Swept| {
        let has_handed_over = swept.summary["on_reference"] != 0;
        assert_eq!(has_handed_over, swept.err.contains("slow reference"));
    };
    for start in ["", "--grid x=1e-28"] {
        let swept = scratch.sweep_with_help(&format!("m.toml {start} --t-end 64 --method sdc --dt 0.1 {DF64}"));
        // The solution is the logistic curve.
        assert_near(swept.members.number("x_final"), 1.0 / (1.0 + 1e28 * (-64f64).exp()), 1e-11);
        assert_any_handover_is_told(&swept);
    }
    // In these three members x dips to 5e-25, 4e-27 and 3e-29. They run with the model's invariant, and without it.
    let predator_prey = scratch.ok("models predator-prey").out;
    let without_invariants = predator_prey.split("[invariants]").next().unwrap();
    scratch.write("m.toml", without_invariants);
    for model in ["predator-prey", "m.toml"] {
        let swept = scratch.sweep_with_help(&format!("{model} --grid x=60,65,70 --t-end 80 --dt 0.002 {DF64}"));
        assert_eq!(swept.summary["verify"]["passed"], true);
        assert_any_handover_is_told(&swept);
    }
}
