//! report.html: one file that works offline, and each of its figures as SVG and PNG.

use super::{raster, sweep, terminal};
use crate::{
    base::error::Result,
    store::{Finished, folder::REPORT},
};
use indexmap::IndexMap;
use minijinja::{AutoEscape, Environment, value::Serde};
use rayon::prelude::*;
use serde_json::{Value, json};

const SHOWN: usize = 5;

/// The names and the contents of the files.
pub fn draw(finished: &Finished) -> Result<Vec<(String, Vec<u8>)>> {
    let figures = sweep::figures(finished);
    let (svgs, pngs): (Vec<String>, Vec<Vec<u8>>) = figures
        .par_iter()
        .map(|named| named.figure.svg().and_then(|svg| raster::png(&svg).map(|png| (svg, png))))
        .collect::<Result<_>>()?;
    let page = fill(finished, &figures, &svgs)?;
    let pictures = figures.iter().zip(svgs).zip(pngs).flat_map(|((named, svg), png)| {
        [(format!("{}.svg", named.stem), svg.into_bytes()), (format!("{}.png", named.stem), png)]
    });
    Ok([(REPORT.to_owned(), page.into_bytes())].into_iter().chain(pictures).collect())
}

/// The page alone.
pub fn html(finished: &Finished) -> Result<String> {
    let figures = sweep::figures(finished);
    fill(finished, &figures, &figures.iter().map(|named| named.figure.svg()).collect::<Result<Vec<_>>>()?)
}

fn fill(finished: &Finished, figures: &[sweep::Named], svgs: &[String]) -> Result<String> {
    let Finished { summary, setup, .. } = finished;
    let worst = summary.invariants.iter().flat_map(|(name, invariant)| {
        invariant.worst.iter().take(SHOWN).map(move |worst| {
            json!({ "invariant": name, "member": worst.member, "drift": terminal::short(Some(worst.drift_max)), "command": setup.trace_command(&worst.set, worst.steps) })
        })
    });
    let mut sections: IndexMap<&str, Vec<Value>> = IndexMap::new();
    for (named, svg) in figures.iter().zip(svgs) {
        sections
            .entry(named.section)
            .or_default()
            .push(json!({ "stem": named.stem, "caption": named.caption, "svg": svg }));
    }
    let context = json!({
        "name": setup.model.name,
        "passed": summary.passed(),
        "facts": terminal::facts(finished),
        "warnings": summary.warnings,
        "statistics": terminal::statistics(summary),
        "results": terminal::results(finished, true),
        "has_drift": summary.invariants.values().any(|invariant| invariant.measured > 0),
        "sections": sections.into_iter().collect::<Vec<_>>(),
        "worst": worst.collect::<Vec<_>>(),
        "verification": summary.verify.as_ref().map(|agreement| json!({ "sentence": agreement.sentence(), "rows": terminal::verdicts(agreement) })),
        "command": summary.command,
        "version": summary.version,
        "source": setup.model.source.chars().take(100_000).collect::<String>(),
    });
    let mut environment = Environment::new();
    environment.set_auto_escape_callback(|_| AutoEscape::Html);
    environment.render_str(include_str!("page.html"), Serde(&context)).map_err(raster::failure)
}
