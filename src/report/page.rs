//! report.html: one file that works offline, and each of its figures as SVG and PNG.

use super::{
    layout::Fact,
    numbers::short,
    raster,
    sweep::{self, NamedFigure},
    terminal,
};
use crate::{
    base::error::Result,
    store::{Finished, finished::NamedFile, folder::REPORT},
};
use minijinja::{AutoEscape, Environment, value::Serde};
use rayon::prelude::*;
use serde::Serialize;

/// The page lists this many of each invariant's worst members. summary.json lists more.
const WORST_SHOWN: usize = 5;
/// The page shows this much of the model's text, since an imported model can take megabytes. summary.json holds all of it.
const SOURCE_CHARACTERS: usize = 100_000;

/// The values that page.html shows. A table is a list of rows, of which the first is the header.
#[derive(Serialize)]
struct Page<'a> {
    /// The model's name.
    name: &'a str,
    passed: bool,
    facts: Vec<Fact>,
    warnings: &'a [String],
    has_drift: bool,
    /// The table of drifts.
    statistics: Vec<Vec<String>>,
    /// The table of final states, and of whatever was observed.
    results: Vec<Vec<String>>,
    sections: Vec<PageSection<'a>>,
    worst: Vec<WorstRow<'a>>,
    verification: Option<PageVerification>,
    /// The command that repeats the run.
    command: &'a str,
    version: &'a str,
    /// The model's text.
    source: String,
}

#[derive(Serialize)]
struct PageSection<'a> {
    heading: &'a str,
    figures: Vec<PageFigure<'a>>,
}

#[derive(Serialize)]
struct PageFigure<'a> {
    stem: &'a str,
    caption: &'a str,
    svg: &'a str,
}

#[derive(Serialize)]
struct WorstRow<'a> {
    invariant: &'a str,
    member: u64,
    drift: String,
    /// The command that replays the member.
    command: String,
}

#[derive(Serialize)]
struct PageVerification {
    sentence: String,
    rows: Vec<Vec<String>>,
}

/// Draws the files of a report: the page, and then each figure as SVG and as PNG.
pub fn draw(finished: &Finished) -> Result<Vec<NamedFile>> {
    let figures = sweep::figures(finished);
    let svg_and_png = |named: &NamedFigure| {
        let svg = named.figure.svg()?;
        let png = raster::png(&svg)?;
        Ok((svg, png))
    };
    let (svgs, pngs): (Vec<String>, Vec<Vec<u8>>) = figures.par_iter().map(svg_and_png).collect::<Result<_>>()?;
    let page = fill(finished, &figures, &svgs)?;
    let mut files = vec![NamedFile { name: REPORT.to_owned(), bytes: page.into_bytes() }];
    for ((named, svg), png) in figures.iter().zip(svgs).zip(pngs) {
        files.push(NamedFile { name: format!("{}.svg", named.stem), bytes: svg.into_bytes() });
        files.push(NamedFile { name: format!("{}.png", named.stem), bytes: png });
    }
    Ok(files)
}

/// Draws the page alone.
pub fn html(finished: &Finished) -> Result<String> {
    let figures = sweep::figures(finished);
    let svgs: Vec<String> = figures.iter().map(|named| named.figure.svg()).collect::<Result<_>>()?;
    fill(finished, &figures, &svgs)
}

/// Gathers the figures under their headings. The figures of one section follow each other.
fn sections<'a>(figures: &'a [NamedFigure], svgs: &'a [String]) -> Vec<PageSection<'a>> {
    let mut sections: Vec<PageSection> = Vec::new();
    for (named, svg) in figures.iter().zip(svgs) {
        let figure = PageFigure { stem: &named.stem, caption: &named.caption, svg };
        match sections.last_mut() {
            Some(section) if section.heading == named.section => section.figures.push(figure),
            _ => sections.push(PageSection { heading: named.section, figures: vec![figure] }),
        }
    }
    sections
}

fn worst_rows(Finished { summary, setup, .. }: &Finished) -> Vec<WorstRow<'_>> {
    let mut rows = Vec::new();
    for (name, invariant) in &summary.invariants {
        for worst in invariant.worst.iter().take(WORST_SHOWN) {
            rows.push(WorstRow {
                invariant: name,
                member: worst.member,
                drift: short(Some(worst.drift_max)),
                command: setup.trace_command(&worst.set, worst.steps),
            });
        }
    }
    rows
}

/// Fills in the template. `svgs` has the drawing of each figure.
fn fill(finished: &Finished, figures: &[NamedFigure], svgs: &[String]) -> Result<String> {
    let Finished { summary, setup, .. } = finished;
    let verification = summary
        .verify
        .as_ref()
        .map(|agreement| PageVerification { sentence: agreement.sentence(), rows: terminal::verdicts(agreement) });
    let with_final_states = true;
    let page = Page {
        name: &setup.model.name,
        passed: summary.passed(),
        facts: terminal::facts(finished),
        warnings: &summary.warnings,
        has_drift: summary.has_drift(),
        statistics: terminal::statistics(summary),
        results: terminal::results(finished, with_final_states),
        sections: sections(figures, svgs),
        worst: worst_rows(finished),
        verification,
        command: &summary.command,
        version: &summary.version,
        source: setup.model.source.chars().take(SOURCE_CHARACTERS).collect(),
    };
    let mut environment = Environment::new();
    environment.set_auto_escape_callback(|_| AutoEscape::Html);
    environment.render_str(include_str!("page.html"), Serde(&page)).map_err(raster::failure)
}
