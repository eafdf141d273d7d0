//! `--shard` and `merge`.

use crate::common::*;

fn run_shards(scratch: &Scratch, sweep: &str, count: usize) -> String {
    let run = |index: usize| {
        scratch.ok(&format!("sweep {sweep} --shard {index}/{count} --out s{index} --force --no-report"));
        format!("s{index} ")
    };
    (0..count).rev().map(run).collect()
}

#[test]
fn shards_merge_to_the_bytes_of_a_single_run() {
    let scratch = Scratch::new();
    scratch.write("five.csv", "\"site\nname\",x,y\na,1,2\nb,2,1\nc,0,1\nd,30,0.01\ne,3,3\n");
    for ensemble in [
        "--grid x=0:20:23 --grid y=0.1:2:5 --save-interval 1 --backend cpu",
        "--sample lhs --count 100 --range x=1:3 --range alpha=0.5:2 --seed 3 --max-drift 1e-9 --backend cpu",
        "--sample sobol --count 70000 --range x=1:3 --no-members --backend cpu",
        "--members five.csv --backend gpu --precision df64",
    ] {
        let sweep = format!("predator-prey {ensemble} --t-end 2 --dt 0.5");
        scratch.ok(&format!("sweep {sweep} --out single --force"));
        for count in [1, 3, 7] {
            scratch.ok(&format!("merge {} --out merged --force", run_shards(&scratch, &sweep, count)));
            scratch.assert_same("single", "merged");
            assert!(scratch.read("single/drift-map-H.svg") == scratch.read("merged/drift-map-H.svg"));
        }
    }
}

#[test]
fn a_merge_keeps_every_warning_and_counts_members_anew() {
    let scratch = Scratch::new();
    scratch.write("2024.csv", "site,x\na,0\nb,1.5\nc,0\nd,0\n");
    let sweep = "predator-prey --members 2024.csv --t-end 1 --backend cpu";
    let single = scratch.sweep(sweep).summary;
    assert_says(&single["warnings"].to_string(), &["2024.csv: the column `site`", "3 members had no value for H"]);
    let merged = scratch.ok(&format!("merge {} --out merged --json", run_shards(&scratch, sweep, 2))).json();
    assert_eq!(merged["warnings"], single["warnings"]);
}

#[test]
fn a_merge_refuses_wrong_shards_by_name() {
    let scratch = Scratch::new();
    let sweep = "predator-prey --grid x=1:2:9 --t-end 1 --backend cpu";
    run_shards(&scratch, sweep, 3);
    for (name, flags) in [
        ("whole", ""),
        ("foreign", "--shard 2/3 --dt 0.5"),
        ("quarter", "--shard 2/4"),
        ("again", "--shard 1/3"),
        ("cut", "--shard 2/3"),
    ] {
        scratch.ok(&format!("sweep {sweep} {flags} --out {name} --no-report"));
    }
    scratch.write("stopped/unfinished/checkpoint.json", "");
    scratch.write("cut/members.csv", &scratch.read("cut/members.csv")[..200]);
    for (shards, parts) in [
        ("s0 s2", &["missing", "1/3"][..]),
        ("s0 s1 again s2", &["1/3 is repeated", "again"]),
        ("s0 s1 stopped", &["stopped is unfinished"]),
        ("s0 s1 foreign", &["foreign belongs to another sweep", "span"]),
        ("s0 s1 quarter", &["quarter", "4 shards"]),
        ("s0 s1 whole", &["whole is no shard"]),
        ("s0 s1 nowhere", &["nowhere is no result folder"]),
        ("s0 s1 cut", &["cut/members.csv has changed"]),
    ] {
        scratch.refuses(&format!("merge {shards} --out merged"), parts);
        assert!(!scratch.path("merged/summary.json").exists());
    }
    scratch.refuses("merge s0 s1 s2 --out s1 --force", &["is the shard s1"]);
}

#[test]
fn slurms_array_variables_name_the_shard() {
    let scratch = Scratch::new();
    let run = |values: [u32; 5]| {
        let variables = ["ID", "MIN", "MAX", "STEP", "COUNT"]
            .into_iter()
            .zip(values)
            .map(|(name, value)| (format!("SLURM_ARRAY_TASK_{name}"), value.to_string()));
        Ran::of(scratch.command("sweep sir --grid S=0:1:9 --t-end 1 --shard slurm --json").envs(variables))
    };
    for values in [[1, 0, 2, 1, 3], [2, 1, 3, 1, 3], [15, 10, 20, 5, 3]] {
        assert_eq!(run(values).exits(0).json()["setup"]["shard"], serde_json::json!({ "index": 1, "count": 3 }));
    }
    assert_says(&run([1, 0, 7, 1, 3]).exits(2).err, &["without gaps"]);
    assert_says(
        &Ran::of(scratch.command("sweep sir --shard slurm").env_remove("SLURM_ARRAY_TASK_ID")).exits(2).err,
        &["--array"],
    );
}
