//! A result folder is whole or marked unfinished, and nothing else in it is ever touched.

use crate::common::*;
use std::fs;

const SWEEP: &str = "sweep predator-prey --t-end 1 --backend cpu --out run";

#[test]
fn an_earlier_result_is_replaced_only_by_force_and_other_files_never() {
    let scratch = Scratch::new();
    scratch.ok(&format!("{SWEEP} --grid x=1:2:3 --save-interval 0.5"));
    scratch.write("run/notes.txt", "mine");
    scratch.write("run/mine.png", "mine");
    scratch.refuses(SWEEP, &["earlier result", "--force"]);
    assert_eq!(scratch.table("run/members.csv").rows.len(), 3);
    scratch.ok(&format!("{SWEEP} --force --no-report"));
    let mut names: Vec<_> =
        fs::read_dir(scratch.path("run")).unwrap().map(|entry| entry.unwrap().file_name()).collect();
    names.sort();
    assert_eq!(
        names,
        [".driftgrid.lock", "histogram.csv", "members.csv", "mine.png", "notes.txt", "summary.json", "tally.json"]
    );
}

#[test]
fn a_users_file_with_the_name_of_a_result_is_refused_even_with_force() {
    for name in ["members.csv", "summary.json", "report.html", "unfinished/thesis.tex"] {
        let scratch = Scratch::new();
        scratch.write(&format!("run/{name}"), "mine");
        let file_name = name.trim_start_matches("unfinished/");
        scratch.refuses(&format!("{SWEEP} --force"), &[file_name]);
        assert_eq!(scratch.read(&format!("run/{name}")), "mine");
    }
}

#[test]
fn a_summary_cannot_direct_force_at_other_files() {
    let scratch = Scratch::new();
    scratch.ok(SWEEP);
    scratch.write("thesis.tex", "mine");
    let misleading = scratch.read("run/summary.json").replace("\"files\": [", "\"files\": [\"../thesis.tex\",");
    scratch.write("run/summary.json", misleading);
    scratch.ok(&format!("{SWEEP} --force"));
    assert_eq!(scratch.read("thesis.tex"), "mine");
}

#[test]
fn a_write_that_fails_leaves_the_earlier_result_and_can_be_resumed() {
    let scratch = Scratch::new();
    scratch.ok(SWEEP);
    let earlier = scratch.read("run/members.csv");
    let large = format!("{SWEEP} --grid x=1:2:30000 --batch 1000 --checkpoint-every 0 --force --no-report");
    // A limit on the size of files stands in for a disk that fills up.
    let ran = scratch.shell(&format!("trap '' XFSZ; ulimit -f 2500; driftgrid {large}")).exits(1);
    assert_says(&ran.err, &["cannot write", "Free some space", "--resume"]);
    assert_eq!(scratch.read("run/members.csv"), earlier);
    assert_eq!(scratch.json("run/summary.json")["members"], 1);

    // The run goes on from its checkpoint, and not from the first member.
    assert!(!scratch.ok(&format!("{large} --resume")).err.contains("member 0"));
    scratch.ok(&large.replace("--out run", "--out unbroken"));
    scratch.assert_same("run", "unbroken");
}

#[test]
fn what_cannot_be_written_is_refused_before_the_computing() {
    let scratch = Scratch::new();
    scratch.write("file", "");
    let endless = "sweep lorenz --grid x=1:2:1000000 --grid y=1:2:1000000 --backend cpu";
    let below_a_file = scratch.run(&format!("{endless} --out file/run")).exits(1);
    assert_says(&below_a_file.err, &["cannot write file/run"]);
    let too_large = scratch.run(&format!("{endless} --out run --save-interval 0.01")).exits(1);
    assert_says(&too_large.err, &["trajectories.csv will have", "PB", "free"]);
}

#[test]
fn a_move_of_finished_files_that_was_cut_short_is_completed() {
    let scratch = Scratch::new();
    scratch.ok(SWEEP);
    fs::create_dir(scratch.path("run/unfinished")).unwrap();
    for name in ["summary.json", "tally.json"] {
        fs::rename(scratch.path(&format!("run/{name}")), scratch.path(&format!("run/unfinished/{name}"))).unwrap();
    }
    scratch.refuses("report run", &["unfinished"]);
    assert_says(&scratch.ok(&format!("{SWEEP} --resume")).err, &["already finished"]);
    assert!(scratch.path("run/tally.json").exists());
    assert!(!scratch.path("run/unfinished").exists());
}

#[test]
fn a_resume_runs_again_where_a_finished_file_is_cut_short() {
    let scratch = Scratch::new();
    let sweep = format!("{SWEEP} --grid x=1:2:9 --save-interval 0.5 --shard 0/1 --resume");
    scratch.ok(&sweep);
    for name in ["run/members.csv", "run/trajectories.csv", "run/tally.json"] {
        let whole = scratch.read(name);
        scratch.write(name, &whole[..100]);
        assert_says(&scratch.ok(&sweep).err, &["runs again"]);
        assert_eq!(scratch.read(name), whole);
    }
    scratch.ok("merge run --out merged");

    // A file that has grown holds the user's work, and is not written again.
    scratch.write("run/members.csv", scratch.read("run/members.csv") + "a row of mine");
    scratch.refuses(&sweep, &["members.csv has changed", "--force"]);
}

#[test]
fn force_replaces_a_result_whose_summary_is_damaged() {
    let scratch = Scratch::new();
    for (length, flags) in [(0, "--force"), (300, "--force --resume")] {
        scratch.ok(&format!("{SWEEP} --grid x=1:2:3 --save-interval 0.5 --force"));
        scratch.write("run/summary.json", &scratch.read("run/summary.json")[..length]);
        scratch.refuses(SWEEP, &["--force"]);
        scratch.refuses(&format!("{SWEEP} --resume"), &["summary.json is damaged", "--force"]);

        // The report does not name this picture, so the picture is the user's.
        scratch.write("run/drift-map-mine.png", "mine");
        scratch.refuses(&format!("{SWEEP} {flags}"), &["drift-map-mine.png"]);
        fs::remove_file(scratch.path("run/drift-map-mine.png")).unwrap();
        scratch.ok(&format!("{SWEEP} {flags}"));
        assert_eq!(scratch.json("run/summary.json")["members"], 1);
        assert!(!scratch.path("run/trajectories.csv").exists());
        assert!(!scratch.path("run/drift-map-H.png").exists());
    }
}
