//! Runs what the README and the docs show.
//!
//! The pages are taken in the order in which the README lists them, and all in one folder, as a reader would.
//! A `toml` or `csv` block whose first line is `# NAME` is saved under that name, and each `sh`, `python` and `r`
//! block is run. A `console` block builds or installs something, or needs a cluster, so its scripts are only looked
//! for; what it gives `scripts/run.sh` goes to the binary under test.

use crate::common::*;

/// Returns the languages of the blocks that it ran.
fn run_page(scratch: &Scratch, page: &str) -> Vec<String> {
    let text = std::fs::read_to_string(repository(page)).unwrap();
    let mut ran = Vec::new();
    for (language, body) in text.split("```").skip(1).step_by(2).filter_map(|block| block.split_once('\n')) {
        match language {
            "toml" | "csv" => scratch.write(body.lines().next().unwrap().strip_prefix("# ").unwrap(), body),
            "sh" | "python" | "r" => {
                scratch.write("block", body);
                let python = format!("'{}' block", repository("target/python/bin/python").display());
                let script = match language {
                    "sh" => body,
                    "python" => &python,
                    _ => "Rscript block",
                };
                let out = scratch.shell(script).exits(0).out;
                assert!(
                    language == "sh" || out.contains("e-1") || page.ends_with("python.md"),
                    "a block of {page} shows no drift: {out}"
                );
                ran.push(language.to_owned());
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
fn the_examples_run_in_reading_order_in_one_folder() {
    let (readme, scratch) = (std::fs::read_to_string(repository("README.md")).unwrap(), Scratch::new());
    let listed = readme.lines().filter_map(|line| line.strip_prefix("| [")?.split(['(', ')']).nth(1));
    let pages: Vec<&str> = ["README.md"].into_iter().chain(listed).collect();
    for name in
        std::fs::read_dir(repository("docs")).unwrap().map(|entry| entry.unwrap().file_name().into_string().unwrap())
    {
        assert!(!name.ends_with(".md") || pages.contains(&format!("docs/{name}").as_str()), "the README omits {name}");
    }
    let ran: Vec<String> = pages.iter().flat_map(|page| run_page(&scratch, page)).collect();
    assert!(["sh", "python", "r"].iter().all(|language| ran.iter().any(|known| known == language)));
}

#[test]
fn the_page_on_commands_names_every_flag() {
    let (page, scratch) = (std::fs::read_to_string(repository("docs/commands.md")).unwrap(), Scratch::new());
    for command in ["sweep", "check", "trace", "converge", "invariants", "report", "merge", "import", "shader"] {
        let help = scratch.ok(&format!("{command} --help")).out;
        assert_says(
            &page,
            &help.split([' ', '\n', ',', ';', '`']).filter(|word| word.starts_with("--")).collect::<Vec<_>>(),
        );
    }
}
