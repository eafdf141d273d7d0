//! What released versions stored must open in every later one. `tests/data/README.md` says how the
//! folders were made; they are never made again.

use crate::common::*;

const SWEEP: &str = "sweep model.toml --members starts.csv --sample sobol --count 2 --range alpha=1:2 --seed 1 --grid y=1,2 \
    --t-end 2000 --dt 0.1 --save-interval 1000 --observe range,period --no-report --verify 2 --resume";

/// Every second member proves stiff on the way.
const CONTROLLED_SWEEP: &str = "sweep model.toml --grid x=2,3,4 --grid rate=0.1,1e5 --t-end 1000 --rtol 1e-10 \
    --save-at 1,700,1000 --observe range --no-report --verify 2 --resume";

/// Its records hold the indicator of local error.
const AUDITED_SWEEP: &str = "sweep model.toml --grid x=1.5:4:20 --t-end 3000 --dt 0.02 --save-interval 1500 \
    --no-report --verify 0 --audit 4 --resume";

/// With events at given times, which it records.
const TANGENT_SWEEP: &str = "sweep model.toml --grid x=1.5:2.5:6 --t-end 2000 --dt 0.02 \
    --save-interval 1000 --transient 1960 --observe regime --peaks x --sensitivity alpha \
    --no-report --verify 0 --audit 2 --resume";

/// With an event on a condition.
const DENSITY_SWEEP: &str = "sweep model.toml --grid x=1.5:9:6 --t-end 2000 --dt 0.02 \
    --save-interval 1000 --log-states --extinction 1e-30 --until-steady 1e-9 \
    --no-report --verify 0 --audit 2 --resume";

/// The sweep that each format's folders come from.
const SWEEPS: [(&str, &str); 5] = [
    ("1", SWEEP),
    ("2", CONTROLLED_SWEEP),
    ("3", AUDITED_SWEEP),
    ("3-tangents", TANGENT_SWEEP),
    ("3-densities", DENSITY_SWEEP),
];

fn stored(format: &str) -> Scratch {
    copy_of(&format!("format-{format}"))
}

fn copy_of(folder: &str) -> Scratch {
    let (scratch, samples) = (Scratch::new(), repository(&format!("tests/data/{folder}")));
    scratch.shell(&format!("cp -R '{}/.' . && chmod -R u+w .", samples.display())).exits(0);
    scratch
}

#[test]
fn stored_shards_merge_and_are_drawn() {
    for (format, sweep) in SWEEPS {
        let scratch = stored(format);
        assert_eq!(scratch.json("finished/summary.json")["format"].to_string(), format[..1]);
        scratch.ok("merge shard-0 shard-1 --out merged");
        scratch.assert_same("merged", "finished");
        assert_says(&scratch.ok("report finished").out, &["report.html", "drift-map-H.svg", "drift-over-time-H.png"]);
        assert_says(&scratch.ok(&format!("{sweep} {CPU} --out finished")).err, &["already finished"]);
    }
}

/// Resumes the run in `folder`, which must end as the finished one did.
fn assert_resumes(scratch: &Scratch, sweep: &str, folder: &str) {
    let stored = scratch.json(&format!("{folder}/unfinished/checkpoint.json"));
    assert!(stored["next_member"].as_u64() > Some(0) && stored["unfinished"].is_object());
    assert_ends_as(scratch, sweep, folder, "finished");
}

fn assert_ends_as(scratch: &Scratch, sweep: &str, folder: &str, finished: &str) {
    assert_says(&scratch.ok(&format!("{sweep} --out {folder}")).err, &["resuming"]);
    // The stored stiff members are themselves off by 6e-5, as their mild twins show.
    let tolerance = if sweep.starts_with(CONTROLLED_SWEEP) { 1e-4 } else { 1e-6 };
    for file in ["members.csv", "trajectories.csv", "events.csv"]
        .into_iter()
        .filter(|file| scratch.path(finished).join(file).exists())
    {
        let [found, expected] = [folder, finished].map(|folder| scratch.table(&format!("{folder}/{file}")));
        assert_eq!((&found.header, found.rows.len()), (&expected.header, expected.rows.len()));
        let cells = found.rows.concat().into_iter().zip(expected.rows.concat()).zip(found.header.iter().cycle());
        // A later version, or another device, may round differently over thousands of steps, or choose others.
        for ((found, expected), column) in cells.filter(|((found, expected), _)| found != expected) {
            if !["steps", "rejected"].contains(&column.as_str()) {
                assert_near(found.parse().unwrap(), expected.parse().unwrap(), tolerance);
            }
        }
    }
}

#[test]
fn stored_checkpoints_resume() {
    for (format, sweep) in SWEEPS {
        for (folder, backend) in [("stopped-cpu", CPU), ("stopped-df64", DF64)] {
            assert_resumes(&stored(format), &format!("{sweep} {backend}"), folder);
        }
    }
}

#[test]
fn checkpoints_within_a_later_pass_of_a_drift_budget_resume() {
    let equal = "--t-end 2000 --steps 8000 --max-drift 1e-6 --save-interval 500";
    let controlled = "--t-end 100000 --rtol 1e-7 --max-drift 2e-6 --save-interval 25000";
    for (name, model, flags) in
        [("equal", "model", equal), ("cut", "events", equal), ("controlled", "model", controlled)]
    {
        let scratch = copy_of("retries");
        let stored = scratch.json(&format!("{name}/stopped/unfinished/checkpoint.json"));
        assert!(stored["unfinished"]["halvings"].as_u64() >= Some(2));
        let sweep = format!("sweep {model}.toml --grid x=2:40:6 {flags} {CPU} --no-report --audit 0 --resume");
        assert_ends_as(&scratch, &sweep, &format!("{name}/stopped"), &format!("{name}/finished"));
    }
}

/// The sample of equal steps within a later pass, after `change` to its batch, and the sweep that resumes it.
fn changed_retry(change: impl FnOnce(&mut serde_json::Value)) -> (Scratch, String) {
    let (scratch, path) = (copy_of("retries"), "equal/stopped/unfinished/checkpoint.json");
    let mut stored = scratch.json(path);
    change(&mut stored["unfinished"]);
    scratch.write(path, stored.to_string());
    let flags = "--t-end 2000 --steps 8000 --max-drift 1e-6 --save-interval 500 --no-report --audit 0 --resume";
    (scratch, format!("sweep model.toml --grid x=2:40:6 {flags} {CPU}"))
}

#[test]
fn a_later_pass_without_earlier_results_as_in_format_1_resumes_twice() {
    let (scratch, sweep) = changed_retry(|batch| drop(batch.as_object_mut().unwrap().remove("best_passes")));
    let path = "equal/stopped/unfinished/checkpoint.json";
    let before = scratch.read(path);
    let mut first =
        scratch.command(&format!("{sweep} --out equal/stopped --checkpoint-every 0 --quiet")).spawn().unwrap();
    while scratch.read(path) == before {
        assert!(first.try_wait().unwrap().is_none());
    }
    first.kill().unwrap();
    first.wait().unwrap();
    assert_ends_as(&scratch, &sweep, "equal/stopped", "equal/finished");
}

#[test]
fn a_batch_whose_members_are_out_of_step_is_refused() {
    let (scratch, sweep) = changed_retry(|batch| batch["step"] = 100.into());
    assert_says(&scratch.run(&format!("{sweep} --out equal/stopped")).exits(1).err, &["checkpoint.json is damaged"]);
}

#[test]
fn a_drift_budget_of_format_1_resumes_with_equal_steps() {
    let (scratch, sweep) = (stored("1"), "sweep model.toml --grid x=2:40:8 --max-drift 1e-8 --backend cpu --no-report");
    assert_says(&scratch.ok(sweep).err, &["chose step control"]);
    assert_says(&scratch.ok(&format!("{sweep} --out budget --resume")).err, &["resuming"]);
    let members = scratch.table("budget/members.csv");
    assert!(members.rows.len() == 8 && !members.header.contains(&"rejected".to_owned()));
    assert!(members.numbers("H_drift_max").iter().all(|&drift| drift <= 1e-8));
}

#[test]
fn a_later_format_or_a_damaged_file_is_refused() {
    let scratch = stored("1");
    scratch.write(
        "finished/summary.json",
        scratch.read("finished/summary.json").replace("\"format\": 1", "\"format\": 99"),
    );
    scratch.refuses("report finished", &["format 99", "Upgrade"]);
    scratch.write("shard-0/tally.json", &scratch.read("shard-0/tally.json")[..500]);
    scratch.refuses("report shard-0", &["tally.json is damaged"]);
    scratch.write("stopped-cpu/unfinished/members.csv", "");
    assert_says(
        &scratch.run(&format!("{SWEEP} {CPU} --out stopped-cpu")).exits(1).err,
        &["members.csv is damaged or cut short"],
    );
}
