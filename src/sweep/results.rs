//! The results of a finished sweep as a program gets them, in memory.

use crate::{
    analysis::orbit::Orbit,
    base::{error::Result, warning::Warning},
    model::{Model, columns::Names},
    problem::Problem,
    report::{page, terminal},
    results::{Arrays, Summary},
    store::{Finished, load},
};
use std::{path::Path, sync::Arc};

/// A finished sweep, with its rows in memory.
pub struct Results {
    /// What the CSV files hold, or would.
    pub arrays: Arrays,
    pub(crate) finished: Finished,
    axes: Vec<(String, u64)>,
    /// The sweep's only member, if its orbit has yet to be followed for a report.
    pub(super) lone_member: Option<LoneMember>,
    /// The warnings that this process gave, as values. The summary has only their words.
    pub(crate) given_warnings: Vec<Warning>,
}

/// All that is needed to follow a member's orbit.
pub(super) struct LoneMember {
    pub problem: Arc<Problem>,
    pub inputs: Vec<f64>,
}

impl Results {
    pub(super) fn new(finished: Finished, arrays: Arrays, model: &Model) -> Self {
        let names = Names::new(model);
        let column_of = |name: &str| {
            let wanted = model.symbol(name).ok()?;
            let (_, column) = names.given.iter().find(|(symbol, _)| *symbol == wanted)?;
            Some(column.clone())
        };
        let grid = &finished.setup.ensemble.grid;
        let axes = grid.iter().filter_map(|(name, points)| Some((column_of(name)?, points.count()))).collect();
        Self { arrays, finished, axes, lone_member: None, given_warnings: Vec::new() }
    }

    /// Reads a result folder, of this release or an earlier one.
    ///
    /// # Errors
    /// If the folder is unfinished or damaged, or would not fit in memory.
    pub fn load(folder: impl AsRef<Path>) -> Result<Self> {
        let finished = Finished::read(folder.as_ref())?;
        let model = Model::parse_alone(&finished.setup.model.source)?;
        let arrays = load::arrays(folder.as_ref(), &finished, &Names::new(&model))?;
        Ok(Self::new(finished, arrays, &model))
    }

    /// What summary.json holds.
    pub fn summary(&self) -> &Summary {
        &self.finished.summary
    }

    /// The names of the model's states.
    pub fn states(&self) -> &[String] {
        &self.finished.setup.model.states
    }

    /// For each axis of the ensemble, its column among the members' and its length.
    pub fn axes(&self) -> &[(String, u64)] {
        &self.axes
    }

    /// The tables that the command prints.
    pub fn text(&self) -> String {
        terminal::sweep_tables(&self.finished)
    }

    /// Draws what report.html holds.
    ///
    /// # Errors
    /// If a figure cannot be drawn.
    pub fn report(&self) -> Result<String> {
        let Some(LoneMember { problem, inputs }) = &self.lone_member else { return page::html(&self.finished) };
        let mut finished = self.finished.clone();
        finished.tally.orbit = Some(Orbit::of(problem, inputs, finished.summary.steps)?);
        page::html(&finished)
    }
}

impl std::fmt::Debug for Results {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.debug_struct("Results").field("summary", self.summary()).finish_non_exhaustive()
    }
}
