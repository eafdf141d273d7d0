//! What the result files hold.

use crate::common::*;

const SWEEP: &str =
    "lv-bihamiltonian --grid a=-2:-0.5:4 --grid u1=0.01:1:3:log --grid u2=1,2 --t-end 2 --dt 0.05 --backend cpu";

#[test]
fn members_come_in_order_with_the_last_axis_fastest() {
    let members = Scratch::new().sweep(SWEEP).members;
    let columns = "member,a,c,u1_init,u2_init,u3_init,status,t_final,u1_final,u2_final,u3_final,\
        H1_init,H1_drift_final,H1_drift_max,H1_drift_l2,H2_init,H2_drift_final,H2_drift_max,H2_drift_l2";
    assert_eq!(members.header.join(","), columns);
    assert_eq!(members.numbers("member"), (0..24).map(f64::from).collect::<Vec<_>>());
    assert_eq!(members.texts("u2_init")[..4], ["1", "2", "1", "2"]);
    assert_eq!(members.texts("u1_init")[..6], ["0.01", "0.01", "0.1", "0.1", "1", "1"]);
    assert_eq!([members.texts("a")[6], members.texts("c")[0]], ["-1.5", "-0.5"]);
}

#[test]
fn statistics_and_histograms_are_those_of_the_rows() {
    let scratch = Scratch::new();
    let Swept { members, summary, .. } = scratch.sweep(&format!("{SWEEP} --bins 7"));
    let histogram = scratch.table("out/histogram.csv");
    assert_eq!(
        (histogram.header.join(","), histogram.rows.len()),
        ("invariant,metric,bin_lo,bin_hi,count".to_owned(), 6 * 8)
    );
    for (bins, (name, metric)) in histogram
        .rows
        .chunks(8)
        .zip(["H1", "H2"].into_iter().flat_map(|name| ["final", "max", "l2"].map(|metric| (name, metric))))
    {
        let values: Vec<f64> =
            members.numbers(&format!("{name}_drift_{metric}")).iter().map(|value| value.abs()).collect();
        let mut sorted = values.clone();
        sorted.sort_by(f64::total_cmp);
        let statistics = &summary["invariants"][name][metric];
        let expected = [
            ("min", sorted[0]),
            ("median", (sorted[11] + sorted[12]) / 2.0),
            ("mean", sorted.iter().sum::<f64>() / 24.0),
            ("p99", 0.23 * sorted[22] + 0.77 * sorted[23]),
            ("max", sorted[23]),
        ];
        expected
            .into_iter()
            .for_each(|(key, value)| assert_near(statistics[key].as_f64().unwrap() / value, 1.0, 1e-13));
        assert_eq!(values[statistics["worst_member"].as_u64().unwrap() as usize], sorted[23]);
        for bin in bins {
            let [lo, hi, count] = [2, 3, 4].map(|column| bin[column].parse::<f64>().unwrap());
            assert_eq!(
                (&bin[..2], values.iter().filter(|&&value| (lo..hi).contains(&value)).count() as f64),
                (&[name, metric].map(String::from)[..], count)
            );
        }
        assert_eq!(bins.iter().map(|bin| bin[4].parse::<u64>().unwrap()).sum::<u64>(), 24);
    }
}

#[test]
fn members_csv_can_be_given_back_and_the_summarys_command_repeats_the_run() {
    let scratch = Scratch::new();
    let first = scratch.sweep(&format!("{SWEEP} --observe range --set u3=0.4"));
    scratch.shell(&format!("{} --out again", first.summary["command"].as_str().unwrap())).exits(0);
    scratch.assert_same("out", "again");
    let second =
        scratch.sweep("lv-bihamiltonian --members again/members.csv --t-end 2 --dt 0.05 --observe range --backend cpu");
    assert_eq!(first.members, second.members);
    assert!(!second.err.contains("warning"), "{}", second.err);
}

#[test]
fn a_table_multiplies_with_axes_and_its_labels_stay_text() {
    let scratch = Scratch::new();
    scratch.write("starts.csv", "site,x,y,status\n=1+1,1,2,\"a,\"\"b\"\"\"\n-3,3,4,@x;=2\n");
    let swept = scratch.sweep("predator-prey --members starts.csv --grid alpha=1,2 --t-end 1");
    assert_eq!(swept.members.texts("site"), ["'=1+1", "'=1+1", "-3", "-3"]);
    assert_eq!(swept.members.texts("status_"), ["a,\"b\"", "a,\"b\"", "'@x;'=2", "'@x;'=2"]);
    assert_eq!(
        [swept.members.numbers("x_init"), swept.members.numbers("alpha")],
        [[1.0, 1.0, 3.0, 3.0], [1.0, 2.0, 1.0, 2.0]]
    );
    scratch.write("summed.csv", "site,x\na,1\nb,2\nTotal,3\n");
    assert_says(
        &scratch.sweep("predator-prey --members summed.csv --t-end 0").err,
        &["row 4: `Total` runs as a member"],
    );
    assert_says(&swept.err, &["`site` is no state or parameter"]);
    assert!(!swept.err.contains("nearest"));
    assert_eq!(
        scratch
            .shell("printf 'x\\n1\\n2\\n3\\n' | driftgrid sweep predator-prey --members - --t-end 1 --json")
            .exits(0)
            .json()["members"],
        3
    );
}

#[test]
fn without_rows_the_statistics_and_the_worst_members_remain() {
    let scratch = Scratch::new();
    let listed = scratch.sweep(SWEEP).summary;
    scratch.ok(&format!("sweep {SWEEP} --no-members --out bare"));
    assert!(!scratch.path("bare/members.csv").exists());
    assert_eq!(scratch.read("bare/histogram.csv"), scratch.read("out/histogram.csv"));
    assert_eq!(scratch.json("bare/summary.json")["invariants"], listed["invariants"]);
    assert_eq!(listed["invariants"]["H1"]["worst"][0]["member"], listed["invariants"]["H1"]["max"]["worst_member"]);
}

#[test]
fn member_indices_pass_32_bits() {
    let members = Scratch::new()
        .sweep("predator-prey --grid x=1:2:1000001 --grid y=1:2:1000001 --shard 499999999999/500000000000 --t-end 1")
        .members;
    assert_eq!(members.texts("member").last(), Some(&"1000002000000"));
    assert_eq!(members.texts("y_init"), ["1.999998", "1.999999", "2"]);
}

#[test]
fn model_files_open_in_any_encoding_and_with_any_line_end() {
    let model = "name = \"Räuber\"\n[state]\n\"é\" = 1\n[run]\nt_end = 2\ndt = \"1/2\"\n[equations]\n\"é\" = \"-é\"\n";
    let utf16: Vec<u8> =
        format!("\u{feff}{}", model.replace('\n', "\r\n")).encode_utf16().flat_map(u16::to_le_bytes).collect();
    let scratch = Scratch::new();
    for bytes in [
        format!("\u{feff}{model}").into_bytes(),
        model.replace('\n', "\r").into_bytes(),
        utf16,
        model.chars().map(|c| c as u8).collect(),
    ] {
        scratch.write("m.toml", bytes);
        assert_near(scratch.sweep("m.toml --method kahan").members.number("é_final"), 0.6f64.powi(4), 1e-15);
    }
}
