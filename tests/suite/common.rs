//! Runs the real binary in a scratch folder, and reads what it writes.

use serde_json::Value;
use std::{
    fs,
    path::{Path, PathBuf},
    process::Command,
};

pub const REFERENCE: &str = "--backend reference";
pub const CPU: &str = "--backend cpu";
pub const F64: &str = "--backend gpu --precision f64";
pub const DF64: &str = "--backend gpu --precision df64";
pub const F32: &str = "--backend gpu --precision f32";
pub const DOUBLE: [&str; 4] = [REFERENCE, CPU, F64, DF64];
pub const EVERY: [&str; 5] = [REFERENCE, CPU, F64, DF64, F32];

pub fn repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

#[track_caller]
pub fn assert_near(found: f64, expected: f64, tolerance: f64) {
    assert!((found - expected).abs() <= tolerance, "found {found:e}, expected {expected:e} within {tolerance:e}");
}

#[track_caller]
pub fn assert_says(text: &str, parts: &[&str]) {
    for part in parts {
        assert!(text.contains(part), "`{part}` is not in:\n{text}");
    }
}

#[derive(Debug, Clone, PartialEq)]
pub struct Table {
    pub header: Vec<String>,
    pub rows: Vec<Vec<String>>,
}

impl Table {
    pub fn parse(text: &str) -> Self {
        let mut reader = csv::Reader::from_reader(text.as_bytes());
        let header = reader.headers().unwrap().iter().map(str::to_owned).collect();
        Self { header, rows: reader.records().map(|row| row.unwrap().iter().map(str::to_owned).collect()).collect() }
    }

    #[track_caller]
    pub fn texts(&self, name: &str) -> Vec<&str> {
        let column = self
            .header
            .iter()
            .position(|known| known == name)
            .unwrap_or_else(|| panic!("no {name} in {:?}", self.header));
        self.rows.iter().map(|row| row[column].as_str()).collect()
    }

    /// An empty cell is NaN.
    #[track_caller]
    pub fn numbers(&self, name: &str) -> Vec<f64> {
        self.texts(name)
            .into_iter()
            .map(|cell| if cell.is_empty() { f64::NAN } else { cell.parse().unwrap() })
            .collect()
    }

    /// The column's value in the first row.
    #[track_caller]
    pub fn number(&self, name: &str) -> f64 {
        self.numbers(name)[0]
    }
}

/// The largest absolute value. It is NaN if any is, or if there are none.
pub fn largest(values: impl IntoIterator<Item = f64>) -> f64 {
    values.into_iter().map(f64::abs).max_by(f64::total_cmp).unwrap_or(f64::NAN)
}

pub struct Ran {
    pub code: Option<i32>,
    pub out: String,
    pub err: String,
}

impl Ran {
    pub fn of(command: &mut Command) -> Self {
        let output = command.output().unwrap();
        let ran = Self {
            code: output.status.code(),
            out: String::from_utf8(output.stdout).unwrap(),
            err: String::from_utf8(output.stderr).unwrap(),
        };
        assert!(!ran.err.contains("panicked"), "{}", ran.err);
        ran
    }

    #[track_caller]
    pub fn exits(self, code: i32) -> Self {
        assert_eq!(self.code, Some(code), "{}\n{}", self.out, self.err);
        self
    }

    pub fn json(&self) -> Value {
        serde_json::from_str(&self.out).unwrap()
    }
}

pub struct Swept {
    pub members: Table,
    pub summary: Value,
    /// Without the line that announces the members.
    pub err: String,
}

pub struct Scratch(tempfile::TempDir);

impl Scratch {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    /// With this model as m.toml.
    pub fn with_model(model: &str) -> Self {
        let scratch = Self::new();
        scratch.write("m.toml", model);
        scratch
    }

    /// With the models of tests/data/faults.
    pub fn with_faults() -> Self {
        let scratch = Self::new();
        for entry in fs::read_dir(repository("tests/data/faults")).unwrap().map(Result::unwrap) {
            fs::copy(entry.path(), scratch.0.path().join(entry.file_name())).unwrap();
        }
        scratch
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), contents).unwrap();
    }

    #[track_caller]
    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    pub fn table(&self, name: &str) -> Table {
        Table::parse(&self.read(name))
    }

    pub fn json(&self, name: &str) -> Value {
        serde_json::from_str(&self.read(name)).unwrap()
    }

    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(assert_cmd::cargo::cargo_bin!("driftgrid"));
        command.args(shlex::split(arguments).unwrap()).current_dir(self.0.path());
        command
    }

    pub fn run(&self, arguments: &str) -> Ran {
        Ran::of(&mut self.command(arguments))
    }

    /// Runs a shell script with `driftgrid` on the path.
    pub fn shell(&self, script: &str) -> Ran {
        let folder = assert_cmd::cargo::cargo_bin!("driftgrid").parent().unwrap();
        let path = format!("{}:{}", folder.display(), std::env::var("PATH").unwrap());
        Ran::of(
            Command::new("bash")
                .args(["-euo", "pipefail", "-c", script])
                .env("PATH", path)
                .env("HOME", self.0.path())
                .current_dir(self.0.path()),
        )
    }

    #[track_caller]
    pub fn ok(&self, arguments: &str) -> Ran {
        self.run(arguments).exits(0)
    }

    /// Expects bad input, with these words in the message.
    #[track_caller]
    pub fn refuses(&self, arguments: &str, parts: &[&str]) {
        assert_says(&self.run(arguments).exits(2).err, parts);
    }

    /// Sweeps into the folder `out`. The back end must do the work itself: a kernel that left every
    /// member to the reference would otherwise pass for a right one.
    #[track_caller]
    pub fn sweep(&self, arguments: &str) -> Swept {
        let swept = self.sweep_with_help(arguments);
        assert_eq!(swept.summary["on_reference"], 0, "{arguments}");
        swept
    }

    /// Whether this back end is df64 on an adapter that flushes subnormals, as SwiftShader does.
    pub fn flushes(&self, backend: &str) -> bool {
        backend == DF64 && self.ok("devices").out.contains("all digits from 3e-24")
    }

    /// Like `sweep`, for numbers so small that a device which flushes subnormals leaves them to the reference.
    #[track_caller]
    pub fn sweep_tiny(&self, arguments: &str) -> Swept {
        let swept = self.sweep_with_help(arguments);
        assert!(
            swept.summary["on_reference"] == 0 || swept.summary["setup"]["placement"]["flushes"] == true,
            "{arguments}"
        );
        swept
    }

    /// Runs `check`, which must pass on members that the kernel integrated itself.
    #[track_caller]
    pub fn check(&self, arguments: &str) -> Value {
        let found = self.ok(&format!("check {arguments} --json")).json();
        assert!(
            found["members"].as_u64() > Some(0) && found["disagreeing"] == 0 && found["carried"] == 0,
            "{arguments}: {found}"
        );
        found
    }

    /// Sweeps into the folder `out`, where the reference may have to take members over.
    #[track_caller]
    pub fn sweep_with_help(&self, arguments: &str) -> Swept {
        let ran = self.ok(&format!("sweep {arguments} --out out --force --no-report --json"));
        // A retry would hide a fault in a shader.
        assert!(!ran.err.contains("the GPU failed"), "{}", ran.err);
        let err = ran.err.split_inclusive('\n').filter(|line| !line.starts_with("note: sweeping")).collect();
        Swept { members: self.table("out/members.csv"), summary: ran.json(), err }
    }

    /// Asserts that two result folders hold the same CSV files and statistics.
    #[track_caller]
    pub fn assert_same(&self, a: &str, b: &str) {
        for name in ["members.csv", "histogram.csv", "trajectories.csv", "events.csv"] {
            let [ours, theirs] = [a, b].map(|folder| fs::read(self.path(folder).join(name)).ok());
            assert!(ours.is_some() || name != "histogram.csv", "{a} holds no result");
            assert!(ours == theirs, "{name} differs between {a} and {b}");
        }
        let [ours, theirs] = [a, b].map(|folder| self.json(&format!("{folder}/summary.json")));
        for key in ["members", "status", "invariants", "budget"] {
            assert_eq!(ours[key], theirs[key]);
        }
    }
}

/// A repeatable stream of numbers in [0, 1), by SplitMix64.
pub struct Random(pub u64);

impl Random {
    pub fn unit(&mut self) -> f64 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let z = (self.0 ^ (self.0 >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        ((z ^ (z >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb) >> 11) as f64 / (1u64 << 53) as f64
    }
}
