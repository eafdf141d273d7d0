//! What the result files hold.

use crate::common::*;

/// A sweep of 4 * 3 * 2 = 24 members.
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
    assert_eq!(members.texts("a")[6], "-1.5");
    assert_eq!(members.texts("c")[0], "-0.5");
}

/// Asserts that the statistics in a summary are those of the 24 members' values.
fn assert_statistics_of(values: &[f64], statistics: &serde_json::Value) {
    let mut sorted = values.to_vec();
    sorted.sort_by(f64::total_cmp);
    let expected = [
        ("min", sorted[0]),
        ("median", (sorted[11] + sorted[12]) / 2.0),
        ("mean", sorted.iter().sum::<f64>() / 24.0),
        // The rank of the 99th percentile is 0.99 * 23 = 22.77.
        ("p99", 0.23 * sorted[22] + 0.77 * sorted[23]),
        ("max", sorted[23]),
    ];
    for (key, value) in expected {
        assert_near(statistics[key].as_f64().unwrap() / value, 1.0, 1e-13);
    }
    let worst_member = statistics["worst_member"].as_u64().unwrap();
    assert_eq!(values[worst_member as usize], sorted[23]);
}

/// Asserts that rows of histogram.csv belong to this invariant and metric, and count the 24 members' values.
fn assert_histogram_of(values: &[f64], bins: &[Vec<String>], invariant: &str, metric: &str) {
    let mut total = 0;
    for bin in bins {
        let [bin_invariant, bin_metric, lo, hi, count] = &bin[..] else { panic!("{bin:?} is no bin") };
        assert_eq!(bin_invariant, invariant);
        assert_eq!(bin_metric, metric);
        let edges = lo.parse::<f64>().unwrap()..hi.parse::<f64>().unwrap();
        let count: usize = count.parse().unwrap();
        assert_eq!(values.iter().filter(|value| edges.contains(*value)).count(), count);
        total += count;
    }
    assert_eq!(total, 24);
}

#[test]
fn statistics_and_histograms_are_those_of_the_rows() {
    let scratch = Scratch::new();
    let Swept { members, summary, .. } = scratch.sweep(&format!("{SWEEP} --bins 7"));
    let histogram = scratch.table("out/histogram.csv");
    assert_eq!(histogram.header.join(","), "invariant,metric,bin_lo,bin_hi,count");
    // Each of the six histograms has a bin of zeros besides the seven that were asked for.
    assert_eq!(histogram.rows.len(), 6 * 8);
    let mut histograms = histogram.rows.chunks(8);
    for invariant in ["H1", "H2"] {
        for metric in ["final", "max", "l2"] {
            let drifts = members.numbers(&format!("{invariant}_drift_{metric}"));
            let sizes: Vec<f64> = drifts.iter().map(|drift| drift.abs()).collect();
            assert_statistics_of(&sizes, &summary["invariants"][invariant][metric]);
            assert_histogram_of(&sizes, histograms.next().unwrap(), invariant, metric);
        }
    }
}

#[test]
fn members_csv_can_be_given_back_and_the_summarys_command_repeats_the_run() {
    let scratch = Scratch::new();
    let first = scratch.sweep(&format!("{SWEEP} --observe range --set u3=0.4"));
    scratch.shell(&format!("{} --out again", first.summary["command"].as_str().unwrap())).exits(0);
    scratch.assert_same("out", "again");
    let second = scratch.sweep(
        "lv-bihamiltonian --members again/members.csv --t-end 2 --dt 0.05 --observe range --backend cpu --audit 0",
    );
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
    assert_eq!(swept.members.numbers("x_init"), [1.0, 1.0, 3.0, 3.0]);
    assert_eq!(swept.members.numbers("alpha"), [1.0, 2.0, 1.0, 2.0]);
    assert_says(&swept.err, &["`site` is no state or parameter"]);
    assert!(!swept.err.contains("nearest"));
}

#[test]
fn a_row_that_sums_up_a_table_is_warned_of() {
    let scratch = Scratch::new();
    scratch.write("summed.csv", "site,x\na,1\nb,2\nTotal,3\n");
    let swept = scratch.sweep("predator-prey --members summed.csv --t-end 0");
    assert_says(&swept.err, &["row 4: `Total` runs as a member"]);
}

#[test]
fn a_table_can_come_through_a_pipe() {
    let script = "printf 'x\\n1\\n2\\n3\\n' | driftgrid sweep predator-prey --members - --t-end 1 --json";
    assert_eq!(Scratch::new().shell(script).exits(0).json()["members"], 3);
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
    let with_byte_order_mark = format!("\u{feff}{model}").into_bytes();
    let with_carriage_returns = model.replace('\n', "\r").into_bytes();
    let windows_1252 = model.chars().map(|c| c as u8).collect();
    let scratch = Scratch::new();
    for bytes in [with_byte_order_mark, with_carriage_returns, utf16, windows_1252] {
        scratch.write("m.toml", bytes);
        // Each of the four steps multiplies the state by (1 - dt/2) / (1 + dt/2) = 0.6.
        assert_near(scratch.sweep("m.toml --method kahan").members.number("é_final"), 0.6f64.powi(4), 1e-15);
    }
}
