//! A fault in a model file, marked under the line that holds it.

use super::expr::Fault;
use crate::base::{error::Error, text};

/// Characters shown before a fault's start, and half of all those shown. An equation may be thousands long.
const CONTEXT: usize = 38;

pub fn locate(origin: &str, source: &str, fault: &Fault) -> Error {
    let start = source.floor_char_boundary(fault.span.start);
    let line = text::line_at(source.as_bytes(), start);
    let before = source[..start].rsplit('\n').next().unwrap_or_default();
    let after = source[start..].split('\n').next().unwrap_or_default();
    let column = before.chars().count() + 1;

    let head = before.chars().skip(column.saturating_sub(CONTEXT));
    let (indent, room) = (" ".repeat(head.clone().count()), 2 * CONTEXT - head.clone().count());
    let shown: String = head.chain(after.chars().take(room)).map(|c| if c.is_control() { ' ' } else { c }).collect();
    let marks = "^".repeat(after[..after.floor_char_boundary(fault.span.len())].chars().count().clamp(1, room));
    let Fault { problem, remedy, .. } = fault;
    Error::input(format!(
        "{origin}, line {line}, column {column}: {problem}\n  | {shown}\n  | {indent}{marks}\n{remedy}"
    ))
}
