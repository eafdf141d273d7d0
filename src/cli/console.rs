//! Results go to standard output; progress, notes and warnings to standard error.

use crate::{
    base::{
        error::{Error, Result},
        notes::{Note, Notes},
    },
    report::layout,
};
use indicatif::{HumanDuration, ProgressBar, ProgressFinish, ProgressStyle};
use std::{
    io::{self, IsTerminal, Write},
    sync::{Mutex, PoisonError},
    time::Duration,
};
use terminal_size::{Width, terminal_size_of};

const BAR_LENGTH: u64 = 10_000;

/// A line on standard error. If that is closed, there is nobody to tell.
fn say(label: &str, colour: u8, text: &str) {
    let mut line = format!("{label}: {text}");
    if let Some((Width(width), _)) = terminal_size_of(io::stderr()) {
        // A line of a model file stays above its marks.
        let wrap = |line: &str| {
            if line.starts_with("  |") { line.to_owned() } else { layout::wrapped(line, width.max(40).into(), "  ") }
        };
        line = line.lines().map(wrap).collect::<Vec<_>>().join("\n");
    }
    if io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty()) {
        line.replace_range(..=label.len(), &format!("\x1b[1;{colour}m{label}:\x1b[0m"));
    }
    drop(io::stderr().write_all((line + "\n").as_bytes()));
}

pub fn complain(error: &Error) {
    say("error", 31, &error.to_string());
}

struct Bar {
    drawn: ProgressBar,
    /// The share that was done when it appeared. A resumed run does not start at 0.
    first: f64,
}

impl Bar {
    fn new(task: &'static str, first: f64) -> Self {
        let template = format!("{task}{}{{wide_bar}} {{msg}}", if task.is_empty() { "" } else { " " });
        let style = ProgressStyle::with_template(&template).unwrap_or_else(|_| ProgressStyle::default_bar());
        Self { drawn: ProgressBar::new(BAR_LENGTH).with_style(style).with_finish(ProgressFinish::AndClear), first }
    }

    fn show(&self, share: f64) {
        self.drawn.set_message(progress_in_words(self.first, share, self.drawn.elapsed()));
        self.drawn.set_position((share * BAR_LENGTH as f64) as u64);
    }
}

/// For a task that has come from the share `first` to `share` in this time.
fn progress_in_words(first: f64, share: f64, elapsed: Duration) -> String {
    let decimals = if share > 0.0 { (-1.0 - share.log10()).ceil().clamp(0.0, 6.0) as usize } else { 0 };
    let left = Duration::try_from_secs_f64(elapsed.as_secs_f64() * (1.0 - share) / (share - first));
    let left = left.ok().filter(|_| elapsed.as_secs_f64() > 0.5).map(|left| format!(", {} left", HumanDuration(left)));
    format!("{:.decimals$}%{}", 100.0 * share, left.unwrap_or_default())
}

/// Notes for the terminal. `quiet` leaves the warnings alone. The bar shows only on a terminal.
pub fn notes(quiet: bool) -> Notes {
    notes_with(quiet, !quiet)
}

pub fn notes_with(quiet: bool, shows_progress: bool) -> Notes {
    let bar: Mutex<Option<Bar>> = Mutex::default();
    Notes::new(move |note| {
        let mut bar = bar.lock().unwrap_or_else(PoisonError::into_inner);
        let above_bar = |label: &str, colour: u8, text: &str| {
            bar.as_ref().map_or_else(|| say(label, colour, text), |bar| bar.drawn.suspend(|| say(label, colour, text)))
        };
        match note {
            Note::Warning(warning) => above_bar("warning", 33, warning),
            Note::Information(text) if !quiet => above_bar("note", 36, text),
            Note::Progress(task, share) if shows_progress && share < 1.0 => {
                bar.get_or_insert_with(|| Bar::new(task, share)).show(share);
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

#[test]
fn a_tiny_share_shows_with_the_time_that_is_left() {
    let after = |first: f64, share: f64| progress_in_words(first, share, Duration::from_secs(2));
    // Two seconds for a 20,000th leave 11 hours.
    assert_eq!(
        [after(0.0, 5e-5), after(0.0, 0.0), after(0.4, 0.5)],
        ["0.0050%, 11 hours left", "0%", "50%, 10 seconds left"]
    );
}
