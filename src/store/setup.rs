//! The setup of a sweep, which is all that its results depend on. Result folders and checkpoints store it.

use super::folder::{EVENTS, MEMBERS, TRAJECTORIES};
use crate::{
    analysis::audit::Audit,
    backend::Placement,
    base::error::Result,
    ensemble::{Ensemble, Points, Shard},
    method::{Control, EqualSteps, Method, Saves, Span, Stepping},
    model::{Transforms, columns},
    problem::Observe,
    settings::{Role, Settings},
    table::Dialect,
};
use serde::{Deserialize, Serialize};
use std::ops::{Not, Range};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct StoredModel {
    pub name: String,
    /// The built-in name or the path that was given.
    pub origin: String,
    pub states: Vec<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub events: Vec<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub outputs: Vec<String>,
    /// The text of the model file.
    pub source: String,
    /// Whether the model has forcings or switches.
    #[serde(default, skip_serializing_if = "Not::not")]
    pub has_hidden_events: bool,
    /// The digest of the numbers that forcings have read from files, if any has. The numbers are in forcing.csv.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub forcing_sha256: Option<String>,
}

/// What identifies a table of members. The values themselves are not stored.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct StoredTable {
    pub path: String,
    #[serde(flatten)]
    pub dialect: Dialect,
    pub columns: Vec<String>,
    pub rows: usize,
    /// The digest of the values and labels as they were read, and not of the file.
    pub sha256: String,
}

/// A span and the number of its equal steps, which is 0 under step control.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct StoredSpan {
    pub t_start: f64,
    pub t_end: f64,
    pub steps: u32,
}

impl StoredSpan {
    pub fn of(stepping: &Stepping) -> Self {
        let Span { t_start, t_end } = stepping.span();
        Self { t_start, t_end, steps: stepping.equal_steps().map_or(0, |steps| steps.count) }
    }

    pub fn equal_steps(self) -> EqualSteps {
        EqualSteps { span: Span { t_start: self.t_start, t_end: self.t_end }, count: self.steps }
    }
}

/// What was run. `asked` holds what the user asked for, and the other fields hold what that came to, once the defaults were
/// filled in and the pilots had chosen. A new setting needs no field here, since `asked` stores it.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Setup {
    pub model: StoredModel,
    pub ensemble: Ensemble,
    pub table: Option<StoredTable>,
    /// The number of members in all shards together.
    pub members: u64,
    pub shard: Option<Shard>,
    pub span: StoredSpan,
    pub method: Method,
    pub max_drift: Option<f64>,
    /// The longest step that was allowed: `--dt`, or else the model's or the default one if the steps were made from it.
    pub dt_limit: Option<f64>,
    pub monitor_every: u32,
    pub observe: Observe,
    pub save_interval: Option<f64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub save_at: Option<Points>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub control: Option<Control>,
    /// Whether a pilot put step control in the default step's place.
    #[serde(default, skip_serializing_if = "Not::not")]
    pub instead_of_default: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub audit: Option<Audit>,
    /// Whether the records hold the indicator of local error.
    #[serde(default, skip_serializing_if = "Not::not")]
    pub local_error: bool,
    #[serde(default, skip_serializing_if = "Transforms::is_empty")]
    pub transforms: Transforms,
    /// Whether there is an events.csv.
    #[serde(default, skip_serializing_if = "Not::not")]
    pub records_events: bool,
    /// Whether there is a members.csv.
    pub members_listed: bool,
    pub placement: Placement,
    /// Earlier releases did not store this, so a setup of any format may lack it; see `asked_or_inferred`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub asked: Option<Settings>,
}

impl Setup {
    /// The indices of the members that this run, or this shard, integrates.
    pub fn range(&self) -> Range<u64> {
        self.shard.map_or(0..self.members, |shard| shard.members(self.members))
    }

    /// The run's steps. Equal steps are `Equal` here even if events cut them.
    pub fn stepping(&self) -> Stepping {
        let steps = self.span.equal_steps();
        self.control.map_or(Stepping::Equal(steps), |control| Stepping::controlled(control, steps.span))
    }

    /// When trajectories are saved, if they are.
    pub fn saves(&self) -> Result<Option<Saves>> {
        Saves::new(&self.stepping(), self.save_interval, self.save_at.as_ref())
    }

    pub fn has_saves(&self) -> bool {
        self.save_interval.is_some() || self.save_at.is_some()
    }

    /// Whether the run has events of the model's own, hidden ones, or those of `--peaks`, `--extinction` or `--until-steady`. Such events
    /// can stop or stall a member. The end of `--transient` can do neither, though `Model::has_events` counts it, as it cuts a step.
    pub fn has_events_besides_transient(&self) -> bool {
        !self.model.events.is_empty()
            || self.model.has_hidden_events
            || self.transforms.extinction.is_some()
            || self.transforms.until_steady.is_some()
    }

    /// The number of Lyapunov exponents.
    fn exponents(&self) -> usize {
        self.observe.exponents(self.model.states.len())
    }

    /// The names that the audit's findings refer to by number. The states come first, and only findings of earlier releases refer
    /// to the others.
    pub fn audited_names(&self) -> Vec<String> {
        let mut names = self.model.states.clone();
        names.extend((0..self.exponents()).map(columns::lyapunov));
        names.extend(self.transforms.sensitivity.iter().map(|name| format!("a sensitivity to {name}")));
        names.extend(["period", "regime"].map(str::to_owned));
        names
    }

    /// The names of the files of rows that the run writes.
    pub fn row_files(&self) -> Vec<&'static str> {
        let members = self.members_listed.then_some(MEMBERS);
        let trajectories = self.has_saves().then_some(TRAJECTORIES);
        let events = self.records_events.then_some(EVENTS);
        [members, trajectories, events].into_iter().flatten().collect()
    }

    /// The earliest format that can hold the run. The key `asked` does not count, since a reader may ignore it.
    pub fn format(&self) -> u32 {
        let needs_format_3 = self.audit.is_some()
            || self.local_error
            || self.instead_of_default
            || self.has_events_besides_transient()
            || !self.transforms.is_empty()
            || self.observe.returns
            || self.exponents() > 0;
        let needs_format_2 = matches!(self.method, Method::Taylor { .. } | Method::Rosenbrock)
            || self.control.is_some()
            || self.save_at.is_some();
        if self.model.has_hidden_events || !self.model.outputs.is_empty() {
            4
        } else if needs_format_3 {
            3
        } else if needs_format_2 {
            2
        } else {
            1
        }
    }

    /// What the user asked for.
    ///
    /// This is the one migration for setups that were stored without `asked`. Such a run is taken to have asked for all that
    /// it got, except that it asked nothing about the steps if a pilot put step control in the default step's place.
    pub fn asked_or_inferred(&self) -> Settings {
        if let Some(asked) = &self.asked {
            return asked.clone();
        }
        let settled = self.settled();
        if !self.instead_of_default {
            return settled;
        }
        let only_span = Settings { t_start: settled.t_start, t_end: settled.t_end, ..Settings::default() };
        let mut inferred = settled;
        inferred.take_over(Role::Stepping, &only_span);
        inferred
    }
}
