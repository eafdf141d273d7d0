//! The one error type.

use std::{io, path::Path};

/// Whose move it is after an [`Error`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A model, table or setting has to be corrected.
    Input,
    /// The input was good and the run failed: the device, the disk or an interruption.
    Run,
}

/// A failure, with a message that names the place and the remedy.
#[derive(Debug, Clone, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    kind: ErrorKind,
    message: String,
}

/// The result of anything in driftgrid that can fail.
pub type Result<T> = std::result::Result<T, Error>;

impl Error {
    /// Whether the input or the run is at fault.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    pub(crate) fn input(message: impl Into<String>) -> Self {
        Self { kind: ErrorKind::Input, message: message.into() }
    }

    pub(crate) fn run(message: impl Into<String>) -> Self {
        Self { kind: ErrorKind::Run, message: message.into() }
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
    pub(crate) fn at(self, place: impl std::fmt::Display) -> Self {
        Self { message: format!("{place}: {}", self.message), ..self }
    }

    /// Adds a sentence.
    pub(crate) fn and(self, sentence: impl std::fmt::Display) -> Self {
        Self { message: format!("{}. {sentence}", self.message), ..self }
    }
}

/// Returns an [`ErrorKind::Input`] error with a formatted message.
macro_rules! refuse {
    ($($message:tt)*) => {
        return Err($crate::base::error::Error::input(format!($($message)*)))
    };
}
pub(crate) use refuse;
