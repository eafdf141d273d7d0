//! What released versions stored must open in every later one. `tests/data/README.md` says how the
//! folders were made; they are never made again.

use crate::common::*;

const SWEEP: &str = "sweep model.toml --members starts.csv --sample sobol --count 2 --range alpha=1:2 --seed 1 --grid y=1,2 \
    --t-end 2000 --dt 0.1 --save-interval 1000 --observe range,period --no-report --verify 2 --resume";

fn format_1() -> Scratch {
    let scratch = Scratch::new();
    scratch.shell(&format!("cp -R '{}/.' . && chmod -R u+w .", repository("tests/data/format-1").display())).exits(0);
    scratch
}

#[test]
fn shards_of_format_1_merge_and_are_drawn() {
    let scratch = format_1();
    scratch.ok("merge shard-0 shard-1 --out merged");
    scratch.assert_same("merged", "finished");
    assert_says(&scratch.ok("report finished").out, &["report.html", "drift-map-H.svg", "drift-over-time-H.png"]);
    assert_says(&scratch.ok(&format!("{SWEEP} {CPU} --out finished")).err, &["already finished"]);
}

#[test]
fn checkpoints_of_format_1_resume() {
    for (folder, backend) in [("stopped-cpu", CPU), ("stopped-df64", DF64)] {
        let scratch = format_1();
        let stored = scratch.json(&format!("{folder}/unfinished/checkpoint.json"));
        assert!(stored["next_member"].as_u64() > Some(0) && stored["unfinished"]["step"].as_u64() > Some(0));
        assert_says(&scratch.ok(&format!("{SWEEP} {backend} --out {folder}")).err, &["resuming"]);
        for file in ["members.csv", "trajectories.csv"] {
            let (found, expected) =
                (scratch.table(&format!("{folder}/{file}")), scratch.table(&format!("finished/{file}")));
            assert_eq!((&found.header, found.rows.len()), (&expected.header, expected.rows.len()));
            for (found, expected) in
                found.rows.concat().iter().zip(expected.rows.concat()).filter(|(found, expected)| *found != expected)
            {
                // A later version, or another device, may round differently over 20,000 steps.
                assert_near(found.parse().unwrap(), expected.parse().unwrap(), 1e-6);
            }
        }
    }
}

#[test]
fn a_later_format_or_a_damaged_file_is_refused() {
    let scratch = format_1();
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
