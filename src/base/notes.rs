//! How the library reports to its caller while it works, and how the caller cancels it. The library prints nothing itself.

use super::{
    error::{Error, Result},
    message::{self, Spelling},
    warning::Warning,
};
use std::sync::{
    Arc, Mutex, PoisonError,
    atomic::{AtomicBool, Ordering},
};

/// What a run tells its [`Monitor`].
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub enum Note<'a> {
    /// A choice that was made, or what happens next.
    Information(&'a str),
    /// Something to know before trusting the numbers.
    Warning(&'a str),
    /// A task, and the share of it that is done. The task is `"pilot"`, `"audit"`, or `""` for the run itself.
    Progress(&'static str, f64),
}

type Listener = dyn Fn(Note<'_>) + Send + Sync;

/// Follows runs, and can cancel them. Its clones are the same monitor. The default one ignores all notes.
#[derive(Clone, Default)]
pub struct Monitor {
    listener: Option<Arc<Listener>>,
    is_cancelled: Arc<AtomicBool>,
    /// How notes name settings, if not by their flags.
    spelling: Option<Spelling>,
}

impl Monitor {
    /// `listener` gets each note as it comes, from any of the run's threads.
    pub fn new(listener: impl Fn(Note<'_>) + Send + Sync + 'static) -> Self {
        Self { listener: Some(Arc::new(listener)), ..Self::default() }
    }

    pub(crate) fn with_spelling(self, spelling: Spelling) -> Self {
        Self { spelling: Some(spelling), ..self }
    }

    /// Makes the monitor's runs end with an error, mostly within a second. A run that has a folder can be resumed.
    pub fn cancel(&self) {
        self.is_cancelled.store(true, Ordering::SeqCst);
    }
}

/// What one run reports through. It passes notes on to the monitor, and keeps the warnings for the summary.
#[derive(Clone, Default)]
pub struct Notes {
    monitor: Monitor,
    warnings: Arc<Mutex<Vec<Warning>>>,
    /// The task that progress is reported for; see [`Note::Progress`].
    task: &'static str,
}

impl Notes {
    pub fn new(listener: impl Fn(Note<'_>) + Send + Sync + 'static) -> Self {
        Self::to(&Monitor::new(listener))
    }

    pub fn to(monitor: &Monitor) -> Self {
        Self { monitor: monitor.clone(), ..Self::default() }
    }

    /// The same notes, with progress reported for this task.
    pub fn during(&self, task: &'static str) -> Self {
        Self { task, ..self.clone() }
    }

    fn tell(&self, note: Note<'_>) {
        if let Some(listener) = &self.monitor.listener {
            listener(note);
        }
    }

    fn spelled(&self, marked: &str) -> String {
        match self.monitor.spelling {
            Some(spelling) => message::spelled(marked, spelling),
            None => message::plain(marked),
        }
    }

    pub fn inform(&self, text: impl AsRef<str>) {
        self.tell(Note::Information(&self.spelled(text.as_ref())));
    }

    /// Warns of something in the results, and keeps the warning for the summary.
    pub fn warn(&self, warning: Warning) {
        self.tell(Note::Warning(&self.spelled(&warning.marked())));
        self.warnings.lock().unwrap_or_else(PoisonError::into_inner).push(warning);
    }

    pub fn progress(&self, share: f64) {
        self.tell(Note::Progress(self.task, share));
    }

    pub fn stop_if_cancelled(&self) -> Result<()> {
        if self.monitor.is_cancelled.load(Ordering::SeqCst) { Err(Error::run("interrupted")) } else { Ok(()) }
    }

    pub fn warnings(&self) -> Vec<Warning> {
        self.warnings.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }
}
