//! What the Python package needs beyond the public interface: the table of settings, and messages in its own spelling.
//! This is no part of the library's interface, and may change in any release.

pub use crate::{
    base::message::{Mention, Spelling},
    settings::{Command, Kind, Value},
};

use crate::{
    base::{
        error::{Error, Result, refuse},
        message,
        notes::Monitor,
        warning::Warning,
    },
    ensemble::{Points, Shard},
    model::{Model, forcing::Series},
    settings::{Setting, Sweep},
    sweep::Results,
};

/// A setting, as a keyword of a function.
#[non_exhaustive]
pub struct Keyword {
    pub name: &'static str,
    pub kind: Kind,
    /// The words that the setting takes, if it takes only certain ones.
    pub choices: Vec<String>,
    /// The section of `--help` that lists the setting.
    pub heading: &'static str,
}

/// The settings that a command takes.
pub fn keywords(command: Command) -> impl Iterator<Item = Keyword> {
    Setting::of(command).map(|setting| Keyword {
        name: setting.name,
        kind: setting.kind,
        choices: (setting.choices)().iter().map(|choice| choice.get_name().to_owned()).collect(),
        heading: setting.heading.title(),
    })
}

/// The kind of the setting of this name, if there is such a setting.
pub fn kind_of(name: &str) -> Option<Kind> {
    Setting::named(name).map(|setting| setting.kind)
}

pub fn times(times: &[f64]) -> Value {
    Value::Times(Points::Listed(times.into()))
}

pub fn shard(index: u64, count: u64) -> Value {
    Value::Shard(Shard { index, count })
}

/// Gives the sweep these settings, and then the command's default back end unless they name one.
pub fn configure(mut sweep: Sweep, command: Command, given: Vec<(String, Value)>) -> Result<Sweep> {
    for (name, value) in given {
        if Setting::named(&name).and_then(|setting| setting.set(&mut sweep.settings, value)).is_none() {
            refuse!("{name} does not take that value");
        }
    }
    sweep.settings.default_backend_for(command);
    Ok(sweep)
}

pub fn spelled_error(error: &Error, spelling: Spelling) -> String {
    message::spelled(error.marked(), spelling)
}

/// The same monitor, whose notes and warnings come in this spelling.
pub fn spelling_monitor(monitor: Monitor, spelling: Spelling) -> Monitor {
    monitor.with_spelling(spelling)
}

/// The warnings of the summary, in this spelling.
///
/// A summary holds only words. To spell them anew, they are matched with the warnings that this process gave, or that follow
/// from the stored results. Any other warning of an earlier run keeps its stored words.
pub fn spelled_warnings(results: &Results, spelling: Spelling) -> Vec<String> {
    let summary = results.summary();
    if summary.warnings.is_empty() {
        return Vec::new();
    }
    let mut known = results.given_warnings.clone();
    known.extend(results.finished.closing_warnings());
    known.push(Warning::SavesBetweenSteps { dt: summary.dt.abs() });
    let spelled = |words: &String| match known.iter().find(|warning| warning.to_string() == *words) {
        Some(warning) => message::spelled(&warning.marked(), spelling),
        None => words.clone(),
    };
    summary.warnings.iter().map(spelled).collect()
}

/// What the model's forcings have read from files, as JSON. With its source, that is the whole model.
pub fn series_from_files(model: &Model) -> serde_json::Result<String> {
    let from_files = model.forcings.iter().filter(|forcing| forcing.file.is_some());
    serde_json::to_string(&from_files.map(|forcing| &*forcing.series).collect::<Vec<_>>())
}

/// The model with this source, whose forcings take the result of `series_from_files` and read no file.
pub fn restored_model(source: &str, series: &str) -> Result<Model> {
    let mut series = serde_json::from_str::<Vec<Series>>(series).unwrap_or_default().into_iter();
    let damaged = || Error::input("the pickled model lacks a forcing's numbers. Open the model from its file");
    Model::parse_alone(source)?.with_series(|_, _| series.next().ok_or_else(damaged))
}
