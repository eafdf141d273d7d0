//! `--resume`, after signals and kills.

use crate::common::*;
use std::{
    process::{Child, Command, Stdio},
    thread::sleep,
    time::{Duration, Instant},
};

/// A model with an event that is recorded in every cycle, and one that stops each member at its own time.
const CYCLES: &str = "positive = true\nstate = { x = 2, y = 1 }\nequations = { x = 'x*(1 - y)', y = 'y*(x - 1)' }\n\
    [[events]]\nname = 'peak'\nwhen = 'y > 1'\nrecord = true\n[[events]]\nname = 'end'\nwhen = 't > 1e5*x'\nstop = true";

fn start(scratch: &Scratch, arguments: &str) -> Child {
    scratch.command(arguments).stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap()
}

fn wait_for(condition: impl Fn() -> bool) {
    let started = Instant::now();
    while !condition() {
        assert!(started.elapsed().as_secs() < 120, "it never happened");
        sleep(Duration::from_millis(2));
    }
}

/// Kills and resumes runs until `kills` have hit, and compares each finished run with an unbroken one.
fn survives_kills(sweep: &str, kills: u32, seed: u64) {
    let scratch = Scratch::new();
    let mut random = Random(seed);
    scratch.write("cycles.toml", CYCLES);
    let verify = if sweep.contains("--verify") { "" } else { "--verify 2" };
    let sweep = format!("sweep {sweep} --checkpoint-every 0 --resume {verify}");
    let started = Instant::now();
    scratch.ok(&format!("{sweep} --out unbroken"));
    let unbroken_time = started.elapsed();
    let mut hits = 0;
    for round in 0.. {
        // Each try lives a little longer on average, so that every round ends.
        for earlier_tries in 0.. {
            let mut child = start(&scratch, &format!("{sweep} --out run{round}"));
            let deadline =
                Instant::now() + unbroken_time.mul_f64(random.unit() * (0.5 + 0.05 * f64::from(earlier_tries)));
            wait_for(|| Instant::now() > deadline);
            child.kill().unwrap();
            let output = child.wait_with_output().unwrap();
            match output.status.code() {
                None => hits += 1,
                Some(0) => break,
                _ => panic!("{}", String::from_utf8_lossy(&output.stderr)),
            }
            if scratch.path(&format!("run{round}/summary.json")).exists() {
                scratch.assert_same("unbroken", &format!("run{round}"));
            }
        }
        scratch.assert_same("unbroken", &format!("run{round}"));
        if hits >= kills {
            return;
        }
    }
}

#[test]
fn fifty_kills_at_random_moments_change_nothing() {
    survives_kills(
        "lv-bihamiltonian --grid u1=0.5:9:40 --grid u2=1.4:2.4:50 --t-end 40 --dt 0.1 --batch 300 --save-interval 10 --observe range,period --backend cpu",
        50,
        1,
    );
}

#[test]
fn kills_within_a_batch_change_nothing_in_df64_or_in_one_long_trajectory() {
    survives_kills("lv-reversible --grid u1=0.1:0.5:512 --t-end 30 --precision df64 --no-report", 5, 2);
    survives_kills("lv-reversible --t-end 3000 --save-interval 10 --backend cpu --no-report", 5, 3);
}

#[test]
fn kills_under_step_control_change_nothing() {
    survives_kills(
        "robertson --grid fast=1:1e8:40:log --grid mix=1:1e4:50:log --t-end 1e5 --rtol 1e-10 --batch 300 --save-at 1,1e3 --observe range --backend cpu --no-report",
        10,
        4,
    );
    survives_kills(
        "lv-reversible --grid u1=0.1:0.5:64 --t-end 1e5 --rtol 1e-9 --save-interval 1e4 --precision df64 --no-report --verify 0",
        3,
        5,
    );
    survives_kills("lv-reversible --t-end 1e5 --rtol 1e-9 --save-interval 1 --backend cpu --no-report", 5, 6);
}

#[test]
fn kills_change_no_row_of_events() {
    survives_kills(
        "cycles.toml --grid x=2:3:200 --t-end 2000 --dt 0.1 --batch 70 --backend cpu --no-report --verify 0",
        5,
        7,
    );
    survives_kills(
        "cycles.toml --t-end 4e5 --rtol 1e-6 --save-interval 1e4 --backend cpu --no-report --verify 0",
        5,
        8,
    );
}

#[test]
fn a_signal_stops_within_a_batch_and_the_run_carries_on_from_there() {
    let scratch = Scratch::new();
    let sweep = "sweep lv-reversible --grid u1=0.1:0.5:64 --t-end 6000 --backend cpu --no-report";
    scratch.ok(&format!("{sweep} --out unbroken"));
    for signal in ["INT", "TERM"] {
        let sweep = format!("{sweep} --out {signal}");
        let checkpoint = format!("{signal}/unfinished/checkpoint.json");
        let child = start(&scratch, &format!("{sweep} --checkpoint-every 0"));
        wait_for(|| {
            std::fs::read_to_string(scratch.path(&checkpoint)).is_ok_and(|text| !text.contains("\"unfinished\":null"))
        });
        assert!(
            Command::new("sh").args(["-c", &format!("kill -s {signal} {}", child.id())]).status().unwrap().success()
        );
        let output = child.wait_with_output().unwrap();
        assert_says(&String::from_utf8_lossy(&output.stderr), &["interrupted", "--resume"]);
        assert!(output.status.code() == Some(1) && scratch.json(&checkpoint)["unfinished"]["step"].as_u64() > Some(0));

        scratch.refuses(&format!("report {signal}"), &["unfinished"]);
        scratch.refuses(&sweep, &["unfinished run", "--resume"]);
        for (change, part) in [
            ("--set u2=0.2", "ensemble"),
            ("--method sdc", "method is \"sdc"),
            ("--dt 0.02", "span"),
            ("--observe range", "--observe range"),
        ] {
            scratch.refuses(&format!("{sweep} --resume {change}"), &["cannot resume", part]);
        }
        scratch.refuses(
            &format!("{} --resume", sweep.replace("lv-reversible", "lv-bihamiltonian")),
            &["the model lv-bihamiltonian differs"],
        );
        scratch.ok(&format!("{sweep} --resume --threads 1 --batch 5"));
        scratch.assert_same("unbroken", signal);
    }
}

#[test]
fn two_runs_cannot_write_one_folder() {
    let scratch = Scratch::new();
    let sweep = "sweep lorenz --t-end 1e7 --dt 0.01 --backend cpu --out run";
    let mut first = start(&scratch, sweep);
    wait_for(|| scratch.path("run/unfinished/checkpoint.json").exists());
    let second_runs = ["--force", "--resume"].map(|flag| scratch.run(&format!("{sweep} {flag}")));
    first.kill().unwrap();
    first.wait().unwrap();
    for second in second_runs {
        assert_says(&second.exits(1).err, &["another driftgrid is writing"]);
    }
}
