//! Holds the kernel's files to the order that `mod.rs` states.

use std::{fs, path::Path};

/// A path of modules from the crate's root, which may go on into an item.
type ModulePath = Vec<String>;

/// The module of a file that is named as in the table, such as `methods/step`. The kernel's own `mod.rs` has an empty name.
fn module_of(name: &str) -> ModulePath {
    let parts = name.split('/').filter(|part| !part.is_empty());
    ["kernel"].into_iter().chain(parts).map(str::to_owned).collect()
}

/// The files in the table of `mod.rs`, with each folder after its last file, and the kernel itself last of all.
fn stated_order() -> Vec<ModulePath> {
    let rows = include_str!("mod.rs").lines().filter(|line| line.starts_with("//! |"));
    let mut order: Vec<ModulePath> = rows.flat_map(|row| row.split('`').skip(1).step_by(2)).map(module_of).collect();
    for file in order.clone() {
        let folder = file[..file.len() - 1].to_vec();
        if !order.contains(&folder) {
            let last_file = order.iter().rposition(|other| other.starts_with(&folder)).unwrap();
            order.insert(last_file + 1, folder);
        }
    }
    order
}

/// Every path in the code that starts with `crate` or `super`, with the braces of imports multiplied out.
fn paths_in(source: &str, own_module: &[String]) -> Vec<ModulePath> {
    let code: Vec<&str> = source.lines().filter(|line| !line.trim().starts_with("//")).collect();
    let code = code.join(" ");
    let mut paths = Vec::new();
    for first_word in ["crate::", "super::"] {
        for (at, _) in code.match_indices(first_word) {
            let continues_a_path = code[..at].ends_with("::");
            if !continues_a_path {
                read_tree(&code[at..], own_module.to_vec(), &mut paths);
            }
        }
    }
    paths
}

/// Adds the paths of the tree at the start of `text`, each after `prefix`. Returns the text that follows the tree.
fn read_tree<'a>(text: &'a str, mut prefix: ModulePath, paths: &mut Vec<ModulePath>) -> &'a str {
    let text = text.trim_start();
    if let Some(mut rest) = text.strip_prefix('{') {
        while !rest.starts_with('}') {
            rest = read_tree(rest, prefix.clone(), paths);
            // This skips a `*` or an `as`, up to the next branch.
            rest = rest.trim_start_matches(|c| c != ',' && c != '}').trim_start_matches([',', ' ']);
        }
        return &rest[1..];
    }
    let rest = text.trim_start_matches(|c: char| c.is_alphanumeric() || c == '_');
    match &text[..text.len() - rest.len()] {
        "crate" => prefix.clear(),
        "super" => prefix.truncate(prefix.len() - 1),
        "self" | "" => {}
        word => prefix.push(word.to_owned()),
    }
    match rest.strip_prefix("::") {
        Some(rest) => read_tree(rest, prefix, paths),
        None => {
            paths.push(prefix);
            rest
        }
    }
}

/// The files that the source of the file `name` uses, though they come later in the order.
fn later_files_used(name: &str, source: &str) -> Vec<String> {
    let order = stated_order();
    let own_module = module_of(name);
    let own_rank = order.iter().position(|file| *file == own_module);
    let own_rank = own_rank.unwrap_or_else(|| panic!("{name} is missing from the table in kernel/mod.rs"));
    let mut later = Vec::new();
    for path in paths_in(source, &own_module) {
        // A folder comes after its files, so the first match is the innermost.
        let rank = order.iter().position(|file| path.starts_with(file));
        if let Some(rank) = rank
            && rank > own_rank
        {
            later.push(order[rank].join("/"));
        }
    }
    later
}

/// The name and the source of each file in a folder of the kernel.
fn files_in(folder: &str) -> Vec<(String, String)> {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("src/kernel").join(folder);
    let mut files = Vec::new();
    for entry in fs::read_dir(path).unwrap() {
        let path = entry.unwrap().path();
        let stem = path.file_stem().unwrap().to_str().unwrap();
        let name = if stem == "mod" { folder.to_owned() } else { format!("{folder}{stem}") };
        if path.is_dir() {
            files.extend(files_in(&format!("{name}/")));
        } else if stem != "tests" && path.extension().is_some_and(|extension| extension == "rs") {
            files.push((name, fs::read_to_string(&path).unwrap()));
        }
    }
    files
}

#[test]
fn each_file_uses_only_those_before_it() {
    let files = files_in("");
    for (name, source) in &files {
        let later = later_files_used(name, source);
        assert!(later.is_empty(), "kernel/{name} uses {later:?}");
    }
    assert_eq!(files.len(), stated_order().len(), "the table in kernel/mod.rs names a file twice, or one that is gone");
}

#[test]
fn a_use_of_a_later_file_is_found_in_every_form() {
    let found = |source: &str| later_files_used("methods/step", source);
    assert_eq!(found("use super::{kahan::{self, Corrected},\n taylor as t};"), ["kernel/methods/taylor"]);
    assert_eq!(found("use crate::{kernel::{dense::Dense, control::cut::*}, tape};"), ["kernel/control/cut"]);
    assert_eq!(found("fn f() { super::super::attempt::plan() }"), ["kernel/attempt"]);
    assert_eq!(found("use crate::kernel::events;"), ["kernel/events"]);
    assert_eq!(found("use super::*;"), ["kernel/methods"]);
    assert_eq!(found("use crate::kernel::Target;"), ["kernel"]);
    assert!(found("// crate::kernel::attempt\nuse crate::{kernel::recorder::Recorder, problem::events};").is_empty());
}

#[test]
#[should_panic(expected = "missing from the table")]
fn a_file_that_is_not_in_the_table_is_found() {
    later_files_used("methods/new", "");
}
