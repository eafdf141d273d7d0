//! The folders of `src` depend one way.

use crate::common::*;
use std::path::{Path, PathBuf};

/// Each may use only those before it.
const FOLDERS: [&str; 15] = [
    "base", "tape", "model", "table", "ensemble", "method", "problem", "kernel", "backend", "analysis", "results",
    "store", "report", "sweep", "cli",
];

fn sources(path: &Path) -> Vec<PathBuf> {
    match std::fs::read_dir(path) {
        Ok(entries) => entries.flat_map(|entry| sources(&entry.unwrap().path())).collect(),
        Err(_) => Vec::from_iter(path.extension().is_some_and(|extension| extension == "rs").then(|| path.to_owned())),
    }
}

/// What the code names from the crate's root, which is `depth` modules up. Comments and unit tests are left out.
fn named_from_root(source: &str, depth: usize) -> Vec<String> {
    let code = source
        .lines()
        .take_while(|line| !line.starts_with("mod tests {"))
        .filter(|line| !line.trim().starts_with("//"));
    let code = code.collect::<String>().replace(&"super::".repeat(depth), "crate::");
    let word = |text: &str| text.trim().chars().take_while(|&c| c.is_alphanumeric() || c == '_').collect::<String>();
    let mut names = Vec::new();
    for path in code.split("crate::").skip(1) {
        names.push(word(path));
        let mut open = 0;
        for (at, c) in path.char_indices() {
            open += i32::from(c == '{') - i32::from(c == '}');
            match (open, c) {
                (0, _) => break,
                (1, '{' | ',') => names.push(word(&path[at + 1..])),
                _ => {}
            }
        }
    }
    names.retain(|name| !name.is_empty());
    names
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
