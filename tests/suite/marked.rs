//! Runs model files whose comments say what is right. `tests/data/README.md` has the form of a case.

use crate::common::*;
use std::{fs, path::PathBuf};

struct Case {
    file: PathBuf,
    /// The flags, and then the comments that follow them.
    lines: Vec<String>,
}

fn cases(folder: &str) -> Vec<Case> {
    let mut cases = Vec::new();
    for entry in fs::read_dir(repository("tests/data").join(folder)).unwrap() {
        let file = entry.unwrap().path();
        for text in fs::read_to_string(&file).unwrap().split("# run: ").skip(1) {
            cases.push(Case { file: file.clone(), lines: text.lines().map(str::to_owned).collect() });
        }
    }
    assert!(cases.len() > 10);
    cases
}

fn holds(cell: &str, relation: &str, right: &str) -> bool {
    let (Ok(found), Ok(right)) = (cell.parse::<f64>(), right.parse::<f64>()) else {
        let cell = if cell.is_empty() { "-" } else { cell };
        return (cell == right) == (relation != "!=");
    };
    match relation {
        "=" => (found - right).abs() <= 1e-5 * right.abs(),
        "~" => (found - right).abs() <= 1e-2 * right.abs(),
        "<" => found < right,
        _ => panic!("no relation {relation}"),
    }
}

impl Case {
    fn says(&self, line: &str) -> bool {
        self.lines.iter().any(|own| own == line)
    }

    /// What is wrong with the case on this back end. In df64 a warning will always do.
    fn fault(&self, backend: &str) -> Option<String> {
        let backend = if self.lines[0].contains("--backend") { "" } else { backend };
        let arguments = format!("'{}' {} {backend}", self.file.display(), self.lines[0]);
        let Swept { members, err, .. } = Scratch::new().sweep_with_help(&arguments);
        let warns = err.contains("warning:");
        // A warning of the slow reference vouches for the result.
        let doubts = err.lines().any(|line| line.starts_with("warning:") && !line.contains("slow reference"));
        if doubts && (backend == DF64 || self.says("# a warning will do")) {
            return None;
        }
        for expected in self.lines.iter().filter_map(|line| line.strip_prefix("# right: ")) {
            let words: Vec<&str> = expected.split_whitespace().collect();
            let cells = members.texts(words[0]);
            if !cells.iter().zip(words[2..].iter().cycle()).all(|(cell, right)| holds(cell, words[1], right)) {
                return Some(format!("{arguments}: {expected}, but found {cells:?} {err}"));
            }
        }
        (warns && backend != DF64 && !self.says("# it may warn")).then(|| format!("{arguments}: {err}"))
    }
}

pub fn assert_right(folder: &str, backend: &str) {
    let faults: Vec<String> = cases(folder).iter().filter_map(|case| case.fault(backend)).collect();
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}
