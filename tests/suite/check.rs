//! The cross-check, through `check` and `--verify`. The tests that it catches wrong kernels are in
//! `src/backend/gpu/tests.rs`.

use crate::common::*;

#[test]
fn correct_kernels_pass_on_every_built_in_model() {
    let scratch = Scratch::new();
    for (model, axis) in [
        ("lv-bihamiltonian", "a=-2:-0.5"),
        ("lv-reversible", "u1=0.1:0.5"),
        ("predator-prey", "x=0:12"),
        ("euler-top", "m2=0:2"),
        ("henon-heiles", "px=0.1:0.7"),
        ("lorenz", "rho=0:40"),
        ("sir", "beta=0.05:3"),
        ("volterra-lattice", "u1=0.1:3"),
    ] {
        for (backend, method) in [(CPU, "composition"), (F64, "cdc"), (DF64, "sdc"), (F32, "cdc")] {
            let run = format!("{model} --grid {axis}:12 --dt 0.04 --method {method} --observe range,period");
            let found = scratch.ok(&format!("check {run} --json {backend}")).json();
            assert_eq!(found["members"], 12);
            assert_eq!(found["disagreeing"], 0);
            // An orbit that escapes from Henon and Heiles's well may leave the kernel a step before it fails.
            let may_be_carried = if model == "henon-heiles" { 1 } else { 0 };
            assert!(found["carried"].as_u64().unwrap() <= may_be_carried, "{model} {backend}: {found}");
        }
    }
}

#[test]
fn chaotic_members_are_counted_and_compared_earlier() {
    let found = Scratch::new().check("lorenz --grid rho=10,28");
    assert_eq!(found["chaotic"], 1);
    let chaotic = found["worst"].as_array().unwrap().iter().find(|verdict| verdict["member"] == 1).unwrap();
    // Errors grow as exp(0.9 t), which takes them from 1e-16 to 1e-4 in a time of about 30.
    assert!((15.0..50.0).contains(&chaotic["t"].as_f64().unwrap()), "{chaotic}");
}

#[test]
fn a_disagreement_is_listed_and_exits_with_1() {
    let ran = Scratch::new()
        .run(&format!("check lv-reversible --grid u1=0.1:0.5:100 --subset 7 --t-end 1 --tolerance 1e-12 {F32}"))
        .exits(1);
    assert_says(&ran.out, &["FAIL", "DISAGREES on 7 of 7", "worst  in", "u1_final"]);
}

#[test]
fn a_gpu_sweep_verifies_itself() {
    let scratch = Scratch::new();
    let verify = |flags: &str| {
        scratch.sweep(&format!("lv-reversible --grid u1=0.1:0.5:40 --t-end 1 {flags}")).summary["verify"].clone()
    };
    let by_default = verify(F64);
    assert_eq!(by_default["members"], 16);
    assert_eq!(by_default["passed"], true);
    assert_eq!(verify(&format!("{CPU} --verify 3"))["members"], 3);
    assert!(verify(&format!("{F64} --verify 0")).is_null());
}

#[test]
fn the_references_numbers_are_never_passed_off_as_a_kernels() {
    // With dt = 1 the step needs pivoting.
    let scratch = Scratch::with_model("[state]\nx = 1\ny = 0\n[equations]\nx = '2*x - 4*y'\ny = '4*x - 2*y'");
    for backend in [CPU, F32] {
        let run = format!("m.toml --method kahan --dt 1 {backend}");
        assert_says(&scratch.ok(&format!("trace {run}")).err, &["slow reference"]);
        let studied = scratch.ok(&format!("converge {run} --halvings 1 --json"));
        assert_says(&studied.err, &["left kahan at dt 1 to the reference"]);
        assert!(studied.json()[0]["on_reference"] == true && studied.json()[1]["on_reference"].is_null());
        assert_says(&scratch.run(&format!("check {run}")).exits(1).out, &["FAIL", "nothing was compared"]);
    }
}
