//! The one error type, which every fallible function of the crate returns.

use super::message;
use std::{fmt, io, path::Path};

/// Whether an [`Error`] is the fault of the input or of the run.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A model, table or setting has to be corrected.
    Input,
    /// The input was good and the run failed: the device, the disk or an interruption.
    Run,
}

/// A failure, with a message that names the place and the remedy.
#[derive(Clone, thiserror::Error)]
#[error("{}", message::plain(.marked))]
pub struct Error {
    kind: ErrorKind,
    /// The message, with marks around the settings that it names.
    marked: String,
}

impl fmt::Debug for Error {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Error").field("kind", &self.kind).field("message", &self.to_string()).finish()
    }
}

/// The result of anything in driftgrid that can fail.
pub type Result<T> = std::result::Result<T, Error>;

impl Error {
    /// Whether the input or the run is at fault.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// The setting that the error is about, if there is one. The name is that of the flag with underscores, such as
    /// `"max_steps"`. Of settings that conflict it is the first in the message. A setting that only the remedy names does not count.
    ///
    /// ```
    /// use driftgrid::{Ensemble, Model, Sweep};
    ///
    /// let error = Sweep::new(Model::open("lorenz")?, Ensemble::new()).bins(0).run().unwrap_err();
    /// assert_eq!(error.setting().as_deref(), Some("bins"));
    /// # Ok::<(), driftgrid::Error>(())
    /// ```
    pub fn setting(&self) -> Option<String> {
        message::subject(&self.marked)
    }

    /// The message with its marks, to be made a part of another message.
    pub(crate) fn marked(&self) -> &str {
        &self.marked
    }

    pub(crate) fn input(message: impl Into<String>) -> Self {
        Self { kind: ErrorKind::Input, marked: message.into() }
    }

    pub(crate) fn run(message: impl Into<String>) -> Self {
        Self { kind: ErrorKind::Run, marked: message.into() }
    }

    pub(crate) fn reading(path: &Path, cause: &io::Error) -> Self {
        Self::input(format!("cannot read {}: {cause}. Check the path", path.display()))
    }

    pub(crate) fn writing(path: &Path, cause: &io::Error) -> Self {
        let remedy = match cause.kind() {
            io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded | io::ErrorKind::FileTooLarge => {
                "Free some space, or write to another disk"
            }
            _ => "Choose a place that you can write to",
        };
        Self::run(format!("cannot write {}: {cause}. {remedy}", path.display()))
    }

    /// Puts the place in front of the message.
    pub(crate) fn at(self, place: impl fmt::Display) -> Self {
        Self { marked: format!("{place}: {}", self.marked), ..self }
    }

    /// Adds a sentence at the end of the message.
    pub(crate) fn and(self, sentence: impl fmt::Display) -> Self {
        Self { marked: format!("{}. {sentence}", self.marked), ..self }
    }
}

/// Returns an [`ErrorKind::Input`] error with a formatted message.
macro_rules! refuse {
    ($($message:tt)*) => {
        return Err($crate::base::error::Error::input(format!($($message)*)))
    };
}
pub(crate) use refuse;
