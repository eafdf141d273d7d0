//! What the library has to say while it works. It prints nothing itself.

use super::warning::Warning;
use std::sync::{Arc, Mutex, PoisonError};

pub enum Note<'a> {
    Information(&'a str),
    Warning(&'a Warning),
    /// The share that is done of a task, which is nameless if it is the run itself.
    Progress(&'static str, f64),
}

type Listener = dyn Fn(Note<'_>) + Send + Sync;

/// Passes notes to a listener as they come, and keeps the warnings for the summary.
#[derive(Clone, Default)]
pub struct Notes {
    listener: Option<Arc<Listener>>,
    warnings: Arc<Mutex<Vec<Warning>>>,
    task: &'static str,
}

impl Notes {
    pub fn new(listener: impl Fn(Note<'_>) + Send + Sync + 'static) -> Self {
        Self { listener: Some(Arc::new(listener)), ..Self::default() }
    }

    /// The same notes, whose progress is that of this task.
    pub fn during(&self, task: &'static str) -> Self {
        Self { task, ..self.clone() }
    }

    fn tell(&self, note: Note<'_>) {
        if let Some(listener) = &self.listener {
            listener(note);
        }
    }

    pub fn inform(&self, text: impl AsRef<str>) {
        self.tell(Note::Information(text.as_ref()));
    }

    pub fn warn(&self, warning: Warning) {
        self.tell(Note::Warning(&warning));
        self.warnings.lock().unwrap_or_else(PoisonError::into_inner).push(warning);
    }

    pub fn progress(&self, share: f64) {
        self.tell(Note::Progress(self.task, share));
    }

    pub fn warnings(&self) -> Vec<Warning> {
        self.warnings.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }
}
