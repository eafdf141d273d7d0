//! The library's results in memory, and its monitor. `python/tests` holds them against the command's files.

use crate::common::*;
use driftgrid::{Backend, Column, Decimal, Ensemble, ErrorKind, Family, Model, Monitor, Note, Sweep, Tuning};
use std::sync::{Arc, OnceLock};

fn logistic() -> Model {
    Model::lotka_volterra(&[1.0], &[-1.0]).unwrap()
}

#[test]
fn an_ensemble_keeps_its_table_when_it_is_serialised() {
    let in_memory = Ensemble::new().column("x", [0.1, 2.0]).labels("site", ["1".to_owned(), "b".to_owned()]);
    for ensemble in [Ensemble::new().table("starts.csv").encoding("gbk").decimal(Decimal::Comma), in_memory] {
        assert_eq!(serde_json::from_str::<Ensemble>(&serde_json::to_string(&ensemble).unwrap()).unwrap(), ensemble);
    }
}

#[test]
fn members_from_memory_give_columns_and_trajectories() {
    let mut tuning = Tuning::default();
    tuning.family = Some(Family::Taylor);
    let sweep = Sweep::new(logistic(), Ensemble::new().column("x1", [0.5, 0.1])).tune(tuning).rtol(1e-11).t_end(2.0);
    let arrays = sweep.save_at([1.0, 0.0]).collect(&Monitor::default()).unwrap().arrays;
    let exact = |start: f64, t: f64| 1.0 / (1.0 + (1.0 / start - 1.0) * (-t).exp());
    let Some((_, Column::Numbers(finals))) = arrays.members.iter().find(|(name, _)| name == "x1_final") else {
        panic!()
    };
    assert_near(finals[1], exact(0.1, 2.0), 1e-10);
    let saved = arrays.trajectories.unwrap();
    assert_eq!((saved.times, saved.values.len()), (vec![0.0, 1.0], 4));
    assert_near(saved.values[1], exact(0.5, 1.0), 1e-10);
}

#[test]
fn a_monitor_cancels_a_run_or_its_audit() {
    let lorenz =
        |members: u64| Sweep::new(Model::open("lorenz").unwrap(), Ensemble::new().grid("rho", 20.0, 30.0, members));
    for (sweep, task) in [(lorenz(1 << 20).t_end(1e6).rtol(1e-9), ""), (lorenz(32).dt(0.01).audit(32), "audit")] {
        let shared = Arc::new(OnceLock::<Monitor>::new());
        let theirs = shared.clone();
        let monitor = Monitor::new(move |note| {
            if matches!(note, Note::Progress(named, _) if named == task) {
                theirs.get().unwrap().cancel();
            }
        });
        let error = sweep.backend(Backend::Cpu).collect(shared.get_or_init(|| monitor)).unwrap_err();
        assert_eq!((error.kind(), error.to_string().as_str()), (ErrorKind::Run, "interrupted"));
    }
}
