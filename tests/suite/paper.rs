//! The results of Uzunca's paper, arXiv:1901.03870.

use crate::common::*;

#[test]
fn the_orders_of_table_1_are_those_of_exact_arithmetic() {
    // From dt = 0.25 and 0.125 in 40-digit arithmetic; NaN where f64's round-off spoils them.
    let expected = [
        [4.94, 4.97, 4.86, 4.86, 4.85, 4.85, 4.84],
        [4.93, 6.97, 6.86, 7.00, 6.85, 6.83, 6.83],
        [4.94, 6.97, 6.86, 9.00, 8.52, f64::NAN, f64::NAN],
        [4.94, 6.97, 6.86, 8.99, 8.60, f64::NAN, f64::NAN],
    ];
    let rows = Scratch::new()
        .ok("converge lv-bihamiltonian --corrections 1,2,3,4 --nodes 5,6,7,8,9,10,11 --halvings 1 --json")
        .json();
    assert_eq!(rows.as_array().unwrap().len(), 56);
    for (index, expected) in expected.as_flattened().iter().enumerate() {
        let error = &rows[2 * index + 1]["invariants"]["H1"];
        assert_eq!(error["round_off"], expected.is_nan(), "{}", rows[2 * index + 1]);
        if !expected.is_nan() {
            assert_near(error["order"].as_f64().unwrap(), *expected, 0.05);
        }
    }
}

#[test]
fn the_steps_of_table_1_reach_its_error() {
    let scratch = Scratch::new();
    for (corrections, dt) in [(1, 0.01), (2, 0.05), (3, 0.15), (4, 0.25)] {
        let rows = Table::parse(
            &scratch
                .ok(&format!(
                    "converge lv-bihamiltonian --corrections {corrections} --dt {dt} --halvings 0 --format csv"
                ))
                .out,
        );
        assert!((1e-10..1e-9).contains(&rows.number("H1_l2")));
    }
}

#[test]
fn the_solutions_error_is_the_papers_norm() {
    // Kahan's step for x' = -x multiplies by (1 - h/2)/(1 + h/2).
    let scratch = Scratch::with_model("state.x = 1\nequations.x = '-x'");
    let rows =
        Table::parse(&scratch.ok("converge m.toml --method kahan --t-end 2 --dt 0.5 --halvings 0 --format csv").out);
    let squares: f64 = (1..=4).map(|k| (0.6f64.powi(k) - (-0.5 * f64::from(k)).exp()).powi(2)).sum();
    assert_near(rows.number("solution_l2"), (0.5 * squares).sqrt(), 1e-15);
}

#[test]
fn plain_kahan_forward_and_backward_returns_to_its_start() {
    let scratch = Scratch::new();
    for backend in DOUBLE {
        let there = scratch.sweep(&format!("lv-bihamiltonian --method kahan --dt 0.1 --t-end 10 {backend}")).members;
        let sets =
            ["u1", "u2", "u3"].map(|name| format!("--set {name}={}", there.number(&format!("{name}_final")))).join(" ");
        let back = scratch
            .sweep(&format!("lv-bihamiltonian --method kahan --dt 0.1 --t-start 10 --t-end 0 {sets} {backend}"))
            .members;
        for (name, start) in [("u1_final", 1.0), ("u2_final", 1.9), ("u3_final", 0.5)] {
            // The method's own error at this step is 1e-2.
            assert_near(back.number(name), start, if backend == DF64 { 2e-12 } else { 1e-13 });
        }
    }
}

#[test]
fn a_trace_is_the_sweeps_trajectory_without_the_member() {
    let scratch = Scratch::new();
    let members = scratch.sweep(&format!("lv-bihamiltonian --t-end 10 --save-interval 0.01 {CPU}")).members;
    let (traced, saved) =
        (Table::parse(&scratch.ok("trace lv-bihamiltonian --t-end 10").out), scratch.table("out/trajectories.csv"));
    assert_eq!(traced.header, ["t", "u1", "u2", "u3", "H1_drift", "H2_drift"]);
    assert_eq!(traced.rows, saved.rows.iter().map(|row| row[1..].to_vec()).collect::<Vec<_>>());
    assert_eq!(largest(traced.numbers("H1_drift")), members.number("H1_drift_max"));
    // More rows than are ever held at once.
    let long = Table::parse(&scratch.ok("trace lv-reversible --t-end 600").out).numbers("t");
    assert!(long.len() == 60_001 && long.is_sorted_by(|a, b| a < b));
}

#[test]
fn one_command_reproduces_the_paper() {
    let scratch = Scratch::new();
    scratch
        .shell(&format!("DRIFTGRID=driftgrid '{}' --quick paper", repository("examples/paper.sh").display()))
        .exits(0);
    assert_says(&scratch.read("paper/tables.md"), &["| 1 | 4.94 | 4.97 | 4.86 |", "Speed-up", "composition"]);
    for figure in 1..=6 {
        assert!(scratch.table(&format!("paper/figure-{figure}.csv")).rows.len() > 10);
        assert_says(&scratch.read(&format!("paper/figure-{figure}.svg")), &["<polyline"]);
    }
}
