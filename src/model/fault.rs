//! A fault in a model's text, and the message that marks it below the line that holds it.

use crate::base::{error::Error, text};
use std::ops::Range;

/// The most characters of a line that a message shows, since an equation may have thousands. With the margin `  | `
/// they fill a terminal of 80 columns.
const SHOWN: usize = 76;

/// The most characters that are shown before the fault, so that the fault starts in the first half of what is shown.
const SHOWN_BEFORE: usize = SHOWN / 2 - 1;

/// What is wrong with a stretch of text.
#[derive(Debug, Clone)]
pub struct Fault {
    /// The bytes at fault. The parser of expressions counts them in the expression, and the reader of files in the
    /// file.
    pub span: Range<usize>,
    pub problem: String,
    pub remedy: String,
}

impl Fault {
    pub fn new(span: Range<usize>, problem: impl Into<String>, remedy: impl Into<String>) -> Self {
        Self { span, problem: problem.into(), remedy: remedy.into() }
    }

    pub fn not_a_finite_number(span: Range<usize>) -> Self {
        Self::new(span, "this is not a finite number", "Write numbers as 2, 0.5 or 1e-3")
    }

    /// The error that shows this fault in `source`, which is the text of the file `origin`.
    pub fn to_error(&self, origin: &str, source: &str) -> Error {
        let start = source.floor_char_boundary(self.span.start);
        let line = text::line_at(source.as_bytes(), start);
        let before = source[..start].rsplit('\n').next().unwrap_or_default();
        let after = source[start..].split('\n').next().unwrap_or_default();
        let characters_before = before.chars().count();
        let column = characters_before + 1;

        let shown_before = characters_before.min(SHOWN_BEFORE);
        let shown_after = SHOWN - shown_before;
        let head = before.chars().skip(characters_before - shown_before);
        let tail = after.chars().take(shown_after);
        let shown: String = head.chain(tail).map(|c| if c.is_control() { ' ' } else { c }).collect();

        let faulty = &after[..after.floor_char_boundary(self.span.len())];
        let indent = " ".repeat(shown_before);
        let marks = "^".repeat(faulty.chars().count().clamp(1, shown_after));
        let Self { problem, remedy, .. } = self;
        Error::input(format!(
            "{origin}, line {line}, column {column}: {problem}\n  | {shown}\n  | {indent}{marks}\n{remedy}"
        ))
    }
}
