//! All that a sweep's results depend on. Result folders and checkpoints store it.

use crate::{
    backend::Placement,
    base::{
        error::{Result, refuse},
        text::{self, number},
    },
    ensemble::{Ensemble, Interval, Points},
    method::{Method, Span},
    problem::Observe,
};
use serde::{Deserialize, Serialize};
use std::ops::Range;

/// Part `index` of `count`, counted from 0: a run of consecutive members.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Shard {
    pub index: u64,
    pub count: u64,
}

impl Shard {
    pub fn new(index: u64, count: u64) -> Result<Self> {
        if index >= count {
            refuse!("there is no shard {index}/{count}. Shards are counted from 0, so I/N needs I under N");
        }
        Ok(Self { index, count })
    }

    pub fn members(self, total: u64) -> Range<u64> {
        let bound = |part: u64| (u128::from(total) * u128::from(part) / u128::from(self.count)) as u64;
        bound(self.index)..bound(self.index + 1)
    }
}

impl std::fmt::Display for Shard {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(out, "{}/{}", self.index, self.count)
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct StoredModel {
    pub name: String,
    /// The built-in name or the path that was given.
    pub origin: String,
    pub states: Vec<String>,
    pub source: String,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct StoredTable {
    pub path: String,
    pub encoding: Option<String>,
    pub columns: Vec<String>,
    pub rows: usize,
    /// Of the values and labels as they were read, not of the file.
    pub sha256: String,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Setup {
    pub model: StoredModel,
    pub ensemble: Ensemble,
    pub table: Option<StoredTable>,
    /// In all shards together.
    pub members: u64,
    pub shard: Option<Shard>,
    pub span: Span,
    pub method: Method,
    pub max_drift: Option<f64>,
    /// The `--dt` that was given.
    pub dt_limit: Option<f64>,
    pub monitor_every: u32,
    pub observe: Observe,
    pub save_interval: Option<f64>,
    pub members_listed: bool,
    pub placement: Placement,
}

fn ends(interval: &Interval, count: Option<u64>) -> String {
    let count = count.map(|count| format!(":{count}")).unwrap_or_default();
    format!("{}:{}{count}{}", number(interval.lo), number(interval.hi), if interval.log { ":log" } else { "" })
}

/// Flags and their values. A switch has an empty value.
type Flags = Vec<(&'static str, String)>;

fn words(flags: Flags) -> Vec<String> {
    flags.into_iter().flat_map(|(flag, value)| [format!("--{flag}"), value]).filter(|word| !word.is_empty()).collect()
}

/// A word as a shell takes it for text and nothing else.
fn quoted(word: &str) -> String {
    let plain =
        !word.is_empty() && word.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_./=:,+".contains(&byte));
    if plain { word.to_owned() } else { shlex::try_quote(word).map_or_else(|_| "''".to_owned(), String::from) }
}

/// A path that no program takes for a flag.
fn path(path: &str) -> String {
    if path.starts_with('-') && path != "-" { format!("./{path}") } else { path.to_owned() }
}

impl Setup {
    pub fn range(&self) -> Range<u64> {
        self.shard.map_or(0..self.members, |shard| shard.members(self.members))
    }

    fn fixed_flags(&self) -> Flags {
        self.ensemble.set.iter().map(|(name, value)| ("set", format!("{name}={}", number(*value)))).collect()
    }

    fn ensemble_flags(&self) -> Flags {
        let mut flags = self.fixed_flags();
        if let Some(sample) = &self.ensemble.sample {
            flags.extend([
                ("sample", format!("{:?}", sample.sampling).to_lowercase()),
                ("count", sample.count.to_string()),
                ("seed", sample.seed.to_string()),
            ]);
        }
        flags.extend(
            self.ensemble.ranges.iter().map(|(name, interval)| ("range", format!("{name}={}", ends(interval, None)))),
        );
        flags.extend(self.ensemble.grid.iter().map(|(name, points)| match points {
            Points::Spaced { interval, count } => ("grid", format!("{name}={}", ends(interval, Some(*count)))),
            Points::Listed(values) => {
                ("grid", format!("{name}={}", values.iter().map(|&value| number(value)).collect::<Vec<_>>().join(",")))
            }
        }));
        flags
    }

    fn span_flags(&self, dt: Option<f64>) -> Flags {
        let flags = [
            ("t-start", Some(self.span.t_start).filter(|&t| t != 0.0)),
            ("t-end", Some(self.span.t_end)),
            ("dt", dt.filter(|&dt| dt > 0.0)),
        ];
        flags.into_iter().filter_map(|(flag, value)| Some((flag, number(value?)))).collect()
    }

    fn method_flags(&self) -> Flags {
        [vec![("method", self.method.family().to_owned())], self.method.settings()].concat()
    }

    fn placement_flags(&self) -> Flags {
        vec![("backend", self.placement.backend.to_string()), ("precision", self.placement.precision.to_string())]
    }

    fn output_flags(&self) -> Flags {
        let observed: Vec<&str> = [("range", self.observe.range), ("period", self.observe.period)]
            .into_iter()
            .filter_map(|(name, on)| on.then_some(name))
            .collect();
        let flags = [
            ("max-drift", self.max_drift.map(number)),
            ("monitor-every", (self.monitor_every != 1).then(|| self.monitor_every.to_string())),
            ("observe", (!observed.is_empty()).then(|| observed.join(","))),
            ("save-interval", self.save_interval.map(number)),
            ("no-members", (!self.members_listed).then(String::new)),
            ("shard", self.shard.map(|shard| shard.to_string())),
        ];
        flags.into_iter().filter_map(|(flag, value)| Some((flag, value?))).collect()
    }

    fn command(&self, name: &str, flags: &[Flags]) -> String {
        let head = ["driftgrid".to_owned(), name.to_owned(), path(&self.model.origin)];
        head.into_iter().chain(words(flags.concat())).map(|word| quoted(&word)).collect::<Vec<_>>().join(" ")
    }

    /// The command that repeats the sweep, less its `--out`.
    pub fn sweep_command(&self) -> String {
        let table = self
            .table
            .iter()
            .flat_map(|table| {
                [Some(("members", path(&table.path))), table.encoding.clone().map(|label| ("encoding", label))]
            })
            .flatten()
            .collect();
        self.command(
            "sweep",
            &[
                table,
                self.ensemble_flags(),
                self.span_flags(self.dt_limit),
                self.method_flags(),
                self.placement_flags(),
                self.output_flags(),
            ],
        )
    }

    /// The command that replays a member with these values of its own and this many steps.
    pub fn trace_command(&self, set: &[String], steps: u32) -> String {
        let own = set.iter().map(|assignment| ("set", assignment.clone())).collect();
        let dt = Span { steps, ..self.span }.dt().abs();
        self.command(
            "trace",
            &[self.fixed_flags(), own, self.span_flags(Some(dt)), self.method_flags(), self.placement_flags()],
        )
    }

    /// In words, how `other` differs in anything that would change a number.
    pub fn differences(&self, other: &Self) -> Vec<String> {
        let parts = |setup: &Self| {
            let table = setup.table.as_ref().map(|table| {
                format!(
                    "{} of {} with the digest {:.12}",
                    text::count(table.rows as u64, "row"),
                    text::list(&table.columns),
                    table.sha256
                )
            });
            [
                ("ensemble", words(setup.ensemble_flags()).join(" ")),
                ("table of members", table.unwrap_or_default()),
                (
                    "span",
                    format!(
                        "{} in {}",
                        words(setup.span_flags(None)).join(" "),
                        text::count(setup.span.steps.into(), "step")
                    ),
                ),
                ("method", setup.method.to_string()),
                ("back end", words(setup.placement_flags()).join(" ")),
                ("output", words(setup.output_flags()).join(" ")),
            ]
        };
        let shown = |part: &str| {
            if part.is_empty() {
                "none".to_owned()
            } else {
                format!("\"{}\"", part.chars().take(300).collect::<String>())
            }
        };
        let differing = parts(self).into_iter().zip(parts(other)).filter(|(ours, theirs)| ours != theirs);
        let mut found: Vec<String> = differing
            .map(|((name, ours), (_, theirs))| format!("the {name} is {}, not {}", shown(&theirs), shown(&ours)))
            .collect();
        if self.model.source != other.model.source {
            let line = 1 + self
                .model
                .source
                .lines()
                .zip(other.model.source.lines())
                .take_while(|(ours, theirs)| ours == theirs)
                .count();
            found.insert(
                0,
                format!("the model {} differs from {} at line {line}", other.model.origin, self.model.origin),
            );
        }
        found
    }
}
