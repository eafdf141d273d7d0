//! The library's results in memory, and its monitor. `python/tests` compares the arrays with the command's files.

use crate::common::*;
use driftgrid::{
    Backend, Column, Decimal, Ensemble, ErrorKind, Family, Model, Monitor, Note, Regime, Results, Sweep, Tuning,
    WarningKind,
};
use std::sync::{Arc, OnceLock};

fn logistic() -> Model {
    Model::lotka_volterra(&[1.0], &[-1.0]).unwrap()
}

#[test]
fn an_ensemble_keeps_its_table_when_it_is_serialised() {
    let in_memory = Ensemble::new().column("x", [0.1, 2.0]).labels("site", ["1".to_owned(), "b".to_owned()]);
    for ensemble in [Ensemble::new().table("starts.csv").encoding("gbk").decimal(Decimal::Comma), in_memory] {
        let json = serde_json::to_string(&ensemble).unwrap();
        assert_eq!(serde_json::from_str::<Ensemble>(&json).unwrap(), ensemble);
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
        panic!("x1_final is no column of numbers")
    };
    assert_near(finals[1], exact(0.1, 2.0), 1e-10);
    let saved = arrays.trajectories.unwrap();
    assert_eq!(saved.times, [0.0, 1.0]);
    assert_eq!(saved.values.len(), 4);
    assert_near(saved.values[1], exact(0.5, 1.0), 1e-10);
}

#[test]
fn a_monitor_cancels_a_run_or_its_audit() {
    let lorenz =
        |members: u64| Sweep::new(Model::open("lorenz").unwrap(), Ensemble::new().grid("rho", 20.0, 30.0, members));
    let endless = lorenz(1 << 20).t_end(1e6).rtol(1e-9);
    let audited = lorenz(32).dt(0.01).audit(32);
    // The integration itself is the task without a name.
    for (sweep, task) in [(endless, ""), (audited, "audit")] {
        // The listener cancels the monitor that it belongs to, as soon as the task reports progress.
        let shared = Arc::new(OnceLock::<Monitor>::new());
        let for_listener = shared.clone();
        let monitor = Monitor::new(move |note| {
            if matches!(note, Note::Progress(named, _) if named == task) {
                for_listener.get().unwrap().cancel();
            }
        });
        let error = sweep.backend(Backend::Cpu).collect(shared.get_or_init(|| monitor)).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Run);
        assert_eq!(error.to_string(), "interrupted");
    }
}

/// The word in each row of a column of members.csv.
fn words<'a>(results: &'a Results, name: &str) -> Vec<&'a str> {
    match results.arrays.members.iter().find(|(known, _)| known == name) {
        Some((_, Column::Words(words, rows))) => rows.iter().map(|&row| words[row as usize].as_str()).collect(),
        _ => panic!("{name} is no column of words"),
    }
}

#[test]
fn labels_are_guarded_in_the_file_and_come_back_as_they_were_given() {
    let labels_and_cells = [
        ("+N", "'+N"),
        ("'+N", "''+N"),
        ("'tis", "'tis"),
        ("-3", "-3"),
        ("a;=b;c", "a;'=b;'c"),
        ("a;'=b", "a;''=b"),
        ("a;'b", "a;'b"),
        ("=a\t@b, \"c\"", "'=a\t'@b, \"c\""),
        ("a\rb", "a\rb"),
    ];
    let labels = labels_and_cells.map(|(label, _)| label);
    let cells = labels_and_cells.map(|(_, cell)| cell);
    let names_and_headers = [("+P", "'+P"), ("'+P", "''+P"), ("site;=1", "site;'=1"), ("'site", "'site")];
    let mut ensemble = Ensemble::new().column("x1", labels.map(|_| 0.5));
    for (name, _) in names_and_headers {
        ensemble = ensemble.labels(name, labels.map(str::to_owned));
    }

    let scratch = Scratch::new();
    let sweep = || Sweep::new(logistic(), ensemble.clone()).t_end(1.0).backend(Backend::Cpu);
    let from_memory = sweep().collect(&Monitor::default()).unwrap();
    let through_folder = sweep().out(scratch.path("run")).collect(&Monitor::default()).unwrap();
    let loaded = Results::load(scratch.path("run")).unwrap();
    let file = scratch.table("run/members.csv");
    for (name, header) in names_and_headers {
        assert_eq!(file.texts(header), cells);
        for results in [&from_memory, &through_folder, &loaded] {
            assert_eq!(words(results, name), labels);
        }
    }
}

#[test]
fn a_folder_of_the_first_format_loads_with_its_labels() {
    let results = Results::load(repository("tests/data/format-1/finished")).unwrap();
    let mut sites = words(&results, "site");
    sites.dedup();
    assert_eq!(sites, ["north", "south"]);
}

/// The solution of x' = x^2 blows up at t = 1 / x(0), so both members that start at 2 fail. The table has an unknown column.
const BLOWING_UP: &str = "m.toml --members starts.csv --t-end 1 --rtol 1e-8 --backend cpu --no-report";

fn with_members_that_blow_up() -> Scratch {
    let scratch = Scratch::with_model("state.x = 1\nequations.x = 'x^2'");
    scratch.write("starts.csv", "site,x\na,0.5\nb,2\nc,0.25\nd,2\n");
    scratch
}

#[test]
fn warnings_keep_their_kinds_in_a_folder_and_in_a_merge() {
    let scratch = with_members_that_blow_up();
    let expected = [WarningKind::Guessed, WarningKind::Failed];
    let model = Model::parse(&scratch.read("m.toml")).unwrap();
    let sweep = Sweep::new(model, Ensemble::new().table(scratch.path("starts.csv")));
    let summary = sweep.t_end(1.0).rtol(1e-8).backend(Backend::Cpu).run().unwrap();
    assert_eq!(summary.warning_kinds(), expected, "{:?}", summary.warnings);
    assert_says(&summary.warnings[1], &["2 members failed"]);

    for shard in 0..2 {
        scratch.ok(&format!("sweep {BLOWING_UP} --shard {shard}/2 --out shard-{shard}"));
    }
    scratch.ok("merge shard-0 shard-1 --out merged --no-report");
    for folder in ["shard-0", "merged"] {
        assert_eq!(Results::load(scratch.path(folder)).unwrap().summary().warning_kinds(), expected);
    }
    assert_eq!(scratch.json("merged/summary.json")["warning_kinds"], serde_json::json!(["guessed", "failed"]));
}

#[test]
fn warnings_of_earlier_and_later_releases_are_of_unknown_kind() {
    let scratch = with_members_that_blow_up();
    scratch.ok(&format!("sweep {BLOWING_UP} --shard 0/1 --out run"));
    let kinds = |folder: &str| Results::load(scratch.path(folder)).unwrap().summary().warning_kinds();
    let mut summary = scratch.json("run/summary.json");

    summary["warning_kinds"][1] = "not_yet_invented".into();
    scratch.write("run/summary.json", summary.to_string());
    assert_eq!(kinds("run"), [WarningKind::Guessed, WarningKind::Unknown]);

    summary.as_object_mut().unwrap().remove("warning_kinds");
    scratch.write("run/summary.json", summary.to_string());
    assert_eq!(kinds("run"), [WarningKind::Unknown, WarningKind::Unknown]);
    // A merge counts the failures again, and so knows the kind of that warning.
    scratch.ok("merge run --out merged --no-report");
    assert_eq!(kinds("merged"), [WarningKind::Unknown, WarningKind::Failed]);
}

#[test]
fn a_summary_counts_the_members_in_each_regime() {
    // Lorenz's system comes to rest at rho = 0.5 and at rho = 10, and is chaotic at rho = 28.
    let scratch = Scratch::new();
    scratch.ok("sweep lorenz --grid rho=0.5,10,28 --t-end 300 --transient 100 --rtol 1e-8 --observe regime --backend cpu --no-report --out run");
    let results = Results::load(scratch.path("run")).unwrap();
    let regimes = [Regime::Steady, Regime::Periodic, Regime::Undecided, Regime::Chaotic];
    assert_eq!(regimes.map(|regime| results.summary().members_in(regime)), [Some(2), Some(0), Some(0), Some(1)]);
}

#[test]
fn a_summary_counts_the_members_by_their_survivors() {
    // x decays if its rate is negative, and y stays as it is.
    let scratch = Scratch::with_model(
        "positive = true\nstate = {x = 1, y = 1}\nparameters.rate = 0\nequations = {x = 'rate*x', y = '0'}",
    );
    scratch.ok("sweep m.toml --grid rate=-2,-1,0 --t-end 20 --extinction 1e-3 --backend cpu --no-report --out run");
    let results = Results::load(scratch.path("run")).unwrap();
    let summary = results.summary();
    assert_eq!(summary.survivors, [0, 2, 1]);
    assert_eq!(summary.members_in(Regime::Steady), None);
    assert_eq!(summary.budget, None);
}

#[test]
fn a_summary_tells_how_the_members_kept_to_their_budget() {
    // The member at the origin never moves, and the next one meets the budget with shorter steps. For the last two, even
    // the eight halvings that are allowed leave a drift of more than 1e-9, which is far more than round-off.
    let scratch = Scratch::with_model(
        "state = {x = 1, y = 0}\nequations = {x = 'y', y = '-x^2'}\ninvariants.E = 'y^2/2 + x^3/3'",
    );
    let sweep = "sweep m.toml --grid x=0,0.2,1,2 --t-end 1 --steps 10 --method kahan --max-drift 1e-11 --backend cpu";
    scratch.run(&format!("{sweep} --no-report --out run")).exits(1);
    let results = Results::load(scratch.path("run")).unwrap();
    let budget = results.summary().budget.unwrap();
    assert_eq!(budget.max_drift, 1e-11);
    assert_eq!(budget.refined, 3);
    assert_eq!(budget.exceeded, 2);
    assert_eq!(budget.at_round_off, Some(0));
    assert_eq!(results.summary().warning_kinds(), [WarningKind::OverBudget]);
}
