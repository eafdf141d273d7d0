//! Where the command prints. Results go to standard output. Progress, notes and warnings go to standard error.

use crate::{
    base::{
        error::{Error, Result},
        notes::{Note, Notes},
    },
    report::layout,
    store::json,
};
use indicatif::{HumanDuration, ProgressBar, ProgressFinish, ProgressStyle};
use std::{
    io::{self, IsTerminal, Write},
    sync::{Mutex, PoisonError},
    time::Duration,
};
use terminal_size::{Width, terminal_size_of};

/// The positions of the progress bar. They are far more than a terminal has columns.
const BAR_LENGTH: u64 = 10_000;
/// Messages are wrapped to the terminal, but never to fewer columns than this.
const LEAST_WIDTH: u16 = 40;
/// The time that is left is estimated once a task has run this long. An earlier estimate would jump about.
const SECONDS_BEFORE_ESTIMATE: f64 = 0.5;

/// The word in front of a message.
#[derive(Clone, Copy)]
struct Label {
    word: &'static str,
    /// The ANSI code of its colour.
    colour: u8,
}

const RED_ERROR: Label = Label { word: "error", colour: 31 };
const YELLOW_WARNING: Label = Label { word: "warning", colour: 33 };
const CYAN_NOTE: Label = Label { word: "note", colour: 36 };

fn wrapped(message: &str, width: u16) -> String {
    let wrap = |line: &str| {
        // A quoted line of a model file must stay above the marks that point into it.
        let is_quotation = line.starts_with("  |");
        if is_quotation { line.to_owned() } else { layout::wrapped(line, width.max(LEAST_WIDTH).into(), "  ") }
    };
    message.lines().map(wrap).collect::<Vec<_>>().join("\n")
}

/// Prints a message on standard error.
fn say(Label { word, colour }: Label, text: &str) {
    let mut message = format!("{word}: {text}");
    if let Some((Width(width), _)) = terminal_size_of(io::stderr()) {
        message = wrapped(&message, width);
    }
    let allows_colour = std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty());
    if io::stderr().is_terminal() && allows_colour {
        message.replace_range(..=word.len(), &format!("\x1b[1;{colour}m{word}:\x1b[0m"));
    }
    // If standard error is closed, there is nobody to tell.
    drop(io::stderr().write_all((message + "\n").as_bytes()));
}

pub fn complain(error: &Error) {
    say(RED_ERROR, &error.to_string());
}

struct Bar {
    drawn: ProgressBar,
    /// The share that was done when the bar appeared. A resumed run does not start at 0.
    first: f64,
}

impl Bar {
    fn new(task: &'static str, first: f64) -> Self {
        let gap = if task.is_empty() { "" } else { " " };
        let template = format!("{task}{gap}{{wide_bar}} {{msg}}");
        let style = ProgressStyle::with_template(&template).unwrap_or_else(|_| ProgressStyle::default_bar());
        Self { drawn: ProgressBar::new(BAR_LENGTH).with_style(style).with_finish(ProgressFinish::AndClear), first }
    }

    fn show(&self, share: f64) {
        self.drawn.set_message(progress_in_words(self.first, share, self.drawn.elapsed()));
        self.drawn.set_position((share * BAR_LENGTH as f64) as u64);
    }
}

/// The percentage that is done and the time that is left, of a task that has come from the share `first` to `share`.
fn progress_in_words(first: f64, share: f64, elapsed: Duration) -> String {
    // A small percentage gets the decimals that show two of its digits.
    let decimals = if share > 0.0 { (-1.0 - share.log10()).ceil().clamp(0.0, 6.0) as usize } else { 0 };
    let percentage = format!("{:.decimals$}%", 100.0 * share);
    let seconds = elapsed.as_secs_f64();
    match Duration::try_from_secs_f64(seconds * (1.0 - share) / (share - first)) {
        Ok(left) if seconds > SECONDS_BEFORE_ESTIMATE => format!("{percentage}, {} left", HumanDuration(left)),
        _ => percentage,
    }
}

/// Notes for the terminal. With `quiet`, only warnings are printed. The bar shows only on a terminal.
pub fn notes(quiet: bool) -> Notes {
    notes_with(quiet, !quiet)
}

pub fn notes_with(quiet: bool, shows_progress: bool) -> Notes {
    let bar: Mutex<Option<Bar>> = Mutex::default();
    Notes::new(move |note| {
        let mut bar = bar.lock().unwrap_or_else(PoisonError::into_inner);
        let above_bar = |label: Label, text: &str| match bar.as_ref() {
            Some(bar) => bar.drawn.suspend(|| say(label, text)),
            None => say(label, text),
        };
        match note {
            Note::Warning(warning) => above_bar(YELLOW_WARNING, warning),
            Note::Information(text) if !quiet => above_bar(CYAN_NOTE, text),
            Note::Progress(task, share) if shows_progress && share < 1.0 => {
                bar.get_or_insert_with(|| Bar::new(task, share)).show(share);
            }
            Note::Progress(..) => *bar = None,
            Note::Information(_) => {}
        }
    })
}

/// Writes to standard output. Returns whether anyone still reads it, since a closed pipe is no error.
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

pub fn print_json(value: &impl serde::Serialize) -> Result<()> {
    print(json::indented(value)?)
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
