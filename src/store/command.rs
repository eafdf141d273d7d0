//! A setup as the flags and the commands that repeat it.

use super::Setup;
use crate::{
    base::text::number,
    ensemble::{Interval, Points},
    method::{Control, EqualSteps},
    model::Transforms,
};

fn ends(interval: &Interval, count: Option<u64>) -> String {
    let count = count.map(|count| format!(":{count}")).unwrap_or_default();
    format!("{}:{}{count}{}", number(interval.lo), number(interval.hi), if interval.log { ":log" } else { "" })
}

fn axis(points: &Points) -> String {
    match points {
        Points::Spaced { interval, count } => ends(interval, Some(*count)),
        // No shell takes a word that long. The setup has the values.
        Points::Listed(values) if values.len() > 65_536 => "V1,V2,...".to_owned(),
        Points::Listed(values) => values.iter().map(|&value| number(value)).collect::<Vec<_>>().join(","),
    }
}

pub(super) fn control_flags(control: Option<Control>) -> Flags {
    let Some(Control { rtol, atol, max_steps, .. }) = control else { return Vec::new() };
    let flags = [("rtol", Some(number(rtol))), ("atol", atol.map(number)), ("max-steps", Some(max_steps.to_string()))];
    flags.into_iter().filter_map(|(flag, value)| Some((flag, value?))).collect()
}

/// Flags and their values. A switch has an empty value.
pub(super) type Flags = Vec<(&'static str, String)>;

pub(super) fn words(flags: Flags) -> Vec<String> {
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
    fn fixed_flags(&self) -> Flags {
        self.ensemble.set.iter().map(|(name, value)| ("set", format!("{name}={}", number(*value)))).collect()
    }

    pub(super) fn ensemble_flags(&self) -> Flags {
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
        flags.extend(self.ensemble.grid.iter().map(|(name, points)| ("grid", format!("{name}={}", axis(points)))));
        flags
    }

    pub(super) fn span_flags(&self, dt: Option<f64>) -> Flags {
        let flags = [
            ("t-start", Some(self.span.t_start).filter(|&t| t != 0.0)),
            ("t-end", Some(self.span.t_end)),
            ("dt", dt.filter(|&dt| dt > 0.0)),
        ];
        flags.into_iter().filter_map(|(flag, value)| Some((flag, number(value?)))).collect()
    }

    /// The equal steps that a pilot chose are given by their number, so that no pilot runs again.
    fn step_flags(&self) -> Flags {
        if self.control.is_none() && (self.max_drift.is_some() || self.dt_limit.is_none()) {
            return [self.span_flags(None), vec![("steps", self.span.steps.to_string())]].concat();
        }
        self.span_flags(self.dt_limit)
    }

    /// No flag names the switch to the stiff method, so a series that has it is known by its order alone.
    fn method_flags(&self) -> Flags {
        if self.control.is_some_and(|control| control.switches) {
            return self.method.settings();
        }
        [vec![("method", self.method.family().to_owned())], self.method.settings()].concat()
    }

    pub(super) fn transform_flags(&self) -> Flags {
        let Transforms { log_states, extinction, transient, until_steady, peaks, sensitivity } = &self.transforms;
        let flags = [
            ("log-states", log_states.then(String::new)),
            ("extinction", extinction.map(number)),
            ("transient", transient.map(number)),
            ("until-steady", until_steady.map(number)),
            ("peaks", peaks.clone()),
            ("sensitivity", (!sensitivity.is_empty()).then(|| sensitivity.join(","))),
        ];
        flags.into_iter().filter_map(|(flag, value)| Some((flag, value?))).collect()
    }

    pub(super) fn placement_flags(&self) -> Flags {
        vec![("backend", self.placement.backend.to_string()), ("precision", self.placement.precision.to_string())]
    }

    fn observed(&self) -> Option<String> {
        Some(Vec::from_iter(self.observe.chosen().map(|feature| feature.schema().name)).join(","))
            .filter(|names| !names.is_empty())
    }

    pub(super) fn output_flags(&self) -> Flags {
        let flags = [
            ("max-drift", self.max_drift.map(number)),
            ("monitor-every", (self.monitor_every != 1).then(|| self.monitor_every.to_string())),
            ("observe", self.observed()),
            ("save-interval", self.save_interval.map(number)),
            ("save-at", self.save_at.as_ref().map(axis)),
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
            .flat_map(|table| [("members", path(&table.path))].into_iter().chain(table.dialect.flags()))
            .collect();
        let audit = self.audit.map_or(Some(0), |audit| audit.asked.then_some(audit.members));
        self.command(
            "sweep",
            &[
                table,
                self.ensemble_flags(),
                self.step_flags(),
                self.method_flags(),
                control_flags(self.control),
                self.transform_flags(),
                self.placement_flags(),
                self.output_flags(),
                Vec::from_iter(audit.map(|members| ("audit", members.to_string()))),
            ],
        )
    }

    /// The command that replays a member with these values of its own, and these `Worst::steps`.
    pub fn trace_command(&self, set: &[String], steps: u32) -> String {
        let own = set.iter().map(|assignment| ("set", assignment.clone())).collect();
        let control = self.control.map(|control| control.in_pass(steps as u16));
        let dt = control.map_or(Some(EqualSteps { count: steps, ..self.span.equal_steps() }.dt().abs()), |control| {
            control.longest_step
        });
        self.command(
            "trace",
            &[
                self.fixed_flags(),
                own,
                self.span_flags(dt),
                self.method_flags(),
                control_flags(control),
                Vec::from_iter(self.observed().map(|names| ("observe", names))),
                self.transform_flags(),
                self.placement_flags(),
            ],
        )
    }
}
