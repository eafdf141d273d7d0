//! All that a sweep's results depend on. Result folders and checkpoints store it.

use super::folder::{EVENTS, MEMBERS, TRAJECTORIES};
use crate::{
    analysis::audit::Audit,
    backend::Placement,
    base::error::Result,
    ensemble::{Ensemble, Points, Shard},
    method::{Control, EqualSteps, Method, Saves, Span, Stepping},
    model::Transforms,
    problem::Observe,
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
    pub source: String,
}

impl StoredModel {
    pub fn names(&self) -> [&[String]; 2] {
        [&self.states, &self.events]
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct StoredTable {
    pub path: String,
    #[serde(flatten)]
    pub dialect: Dialect,
    pub columns: Vec<String>,
    pub rows: usize,
    /// Of the values and labels as they were read, not of the file.
    pub sha256: String,
}

/// A span and its equal steps. Under step control there are none.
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

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Setup {
    pub model: StoredModel,
    pub ensemble: Ensemble,
    pub table: Option<StoredTable>,
    /// In all shards together.
    pub members: u64,
    pub shard: Option<Shard>,
    pub span: StoredSpan,
    pub method: Method,
    pub max_drift: Option<f64>,
    /// The `--dt` that was given.
    pub dt_limit: Option<f64>,
    pub monitor_every: u32,
    pub observe: Observe,
    pub save_interval: Option<f64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub save_at: Option<Points>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub control: Option<Control>,
    /// Whether a pilot put that step control in the default step's place.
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
    pub members_listed: bool,
    pub placement: Placement,
}

impl Setup {
    pub fn range(&self) -> Range<u64> {
        self.shard.map_or(0..self.members, |shard| shard.members(self.members))
    }

    /// The run's steps. Equal ones are `Equal` here even if events cut them.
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

    pub fn has_events(&self) -> bool {
        !self.model.events.is_empty() || self.transforms.extinction.is_some() || self.transforms.until_steady.is_some()
    }

    fn exponents(&self) -> usize {
        self.observe.exponents(self.model.states.len())
    }

    /// What the audit compares, in its order.
    pub fn audited_names(&self) -> Vec<String> {
        let exponents = (1..=self.exponents()).map(|k| format!("lyapunov_{k}"));
        let sensitivities = self.transforms.sensitivity.iter().map(|name| format!("a sensitivity to {name}"));
        self.model
            .states
            .iter()
            .cloned()
            .chain(exponents)
            .chain(sensitivities)
            .chain(["period", "regime"].map(str::to_owned))
            .collect()
    }

    /// The files of rows, each with whether the run writes it.
    pub fn row_files(&self) -> [(&'static str, bool); 3] {
        [(MEMBERS, self.members_listed), (TRAJECTORIES, self.has_saves()), (EVENTS, self.records_events)]
    }

    /// The earliest format that can hold the run.
    pub fn format(&self) -> u32 {
        let new_method = matches!(self.method, Method::Taylor { .. } | Method::Rosenbrock);
        if self.audit.is_some()
            || self.local_error
            || self.instead_of_default
            || self.has_events()
            || !self.transforms.is_empty()
            || self.observe.returns
            || self.exponents() > 0
        {
            return 3;
        }
        if new_method || self.control.is_some() || self.save_at.is_some() { 2 } else { 1 }
    }
}
