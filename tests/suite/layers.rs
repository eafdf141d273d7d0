//! Rules that the source must keep: the folders of `src` depend one way, and messages mark the settings that they name.

use crate::common::*;
use std::path::{Path, PathBuf};

/// Each folder may use only the folders before it.
const FOLDERS: [&str; 17] = [
    "base", "tape", "model", "table", "ensemble", "method", "problem", "kernel", "backend", "analysis", "settings",
    "results", "store", "report", "sweep", "binding", "cli",
];

/// The Rust files at or below a path.
fn sources(path: &Path) -> Vec<PathBuf> {
    match std::fs::read_dir(path) {
        Ok(entries) => entries.flat_map(|entry| sources(&entry.unwrap().path())).collect(),
        Err(_) if path.extension().is_some_and(|extension| extension == "rs") => vec![path.to_owned()],
        Err(_) => Vec::new(),
    }
}

/// The lines of a file, without its comments and its unit tests.
fn code_lines(source: &str) -> impl Iterator<Item = &str> {
    source.lines().take_while(|line| !line.starts_with("mod tests {")).filter(|line| !line.trim().starts_with("//"))
}

fn first_name(text: &str) -> String {
    text.trim().chars().take_while(|&c| c.is_alphanumeric() || c == '_').collect()
}

/// The first name of the path that the text starts with, or of each path in the braces that it starts with.
fn first_names(text: &str) -> Vec<String> {
    let mut names = vec![first_name(text)];
    let mut open_braces = 0;
    for (position, c) in text.char_indices() {
        match c {
            '{' => open_braces += 1,
            '}' => open_braces -= 1,
            _ => {}
        }
        if open_braces == 0 {
            break;
        }
        if open_braces == 1 && matches!(c, '{' | ',') {
            names.push(first_name(&text[position + 1..]));
        }
    }
    names.retain(|name| !name.is_empty());
    names
}

/// What the code names from the crate's root, which is `depth` modules up.
fn named_from_root(source: &str, depth: usize) -> Vec<String> {
    let code = code_lines(source).collect::<String>().replace(&"super::".repeat(depth), "crate::");
    code.split("crate::").skip(1).flat_map(first_names).collect()
}

#[test]
fn paths_from_the_root_are_found_in_every_form() {
    let source = "use crate::{a::{x, y}, B,\n c::z};\n// crate::no\nfn f() { crate::d::g(); super::super::e::h(); super::i() }\nmod tests {\ncrate::no";
    assert_eq!(named_from_root(source, 2), ["a", "B", "c", "d", "e"]);
}

#[test]
fn each_folder_uses_only_those_before_it() {
    let root = repository("src");
    for file in sources(&root).into_iter().filter(|file| !file.ends_with("tests.rs")) {
        let parts: Vec<&str> = file.strip_prefix(&root).unwrap().iter().map(|part| part.to_str().unwrap()).collect();
        if ["lib.rs", "main.rs", "fuzzing.rs"].contains(&parts[0]) {
            continue;
        }
        let rank = FOLDERS
            .iter()
            .position(|&folder| folder == parts[0])
            .unwrap_or_else(|| panic!("{file:?} is in no known folder"));
        let depth = parts.len() - usize::from(file.ends_with("mod.rs"));
        for name in named_from_root(&std::fs::read_to_string(&file).unwrap(), depth) {
            assert!(FOLDERS[..=rank].contains(&name.as_str()), "{file:?} uses crate::{name}");
        }
    }
}

#[test]
fn the_reference_takes_no_arithmetic_from_the_kernels() {
    let files = sources(&repository("src/backend/reference"));
    assert!(files.len() > 2);
    for file in files {
        let names = named_from_root(&std::fs::read_to_string(&file).unwrap(), 3);
        assert!(!names.iter().any(|name| name == "kernel" || name == "tape"), "{file:?} uses {names:?}");
    }
}

#[test]
fn the_librarys_messages_mark_the_settings_that_they_name() {
    let help = Scratch::new().ok("sweep --help").out;
    let flags: Vec<&str> = help.split_whitespace().filter(|word| word.starts_with("--")).collect();
    // These write for the command line alone, or define the marks.
    let exempt = ["cli", "report", "settings/table.rs", "base/flags.rs"].map(|path| repository("src").join(path));
    for file in sources(&repository("src")) {
        if file.ends_with("tests.rs") || exempt.iter().any(|path| file.starts_with(path)) {
            continue;
        }
        for line in code_lines(&std::fs::read_to_string(&file).unwrap()).filter(|line| !line.contains("marked!")) {
            let mut words = line.split(|c: char| !c.is_alphanumeric() && c != '-');
            assert!(!words.any(|word| flags.contains(&word)), "{file:?} needs a constant of base/flags.rs in: {line}");
        }
    }
}
