//! Results go to standard output; progress, notes and warnings to standard error.

use crate::base::{
    error::{Error, Result},
    notes::{Note, Notes},
};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use std::{
    io::{self, IsTerminal, Write},
    sync::{Mutex, PoisonError},
};

const BAR_LENGTH: u64 = 10_000;

/// A line on standard error. If that is closed, there is nobody to tell.
fn say(label: &str, colour: u8, text: &str) {
    let coloured = io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty());
    let line =
        if coloured { format!("\x1b[1;{colour}m{label}:\x1b[0m {text}\n") } else { format!("{label}: {text}\n") };
    drop(io::stderr().write_all(line.as_bytes()));
}

pub fn complain(error: &Error) {
    say("error", 31, &error.to_string());
}

fn new_bar(task: &'static str) -> ProgressBar {
    let template =
        format!("{task}{}{{wide_bar}} {{percent:>3}}%, {{eta}} left", if task.is_empty() { "" } else { " " });
    let style = ProgressStyle::with_template(&template).unwrap_or_else(|_| ProgressStyle::default_bar());
    ProgressBar::new(BAR_LENGTH).with_style(style).with_finish(ProgressFinish::AndClear)
}

/// Notes for the terminal. `quiet` leaves the warnings alone. The bar shows only on a terminal.
pub fn notes(quiet: bool) -> Notes {
    notes_with(quiet, !quiet)
}

pub fn notes_with(quiet: bool, shows_progress: bool) -> Notes {
    let bar: Mutex<Option<ProgressBar>> = Mutex::default();
    Notes::new(move |note| {
        let mut bar = bar.lock().unwrap_or_else(PoisonError::into_inner);
        let above_bar = |label: &str, colour: u8, text: &str| {
            bar.as_ref().map_or_else(|| say(label, colour, text), |bar| bar.suspend(|| say(label, colour, text)))
        };
        match note {
            Note::Warning(warning) => above_bar("warning", 33, &warning.to_string()),
            Note::Information(text) if !quiet => above_bar("note", 36, text),
            Note::Progress(task, share) if shows_progress && share < 1.0 => {
                bar.get_or_insert_with(|| new_bar(task)).set_position((share * BAR_LENGTH as f64) as u64);
            }
            Note::Progress(..) => *bar = None,
            Note::Information(_) => {}
        }
    })
}

/// Writes to standard output. Returns whether anyone still reads it; a closed pipe is no error.
pub fn stream(bytes: &[u8]) -> Result<bool> {
    let mut out = io::stdout().lock();
    match out.write_all(bytes).and_then(|()| out.flush()) {
        Ok(()) => Ok(true),
        Err(cause) if cause.kind() == io::ErrorKind::BrokenPipe => Ok(false),
        Err(cause) => Err(Error::writing("standard output".as_ref(), &cause)),
    }
}

pub fn print(bytes: impl AsRef<[u8]>) -> Result<()> {
    stream(bytes.as_ref()).map(drop)
}
