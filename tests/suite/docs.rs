//! Runs what the README and the docs show.
//!
//! On each page, a `toml` or `csv` block whose first line is `# NAME` is saved under that name, and
//! each `sh` block is run, in order and in one folder. A `console` block builds or installs
//! something, or needs a cluster, so its scripts are only looked for; what it gives `scripts/run.sh`
//! goes to the binary under test.

use crate::common::*;

fn run_page(page: &str) -> usize {
    let (text, scratch) = (std::fs::read_to_string(repository(page)).unwrap(), Scratch::new());
    let mut ran = 0;
    for (language, body) in text.split("```").skip(1).step_by(2).filter_map(|block| block.split_once('\n')) {
        match language {
            "toml" | "csv" => scratch.write(body.lines().next().unwrap().strip_prefix("# ").unwrap(), body),
            "sh" => {
                scratch.shell(body).exits(0);
                ran += 1;
            }
            "console" => {
                body.split_whitespace()
                    .filter(|word| word.ends_with(".sh"))
                    .for_each(|script| assert!(repository(script).exists(), "{script}"));
                body.lines()
                    .filter_map(|line| line.strip_prefix("scripts/run.sh "))
                    .for_each(|arguments| drop(scratch.ok(arguments)));
            }
            _ => {}
        }
    }
    for target in text
        .split("](")
        .skip(1)
        .filter_map(|rest| rest.split([')', '#']).next())
        .filter(|target| !target.is_empty() && !target.starts_with("http"))
    {
        assert!(repository(page).parent().unwrap().join(target).exists(), "{page} links to {target}");
    }
    ran
}

#[test]
fn the_readmes_commands_run() {
    assert!(run_page("README.md") > 0);
}

#[test]
fn the_docs_commands_run() {
    let pages =
        std::fs::read_dir(repository("docs")).unwrap().map(|entry| entry.unwrap().file_name().into_string().unwrap());
    assert!(
        pages.filter(|name| name.ends_with(".md")).map(|name| run_page(&format!("docs/{name}"))).sum::<usize>() > 5
    );
}

#[test]
fn the_page_on_commands_names_every_flag() {
    let (page, scratch) = (std::fs::read_to_string(repository("docs/commands.md")).unwrap(), Scratch::new());
    for command in ["sweep", "check", "trace", "converge", "invariants", "report", "merge", "import", "shader"] {
        let help = scratch.ok(&format!("{command} -h")).out;
        assert_says(
            &page,
            &help.split([' ', '\n', ',', ';', '`']).filter(|word| word.starts_with("--")).collect::<Vec<_>>(),
        );
    }
}
