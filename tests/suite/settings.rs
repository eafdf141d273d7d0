//! What is made from the table of settings: the command in the summary, and what a resume compares.

use crate::common::*;
use driftgrid::{Backend, Ensemble, ErrorKind, Model, Monitor, Sweep};
use serde_json::json;

const SWEEP: &str = "sweep predator-prey --grid x=1.5:4:20 --t-end 10 --backend cpu --no-report";

fn command_of(scratch: &Scratch, folder: &str) -> String {
    scratch.json(&format!("{folder}/summary.json"))["command"].as_str().unwrap().to_owned()
}

#[test]
fn the_summarys_command_gives_the_same_files() {
    let scratch = Scratch::new();
    let flags = "--bins 7 --verify 3 --audit 2 --monitor-every 5 --observe range --transient 1 --save-at 1,2";
    scratch.ok(&format!("{SWEEP} {flags} --out first"));
    scratch.shell(&format!("{} --out again --no-report", command_of(&scratch, "first"))).exits(0);
    scratch.assert_same("first", "again");
    let [first, again] = ["first", "again"].map(|folder| scratch.json(&format!("{folder}/summary.json")));
    assert_eq!((&again["bins"], &again["verify"]["members"]), (&json!(7), &json!(3)));
    for key in ["verify", "accuracy", "command", "files", "bytes"] {
        assert_eq!(first[key], again[key], "{key}");
    }
}

#[test]
fn what_was_asked_is_stored_apart_from_what_was_chosen() {
    let scratch = Scratch::new();
    scratch.ok("sweep robertson --backend cpu --threads 1 --bins 9 --out run --no-report");
    let setup = &scratch.json("run/summary.json")["setup"];
    assert_eq!(setup["asked"], json!({ "backend": "cpu", "bins": 9 }));
    assert!(setup["control"]["rtol"].is_number());
}

#[test]
fn a_resume_runs_no_pilot_whether_or_not_the_folder_says_what_was_asked() {
    for flags in
        ["robertson", "predator-prey --grid x=1.5:4:8 --t-end 20 --max-drift 1e-6", "deep-dip.toml --t-end 400"]
    {
        let scratch = Scratch::with_faults();
        let sweep = format!("sweep {flags} --backend cpu");
        let first = scratch.ok(&format!("{sweep} --out run --no-report")).err;
        assert!(first.contains("pilot") || first.contains("so this runs"), "{first}");
        let summarys_own = command_of(&scratch, "run").replace("driftgrid ", "");
        for is_of_first_release in [false, true] {
            if is_of_first_release {
                let mut summary = scratch.json("run/summary.json");
                summary["setup"].as_object_mut().unwrap().remove("asked").unwrap();
                scratch.write("run/summary.json", summary.to_string());
            }
            for resumed in [&sweep, &summarys_own] {
                let said = scratch.ok(&format!("{resumed} --out run --resume --threads 1 --batch 3")).err;
                assert_eq!(said, "note: the run in run is already finished\n", "{resumed}");
            }
        }
    }
}

#[test]
fn a_finished_run_warns_of_each_setting_that_a_resume_cannot_apply() {
    let scratch = Scratch::new();
    let sweep = format!("{SWEEP} --out run --resume --quiet");
    scratch.ok(&format!("{sweep} --verify 2 --audit 3 --bins 5"));
    let summary = scratch.read("run/summary.json");
    assert_eq!(scratch.ok(&format!("{sweep} --verify 2 --audit 3 --bins 5")).err, "");
    let said = scratch.ok(&format!("{sweep} --verify 8 --audit 50 --bins 6")).err;
    assert_says(&said, &["warning:", "without --verify 8 and --audit 50 and --bins 6", "--force and without --resume"]);
    assert_eq!(scratch.ok(&sweep).err, "", "a setting that is left out is no request");

    let ensemble = Ensemble::new().grid("x", 1.5, 4.0, 20);
    let sweep = Sweep::new(Model::open("predator-prey").unwrap(), ensemble).t_end(10.0).backend(Backend::Cpu);
    let returned = sweep.no_report().out(scratch.path("run")).resume().verify(8).run().unwrap();
    assert_eq!(returned.warning_kinds(), [driftgrid::WarningKind::SettingNotMet]);
    assert_eq!(scratch.read("run/summary.json"), summary);
}

/// Cancels the sweep at its first member, which leaves a folder with some members finished.
fn cancelled(sweep: &Sweep) -> driftgrid::Error {
    let monitor = Monitor::default();
    sweep.run_monitored(&monitor, |_| monitor.cancel()).unwrap_err()
}

#[test]
fn a_cancelled_run_resumes_and_says_that_new_checks_miss_the_finished_members() {
    let scratch = Scratch::new();
    let ensemble = Ensemble::new().grid("x", 1.5, 4.0, 2000);
    let sweep = Sweep::new(Model::open("predator-prey").unwrap(), ensemble).t_end(10.0).backend(Backend::Cpu).batch(10);
    let error = cancelled(&sweep.no_report().out(scratch.path("run")));
    assert!(error.kind() == ErrorKind::Run && error.to_string().contains("interrupted"), "{error}");

    let resume = SWEEP.replace(":20", ":2000") + " --out run --resume --verify 8 --audit 50 --bins 6";
    let said = scratch.ok(&resume).err;
    assert_says(
        &said,
        &["resuming", "began without --verify 8 and --audit 50, so that holds only from member", "--force"],
    );
    let summary = scratch.json("run/summary.json");
    assert_eq!((&summary["members"], &summary["bins"]), (&json!(2000), &json!(6)));
}

#[test]
fn a_tolerance_beyond_the_precision_is_refused_before_any_pilot() {
    let ran = Scratch::new().run("sweep robertson --rtol 1e-9 --precision f32").exits(2);
    assert_eq!(ran.err, "error: --rtol 1e-9 is beyond the reach of f32. Allow at least 1e-6, or use df64\n");
}

#[test]
fn a_transient_alone_is_no_event_that_can_stop_a_member() {
    let scratch = Scratch::new();
    let can_stop =
        |flags: &str| scratch.ok(&format!("{SWEEP} {flags} --json")).json()["status"].get("stopped").is_some();
    assert!(!can_stop("--transient 1") && can_stop("--until-steady 1e-9"));
}

#[test]
fn an_error_names_its_setting() {
    let sweep = || Sweep::new(Model::open("lorenz").unwrap(), Ensemble::new());
    for (bad, setting) in [
        (sweep().bins(0), "bins"),
        (sweep().max_steps(5), "max_steps"),
        (sweep().resume(), "resume"),
        (sweep().rtol(5.0), "rtol"),
        (sweep().t_end(f64::NAN), "t_end"),
    ] {
        assert_eq!(bad.run().unwrap_err().setting().as_deref(), Some(setting));
    }
    let error = Model::open("no --dt 1.toml").unwrap_err();
    assert!(error.setting().is_none() && error.to_string().contains("no --dt 1.toml"), "{error}");
}
