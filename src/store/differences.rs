//! How two setups differ, for a resume or a merge that has to be refused. Values are compared, and flags only put a
//! difference into words.

use super::{Setup, StoredModel, command::Flag};
use crate::{
    base::{
        flags::METHOD,
        message,
        text::{self, number},
    },
    settings::Role,
};

/// A message shows this many characters of a part of a setup, which are a few lines. A list of values can be far longer.
const SHOWN_CHARACTERS: usize = 300;

/// The roles whose settings must have the same values in both setups, and what a message calls each.
const COMPARED_ROLES: [(Role, &str); 3] =
    [(Role::Treatment, "treatment of the model"), (Role::Arithmetic, "back end"), (Role::Rows, "output")];

/// A part of a setup that is not compared setting by setting.
struct Part {
    name: &'static str,
    is_same: fn(&Setup, &Setup) -> bool,
    show: fn(&Setup) -> String,
}

/// The members, and what the settings of the role `Stepping` came to.
const PARTS: [Part; 5] = [
    Part { name: "ensemble", is_same: same_ensemble, show: |setup| in_words(setup.ensemble_flags()) },
    Part { name: "table of members", is_same: same_table, show: show_table },
    Part { name: "span", is_same: |a, b| a.span == b.span, show: show_span },
    Part { name: "method", is_same: |a, b| a.method == b.method, show: |setup| setup.method.to_string() },
    Part { name: "step control", is_same: |a, b| a.control == b.control, show: show_control },
];

fn same_ensemble(a: &Setup, b: &Setup) -> bool {
    let a = &a.ensemble;
    let b = &b.ensemble;
    a.set == b.set && a.grid == b.grid && a.sample == b.sample && a.ranges == b.ranges
}

/// Only the contents count. A table may have moved, or have been saved again in another encoding.
fn same_table(a: &Setup, b: &Setup) -> bool {
    match (&a.table, &b.table) {
        (Some(a), Some(b)) => a.rows == b.rows && a.columns == b.columns && a.sha256 == b.sha256,
        (None, None) => true,
        _ => false,
    }
}

fn in_words(flags: Vec<Flag>) -> String {
    let mention = |Flag { name, argument }| match argument {
        Some(argument) => message::mark(format_args!("--{name} {argument}")),
        None => message::mark(format_args!("--{name}")),
    };
    flags.into_iter().map(mention).collect::<Vec<_>>().join(" ")
}

fn show_table(setup: &Setup) -> String {
    let Some(table) = &setup.table else { return String::new() };
    let rows = text::count(table.rows as u64, "row");
    format!("{rows} of {} with the digest {:.12}", text::list(&table.columns), table.sha256)
}

fn show_span(setup: &Setup) -> String {
    let mut flags = Vec::new();
    if setup.span.t_start != 0.0 {
        flags.push(Flag::new("t-start", number(setup.span.t_start)));
    }
    flags.push(Flag::new("t-end", number(setup.span.t_end)));
    match setup.control {
        Some(_) => in_words(flags),
        None => format!("{} in {}", in_words(flags), text::count(setup.span.steps.into(), "step")),
    }
}

fn show_control(setup: &Setup) -> String {
    let Some(control) = setup.control else { return String::new() };
    let mut flags = vec![Flag::new("rtol", number(control.rtol))];
    flags.extend(control.atol.map(|atol| Flag::new("atol", number(atol))));
    flags.push(Flag::new("max-steps", control.max_steps.to_string()));
    flags.extend(control.longest_step.map(|dt| Flag::new("dt", number(dt))));
    if control.switches { format!("{} without {METHOD}", in_words(flags)) } else { in_words(flags) }
}

fn quoted(part: &str) -> String {
    let plain = message::plain(part);
    if plain.is_empty() {
        return "none".to_owned();
    }
    match plain.char_indices().nth(SHOWN_CHARACTERS) {
        Some((end, _)) => format!("\"{}\"", &plain[..end]),
        None => format!("\"{part}\""),
    }
}

fn difference(name: &str, found: &str, expected: &str) -> String {
    format!("the {name} is {}, not {}", quoted(found), quoted(expected))
}

fn model_difference(found: &StoredModel, expected: &StoredModel) -> Option<String> {
    if found.source == expected.source {
        let differs = found.forcing_sha256 != expected.forcing_sha256;
        return differs.then(|| format!("the files of the forcings of {} hold other numbers", found.origin));
    }
    let same_lines = found.source.lines().zip(expected.source.lines()).take_while(|(a, b)| a == b).count();
    Some(format!("the model {} differs from {} at line {}", found.origin, expected.origin, same_lines + 1))
}

impl Setup {
    /// In words, how `other` differs from this setup in anything that would change a member's numbers or the rows.
    pub fn differences(&self, other: &Self) -> Vec<String> {
        let mut differences = Vec::from_iter(model_difference(&other.model, &self.model));
        for Part { name, is_same, show } in PARTS {
            if !is_same(self, other) {
                differences.push(difference(name, &show(other), &show(self)));
            }
        }
        let expected = self.settled();
        let found = other.settled();
        for (role, name) in COMPARED_ROLES {
            if !found.agree_in(role, &expected) {
                let show = |settings| in_words(Flag::all(role.settings(), settings));
                differences.push(difference(name, &show(&found), &show(&expected)));
            }
        }
        differences
    }
}
