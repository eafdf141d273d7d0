//! Sweeps whose device fails in mid-run.

use crate::{Backend, Ensemble, ErrorKind, Model, Precision, Sweep, backend::gpu::Sabotage};
use std::path::Path;

/// A sweep of three batches, each of which goes to the device twice: for its start, and for the rest.
fn sweep(folder: &Path, sabotage: Sabotage) -> Sweep {
    let ensemble = Ensemble::new().grid("u1", 0.1, 0.5, 900);
    let mut sweep = Sweep::new(Model::open("lv-reversible").unwrap(), ensemble)
        .span(0.0, 1.0)
        .backend(Backend::Gpu)
        .precision(Precision::Df64)
        .batch(300)
        .save_interval(0.25)
        .out(folder)
        .resume()
        .no_report();
    sweep.request.sabotage = sabotage;
    sweep
}

fn rows(folder: &Path) -> [String; 3] {
    ["members.csv", "trajectories.csv", "histogram.csv"].map(|name| std::fs::read_to_string(folder.join(name)).unwrap())
}

#[test]
fn a_lost_device_or_a_failed_allocation_is_retried_and_changes_no_row() {
    let scratch = tempfile::tempdir().unwrap();
    let unbroken = scratch.path().join("unbroken");
    assert!(sweep(&unbroken, Sabotage::default()).run().unwrap().warnings.is_empty());
    for (name, sabotage) in [
        ("lost", Sabotage { lost: 3..5, ..Sabotage::default() }),
        ("small", Sabotage { capacity: Some(70), ..Sabotage::default() }),
    ] {
        let summary = sweep(&scratch.path().join(name), sabotage).run().unwrap();
        assert!(
            summary.passed() && summary.warnings.len() == 2 && summary.warnings[0].contains("fewer members at a time"),
            "{:?}",
            summary.warnings
        );
        assert!(rows(&unbroken) == rows(&scratch.path().join(name)));
    }
}

#[test]
fn under_step_control_too_a_lost_device_changes_no_row() {
    let scratch = tempfile::tempdir().unwrap();
    let [unbroken, broken] = ["unbroken", "broken"].map(|name| scratch.path().join(name));
    assert!(sweep(&unbroken, Sabotage::default()).rtol(1e-9).run().unwrap().warnings.is_empty());
    assert_eq!(
        sweep(&broken, Sabotage { lost: 1..3, ..Sabotage::default() }).rtol(1e-9).run().unwrap().warnings.len(),
        2
    );
    assert!(rows(&unbroken) == rows(&broken));
}

#[test]
fn a_device_that_stays_lost_gives_an_error_and_a_folder_that_resumes() {
    let scratch = tempfile::tempdir().unwrap();
    let [unbroken, broken] = ["unbroken", "broken"].map(|name| scratch.path().join(name));
    let error = sweep(&broken, Sabotage { lost: 3..usize::MAX, ..Sabotage::default() }).run().unwrap_err();
    assert!(
        error.kind() == ErrorKind::Run
            && error.to_string().contains("4 times in a row")
            && error.to_string().contains("--resume"),
        "{error}"
    );
    assert!(!broken.join("summary.json").exists() && !broken.join("members.csv").exists());
    let mut resumed = Vec::new();
    sweep(&broken, Sabotage::default()).run_with(|member| resumed.push(member.index())).unwrap();
    assert_eq!(resumed, (300..900).collect::<Vec<_>>());
    sweep(&unbroken, Sabotage::default()).run().unwrap();
    assert!(rows(&unbroken) == rows(&broken));
}

#[test]
fn each_retry_of_a_small_run_is_smaller() {
    let sweep = |watchdog| {
        let ensemble = Ensemble::new().grid("u1", 0.1, 0.5, 40);
        let mut sweep =
            Sweep::new(Model::open("lv-reversible").unwrap(), ensemble).span(0.0, 3.0).backend(Backend::Gpu);
        sweep.request.sabotage.watchdog = watchdog;
        let mut states = Vec::new();
        (sweep.run_with(|member| states.push(member.state().to_vec())).unwrap().warnings.len(), states)
    };
    // The first dispatch has 2,560 member-steps, and the retries 640 and 160.
    assert_eq!(sweep(Some(200)), (2, sweep(None).1));
}

#[test]
fn two_integrators_on_one_device_deliver_in_order_even_if_it_is_lost() {
    let scratch = tempfile::tempdir().unwrap();
    let warnings_of = |name: &str, batch: usize, lost| {
        let mut sweep = sweep(&scratch.path().join(name), Sabotage { lost, ..Sabotage::default() })
            .dt(0.125)
            .batch(batch)
            .checkpoint_every(std::time::Duration::ZERO);
        sweep.ensemble = Ensemble::new().grid("u1", 0.1, 0.5, 21_000);
        sweep.run().unwrap().warnings.len()
    };
    let usual_warnings = warnings_of("whole", 21_000, 0..0);
    assert_eq!(warnings_of("overlapped", 4096, 0..0), usual_warnings);
    assert!(warnings_of("broken", 4096, 5..6) > usual_warnings);
    for name in ["overlapped", "broken"] {
        assert!(rows(&scratch.path().join(name)) == rows(&scratch.path().join("whole")), "{name}");
    }
}
