//! Measured series, tables of doses, and outputs.

use crate::common::*;

const DEGREE_DAYS: &str = r#"
[state]
sum = 0
[parameters]
base = 5
[forcing.temperature]
file = "weather.csv"
[equations]
sum = "max(0, temperature - base)"
[outputs]
temperature = "temperature"
"#;

fn weather() -> Vec<f64> {
    let mut random = Random(7);
    let on_day = |day: u32| 10.0 - 10.0 * (f64::from(day) / 58.0).cos() + 8.0 * random.unit();
    (0..=365).map(on_day).map(|temperature| (10.0 * temperature).round() / 10.0).collect()
}

fn with_weather() -> Scratch {
    let scratch = Scratch::with_model(DEGREE_DAYS);
    let rows: String =
        weather().iter().enumerate().map(|(day, temperature)| format!("{day},{temperature}\n")).collect();
    scratch.write("weather.csv", format!("day,temperature\n{rows}"));
    scratch
}

/// The area of each day's trapezium or triangle above the base.
fn degree_days(base: f64) -> f64 {
    let of_day = |ends: &[f64]| {
        let [low, high] = [ends[0].min(ends[1]) - base, ends[0].max(ends[1]) - base];
        if low >= 0.0 {
            (low + high) / 2.0
        } else if high > 0.0 {
            high * high / (high - low) / 2.0
        } else {
            0.0
        }
    };
    weather().windows(2).map(of_day).sum()
}

#[test]
fn degree_days_from_a_daily_series_are_within_ten_tolerances() {
    let scratch = with_weather();
    let other_ways =
        ["--rtol 1e-9 --method rosenbrock", "--dt 0.73", "--dt 5 --method kahan"].map(|way| format!("{way} {CPU}"));
    for flags in DOUBLE.map(|backend| format!("--rtol 1e-9 {backend}")).into_iter().chain(other_ways) {
        let Swept { members, err, .. } = scratch.sweep(&format!("m.toml --grid base=0:20:21 --t-end 365 {flags}"));
        assert!(!err.contains("warning"), "{flags}: {err}");
        let rows = members.numbers("base").into_iter().zip(members.numbers("sum_final"));
        assert!(largest(rows.map(|(base, sum)| sum / degree_days(base) - 1.0)) < 1e-8, "{flags}");
    }
}

#[test]
fn outputs_are_columns_of_trajectories_and_traces() {
    let (scratch, weather) = (with_weather(), weather());
    let members = scratch.sweep(&format!("m.toml --t-end 10 --rtol 1e-9 --save-at 2.5,7 {CPU}")).members;
    assert_near(members.number("temperature_final"), weather[10], 1e-14);
    let saved = scratch.table("out/trajectories.csv").numbers("temperature");
    assert_near(saved[0], (weather[2] + weather[3]) / 2.0, 1e-14);
    assert_near(saved[1], weather[7], 1e-14);
    scratch.write("m.toml", DEGREE_DAYS.replace("[outputs]", "[outputs]\nweeks = \"sum/7\""));
    assert_says(
        &scratch.ok(&format!("sweep m.toml --grid base=0:3:4 --t-end 10 {CPU} --out run")).out,
        &["weeks_final"],
    );
    assert!(
        scratch.path("run/final-map-weeks.svg").exists() && !scratch.path("run/final-map-temperature.svg").exists()
    );
    let trace = Table::parse(&scratch.ok("trace m.toml --t-end 3 --dt 1").out);
    assert!(largest(trace.numbers("temperature").iter().zip(&weather).map(|(found, given)| found - given)) < 1e-13);
}

/// A model with doses that are not in order, and two to a time. Returns it with the amount that is left at t = 100.
fn dose_table(doses: u32) -> (String, f64) {
    let mut random = Random(3);
    let times: Vec<f64> =
        (0..doses / 2).map(|_| (1e5 * random.unit()).round() / 1e3).flat_map(|time| [time, time]).collect();
    let amounts: Vec<f64> = times.iter().map(|_| (100.0 * random.unit()).round()).collect();
    let left = times.iter().zip(&amounts).map(|(time, amount)| amount * (0.05 * (time - 100.0)).exp()).sum();
    let event =
        format!("name = \"dose\"\nat = {times:?}\nvalues = {{ amount = {amounts:?} }}\nset = {{ x = \"x + amount\" }}");
    (format!("[state]\nx = 0\n[equations]\nx = \"-0.05*x\"\n[[events]]\n{event}\n"), left)
}

#[test]
fn a_dose_table_is_within_ten_tolerances() {
    for (doses, backends) in [(6, &DOUBLE[..]), (200, &DOUBLE), (100_000, &[CPU])] {
        let (model, left) = dose_table(doses);
        let scratch = Scratch::with_model(&model);
        for backend in backends {
            let members = scratch.sweep(&format!("m.toml --t-end 100 --rtol 1e-10 {backend}")).members;
            assert_eq!(members.number("dose_count"), f64::from(doses));
            assert_near(members.number("x_final") / left, 1.0, 1e-9);
        }
    }
    Scratch::with_model(&dose_table(100_002).0).refuses("sweep m.toml", &["100000", "listed times"]);
}

#[test]
fn faults_in_a_series_name_their_row() {
    let scratch = Scratch::with_model(DEGREE_DAYS);
    for (rows, words) in [
        ("0,1\n1,\n2,3\n", ["row 3", "temperature"]),
        ("0,1\n1,NA\n2,3\n", ["row 3", "temperature"]),
        ("0,1\n2,2\n1,3\n", ["row 4", "Sort"]),
        ("0,1\n2,2\n2,3\n", ["row 4", "repeated"]),
        ("0,1\n1.5,2\n", ["row 3", "ends here at t = 1.5"]),
        ("0.5,1\n3,2\n", ["row 2", "begins here at t = 0.5"]),
        ("2024-01-01,1\n2024-01-02,2\n", ["row 2", "day"]),
        ("", ["no rows", "Add a row"]),
    ] {
        scratch.write("weather.csv", format!("day,temperature\n{rows}"));
        scratch.refuses("sweep m.toml --t-end 2", &[&["weather.csv"][..], &words].concat());
    }
    scratch.write("weather.csv", "day,temp\n0,1\n2,2\n");
    scratch.refuses("sweep m.toml --t-end 2", &["no column is named `temperature`", "key `column`"]);
    std::fs::remove_file(scratch.path("weather.csv")).unwrap();
    scratch.refuses("sweep m.toml --t-end 2", &["weather.csv"]);

    for (keys, words) in [
        ("times = [0, 2]\nvalues = [1]", "1 number for 2 times"),
        ("times = [2, 0]\nvalues = [1, 1]", "Sort"),
        ("times = [0, 2]\nvalues = [1, 1]\nrepeat = 1", "`repeat`"),
        ("times = [0, 2]\nvalues = [1, 1]\ninterpolation = \"cubic\"", "linear"),
    ] {
        Scratch::with_model(&DEGREE_DAYS.replace("file = \"weather.csv\"", keys))
            .refuses("sweep m.toml", &["m.toml", words]);
    }
}

#[test]
fn a_series_is_read_as_people_save_it_and_from_beside_its_model() {
    let scratch = Scratch::new();
    std::fs::create_dir(scratch.path("study")).unwrap();
    scratch.write("study/m.toml", DEGREE_DAYS);
    for file in [
        "\u{feff}day;temperature;remark\r\n0;6,5;dry\r\n2;8,5;\r\n",
        "# station 7\nday\ttemperature\n0\t6.5\n\n2\t8.5\n",
        ",day,temperature\n0,0,6.5\n1,2,8.5\n",
    ] {
        scratch.write("study/weather.csv", file);
        assert_near(scratch.sweep(&format!("study/m.toml --t-end 2 {CPU}")).members.number("sum_final"), 5.0, 1e-12);
    }
}

#[test]
fn a_folder_holds_its_series_and_refuses_to_go_on_with_another() {
    let scratch = with_weather();
    let sweep = format!("sweep m.toml --grid base=0:20:6 --t-end 365 --rtol 1e-9 --no-report {CPU}");
    scratch.ok(&format!("{sweep} --out whole"));
    scratch.ok(&format!("{sweep} --shard 0/2 --out a"));
    scratch.ok(&format!("{sweep} --shard 1/2 --out b"));
    scratch.write("weather.csv", scratch.read("weather.csv").replace("\n365,", "\n365,1"));
    scratch.ok(&format!("{sweep} --shard 1/2 --out other"));
    scratch.refuses("merge a other --out mixed", &["other numbers"]);
    scratch.refuses(&format!("{sweep} --out whole --resume"), &["other numbers"]);

    std::fs::remove_file(scratch.path("weather.csv")).unwrap();
    scratch.ok("merge a b --out merged");
    scratch.assert_same("merged", "whole");
    assert_eq!(scratch.table("merged/forcing.csv").numbers("value"), weather());
    scratch.ok("report merged");
    driftgrid::Results::load(scratch.path("merged")).unwrap();
}

#[test]
fn the_example_of_an_infusion_in_the_weather_runs() {
    let model = repository("examples/vineyard/vineyard.toml");
    let flags = "--grid start=100:200:3 --rtol 1e-9";
    let Swept { members, err, .. } = Scratch::new().sweep(&format!("'{}' {flags} {CPU}", model.display()));
    assert!(!err.contains("warning"), "{err}");
    // The infusion runs at 0.5 for 14 days, and what it gives decays at the rate 0.1.
    for (start, left) in members.numbers("start").into_iter().zip(members.numbers("insecticide_final")) {
        assert_near(left / (5.0 * (1.4f64.exp() - 1.0) * (0.1 * (start - 364.0)).exp()), 1.0, 1e-7);
    }
}
