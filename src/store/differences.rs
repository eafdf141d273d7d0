//! How two setups differ. The values are compared; flags only put a difference into words.

use super::{
    Setup,
    command::{control_flags, words},
};
use crate::{base::text, problem::Observe};

/// A part of a setup: its name, whether two setups agree in it, and how to show it.
type Part = (&'static str, fn(&Setup, &Setup) -> bool, fn(&Setup) -> String);

const PARTS: [Part; 8] = [
    ("ensemble", same_ensemble, |setup| words(setup.ensemble_flags()).join(" ")),
    ("table of members", same_table, table),
    ("span", |a, b| a.span == b.span, span),
    ("method", |a, b| a.method == b.method, |setup| setup.method.to_string()),
    ("step control", |a, b| a.control == b.control, control),
    ("treatment of the model", |a, b| a.transforms == b.transforms, |setup| words(setup.transform_flags()).join(" ")),
    ("back end", same_arithmetic, |setup| words(setup.placement_flags()).join(" ")),
    ("output", same_output, |setup| words(setup.output_flags()).join(" ")),
];

fn same_ensemble(Setup { ensemble: a, .. }: &Setup, Setup { ensemble: b, .. }: &Setup) -> bool {
    (&a.set, &a.grid, &a.sample, &a.ranges) == (&b.set, &b.grid, &b.sample, &b.ranges)
}

/// A table may have moved, or have been saved again in another encoding.
fn same_table(a: &Setup, b: &Setup) -> bool {
    let [a, b] = [a, b].map(|setup| setup.table.as_ref().map(|table| (table.rows, &table.columns, &table.sha256)));
    a == b
}

fn same_arithmetic(Setup { placement: a, .. }: &Setup, Setup { placement: b, .. }: &Setup) -> bool {
    (a.backend, a.precision) == (b.backend, b.precision)
}

fn same_output(a: &Setup, b: &Setup) -> bool {
    let [a, b] = [a, b].map(|of| {
        (
            of.max_drift,
            of.monitor_every,
            Observe { returns: false, ..of.observe },
            of.save_interval,
            &of.save_at,
            of.members_listed,
            of.shard,
        )
    });
    a == b
}

fn table(setup: &Setup) -> String {
    setup.table.as_ref().map_or(String::new(), |table| {
        let (rows, columns) = (text::count(table.rows as u64, "row"), text::list(&table.columns));
        format!("{rows} of {columns} with the digest {:.12}", table.sha256)
    })
}

fn span(setup: &Setup) -> String {
    let steps = format!(" in {}", text::count(setup.span.steps.into(), "step"));
    words(setup.span_flags(None)).join(" ") + if setup.control.is_some() { "" } else { &steps }
}

fn control(setup: &Setup) -> String {
    let Some(control) = setup.control else { return String::new() };
    let longest = control.longest_step.map(|dt| format!(" --dt {}", text::number(dt))).unwrap_or_default();
    format!(
        "{}{longest}{}",
        words(control_flags(setup.control)).join(" "),
        if control.switches { " without --method" } else { "" }
    )
}

fn quoted(part: String) -> String {
    if part.is_empty() { "none".to_owned() } else { format!("\"{}\"", part.chars().take(300).collect::<String>()) }
}

impl Setup {
    /// In words, how `other` differs in anything that would change a number.
    pub fn differences(&self, other: &Self) -> Vec<String> {
        let (ours, theirs) = (&self.model, &other.model);
        let model = (ours.source != theirs.source).then(|| {
            let line = 1 + ours.source.lines().zip(theirs.source.lines()).take_while(|(a, b)| a == b).count();
            format!("the model {} differs from {} at line {line}", theirs.origin, ours.origin)
        });
        let parts = PARTS.iter().filter(|(_, same, _)| !same(self, other));
        let parts =
            parts.map(|(name, _, show)| format!("the {name} is {}, not {}", quoted(show(other)), quoted(show(self))));
        model.into_iter().chain(parts).collect()
    }
}
