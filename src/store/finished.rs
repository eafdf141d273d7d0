//! A finished sweep: making its summary, writing the last of its files, and reading them back.

use super::{
    Setup,
    damage::{compare_length, damaged},
    folder::{FORCING, Folder, HISTOGRAM, SUMMARY, TALLY, UNFINISHED},
    json,
    rows::csv_line,
};
use crate::{
    analysis::{
        audit::Accuracy,
        check::Agreement,
        tally::{Counts, InvariantTally, Metric, Tally},
    },
    base::{
        error::{Error, Result, refuse},
        flags::{FORCE, RESUME, SWEEP_WITH_OUT},
        limits,
        notes::Notes,
        text::number,
        warning::Warning,
    },
    problem::{Doubt, Regime},
    results::{BudgetSummary, ControlSummary, Evidence, InvariantSummary, LazyJson, Seconds, StatusCounts, Summary},
};
use indexmap::IndexMap;
use serde::{Deserialize, Serialize};
use std::{borrow::Cow, cmp::Ordering, path::Path, time::Instant};

/// All that is kept of a sweep besides its rows.
#[derive(Clone)]
pub struct Finished {
    pub summary: Summary,
    pub setup: Setup,
    pub tally: Tally,
}

/// A file for a result folder, whole and in memory.
pub struct NamedFile {
    pub name: String,
    pub bytes: Vec<u8>,
}

/// Draws the files of a report. The caller passes this function in, because `report` comes after `store` among the layers.
pub type Draw = fn(&Finished) -> Result<Vec<NamedFile>>;

/// What tally.json holds.
#[derive(Serialize, Deserialize)]
struct TallyFile<'a> {
    format: u32,
    tally: Cow<'a, Tally>,
}

fn status_counts(setup: &Setup, counts: &Counts) -> StatusCounts {
    StatusCounts {
        ok: counts.status.ok,
        diverged: counts.status.diverged,
        negative: counts.status.negative,
        stalled: counts.controlled.stalled,
        stopped: counts.stopped,
        can_stall: setup.control.is_some() || setup.has_events_besides_transient(),
        can_stop: setup.has_events_besides_transient(),
    }
}

fn control_summary(setup: &Setup, counts: &Counts) -> Option<ControlSummary> {
    let control = setup.control?;
    let members = counts.members().max(1) as f64;
    Some(ControlSummary {
        rtol: control.rtol,
        atol: control.atol,
        max_steps: control.max_steps.into(),
        mean_steps: counts.controlled.steps as f64 / members,
        mean_rejected: counts.controlled.rejected as f64 / members,
        stiff: counts.controlled.stiff,
    })
}

fn invariant_summary(invariant: &InvariantTally, not_failed: u64) -> InvariantSummary {
    let measured = invariant.sketch(Metric::Final).count;
    InvariantSummary {
        measured,
        undefined: not_failed.saturating_sub(measured),
        last: invariant.sketch(Metric::Final).statistics(),
        max: invariant.sketch(Metric::Max).statistics(),
        l2: invariant.sketch(Metric::L2).statistics(),
        worst: invariant.worst.clone(),
        dwarfed: invariant.dwarfed,
    }
}

fn accuracy(setup: &Setup, tally: &Tally) -> Option<Accuracy> {
    let was_audited = setup.audit.is_some() || !tally.findings.is_empty();
    was_audited.then(|| Accuracy::of(&tally.findings, &setup.audited_names(), setup.span.t_start))
}

fn budget_summary(setup: &Setup, counts: &Counts) -> Option<BudgetSummary> {
    Some(BudgetSummary {
        max_drift: setup.max_drift?,
        refined: counts.refined,
        exceeded: counts.over_budget,
        at_round_off: (counts.over_budget > 0).then_some(counts.at_round_off),
    })
}

fn members_by_regime(setup: &Setup, counts: &Counts) -> IndexMap<String, u64> {
    if !setup.observe.regime {
        return IndexMap::new();
    }
    Regime::ALL.iter().map(|regime| regime.name().to_owned()).zip(counts.regimes).collect()
}

impl Finished {
    /// Sums up a sweep whose members are all in the tally, and gives the closing warnings through `notes`.
    pub fn new<'a>(
        setup: Setup,
        invariant_names: impl Iterator<Item = &'a str>,
        tally: Tally,
        verify: Option<Agreement>,
        seconds: Seconds,
        bins: usize,
        notes: &Notes,
    ) -> Self {
        let counts = &tally.counts;
        let status = status_counts(&setup, counts);
        let invariants = tally.invariants.iter().map(|invariant| invariant_summary(invariant, status.not_failed()));
        let summary = Summary {
            format: setup.format(),
            version: env!("CARGO_PKG_VERSION").to_owned(),
            members: counts.members(),
            status,
            backend: setup.placement.backend,
            device: setup.placement.device.clone(),
            precision: setup.placement.precision,
            steps: if setup.control.is_some() { counts.controlled.most_steps } else { setup.span.steps.into() },
            control: control_summary(&setup, counts),
            dt: setup.span.equal_steps().dt(),
            seconds,
            invariants: invariant_names.map(str::to_owned).zip(invariants).collect(),
            verify,
            accuracy: accuracy(&setup, &tally),
            budget: budget_summary(&setup, counts),
            regimes: members_by_regime(&setup, counts),
            survivors: counts.survivors.clone(),
            on_reference: counts.carried,
            underflow: counts.underflow,
            warnings: Vec::new(),
            warning_kinds: Vec::new(),
            command: setup.sweep_command(bins),
            bins,
            files: Vec::new(),
            bytes: IndexMap::new(),
            setup: LazyJson::of(setup.clone()),
        };
        for (doubt, members) in Doubt::ALL.into_iter().zip(counts.doubts).filter(|&(_, members)| members > 0) {
            notes.inform(doubt.note(members));
        }
        let mut finished = Self { summary, setup, tally };
        for warning in finished.closing_warnings() {
            notes.warn(warning);
        }
        for warning in notes.warnings() {
            finished.summary.add_warning(&warning);
        }
        finished
    }

    /// The warnings that follow from how the members ended. They are the last of the summary's warnings.
    pub fn closing_warnings(&self) -> Vec<Warning> {
        let Self { summary, setup, tally } = self;
        let evidence = Evidence {
            summary,
            tally,
            placement: &setup.placement,
            steps: setup.placement.steps(setup.control),
            transforms: &setup.transforms,
            states: &setup.model.states,
            events: &setup.model.events,
        };
        evidence.warnings()
    }

    /// Adds the remaining files to the rows that are staged, and publishes them all.
    /// `forcing` is the text of forcing.csv, if the model has read files.
    pub fn publish(&mut self, folder: &Folder, forcing: Option<Vec<u8>>, draw: Option<Draw>) -> Result<()> {
        let started = Instant::now();
        if self.setup.shard.is_none() {
            // Only a merge needs the single values, and only shards are merged.
            for invariant in &mut self.tally.invariants {
                invariant.forget_values();
            }
        }
        let mut files = vec![self.histogram_file(), self.tally_file()?];
        files.extend(forcing.map(|bytes| NamedFile { name: FORCING.to_owned(), bytes }));
        if let Some(draw) = draw {
            let drawing = Instant::now();
            files.extend(draw(self)?);
            self.summary.seconds.report = drawing.elapsed().as_secs_f64();
        }
        for file in &files {
            folder.stage(&file.name, &file.bytes)?;
        }
        self.measure_row_files(folder)?;
        let summary = &mut self.summary;
        summary.files = summary.bytes.keys().cloned().collect();
        summary.files.extend(files.into_iter().map(|file| file.name));
        summary.seconds.total += started.elapsed().as_secs_f64();
        folder.stage(SUMMARY, &json::indented(summary)?)?;
        folder.publish()
    }

    fn histogram_file(&self) -> NamedFile {
        let mut bytes = csv_line(["invariant", "metric", "bin_lo", "bin_hi", "count"]);
        for (name, invariant) in self.summary.invariants.keys().zip(&self.tally.invariants) {
            for metric in Metric::ALL {
                for bin in invariant.sketch(metric).histogram(self.summary.bins) {
                    let count = bin.count.to_string();
                    bytes.extend(csv_line([name, metric.name(), &number(bin.lo), &number(bin.hi), &count]));
                }
            }
        }
        NamedFile { name: HISTOGRAM.to_owned(), bytes }
    }

    fn tally_file(&self) -> Result<NamedFile> {
        let contents = TallyFile { format: self.summary.format, tally: Cow::Borrowed(&self.tally) };
        Ok(NamedFile { name: TALLY.to_owned(), bytes: json::compact(&contents)? })
    }

    /// Enters the length of each staged file of rows into the summary.
    fn measure_row_files(&mut self, folder: &Folder) -> Result<()> {
        for name in self.setup.row_files() {
            let path = folder.staged(name);
            let metadata = std::fs::metadata(&path).map_err(|cause| Error::writing(&path, &cause))?;
            self.summary.bytes.insert(name.to_owned(), metadata.len());
        }
        Ok(())
    }

    /// Reads the summary and the tally of a finished folder.
    pub fn read(folder: &Path) -> Result<Self> {
        let (summary, setup) = read_summary(folder)?;
        let path = folder.join(TALLY);
        let mut tally = json::read::<TallyFile>(&path)?.tally.into_owned();
        tally.upgrade();
        let has_right_shape = tally.fits(setup.model.states.len(), summary.invariants.len());
        if !has_right_shape || tally.counts.members() != summary.members {
            refuse!(
                "{} does not belong to the {SUMMARY} beside it. Restore it, or run the sweep again",
                path.display()
            );
        }
        Ok(Self { summary, setup, tally })
    }
}

/// Reads the summary of a finished folder, and the setup that the summary holds.
pub fn read_summary(folder: &Path) -> Result<(Summary, Setup)> {
    let path = folder.join(SUMMARY);
    if !path.exists() {
        if folder.join(UNFINISHED).exists() {
            refuse!("{} is unfinished. Wait for its sweep, or run that again with {RESUME}", folder.display());
        }
        refuse!(
            "{} is no result folder: it has no {SUMMARY}. Give a folder that {SWEEP_WITH_OUT} wrote",
            folder.display()
        );
    }
    let summary: Summary = json::read(&path)?;
    let setup = Setup::deserialize(&*summary.setup).map_err(|cause| damaged(&path, cause))?;
    let has_valid_bins = (1..=limits::BINS).contains(&summary.bins);
    let has_valid_shard = setup.shard.is_none_or(|shard| shard.index < shard.count);
    if !has_valid_bins || !has_valid_shard {
        refuse!("{} is damaged. Restore it, or run the sweep again", path.display());
    }
    Ok((summary, setup))
}

/// The name of the first file of a finished folder that is missing, cut short or unreadable. A file of rows that has grown
/// holds the user's own work, so it is refused and not reported for replacement.
pub fn damaged_file(folder: &Path, summary: &Summary) -> Result<Option<String>> {
    for (name, &written) in &summary.bytes {
        let path = folder.join(name);
        match compare_length(&path, written) {
            Ok(Ordering::Equal) => {}
            Ok(Ordering::Greater) => refuse!(
                "{} has changed since its sweep wrote it. Restore it, or replace the result with {FORCE}",
                path.display()
            ),
            Ok(Ordering::Less) | Err(_) => return Ok(Some(name.clone())),
        }
    }
    Ok(Finished::read(folder).is_err().then(|| TALLY.to_owned()))
}

/// Draws the report of a finished folder, and returns the names of the report's files.
pub fn redraw(path: &Path, draw: Draw) -> Result<Vec<String>> {
    // Locking makes a file, so a folder that holds no result is refused first.
    read_summary(path)?;
    let folder = Folder::lock(path)?;
    let finished = Finished::read(path)?;
    folder.refuse_foreign(&finished.summary.files)?;
    let files = draw(&finished)?;
    let names: Vec<String> = files.iter().map(|file| file.name.clone()).collect();

    // New files are listed in the summary before they are written, so that none is ever taken for a file of the user's.
    let mut summary = finished.summary;
    let unlisted: Vec<String> = names.iter().filter(|name| !summary.files.contains(name)).cloned().collect();
    if !unlisted.is_empty() {
        summary.files.extend(unlisted);
        folder.amend(SUMMARY, &json::indented(&summary)?)?;
    }
    for file in &files {
        folder.amend(&file.name, &file.bytes)?;
    }
    Ok(names)
}
