//! A fault in a model file, drawn under the line that holds it.

use super::expr::Fault;
use crate::{error::Error, text};
use miette::{GraphicalReportHandler, GraphicalTheme, LabeledSpan, MietteDiagnostic, Report};

/// Characters shown on each side of a fault's start.
const CONTEXT: usize = 60;

pub fn locate(origin: &str, source: &str, fault: &Fault) -> Error {
    let start = source.floor_char_boundary(fault.span.start);
    let line = text::line_at(source.as_bytes(), start);
    let before = source[..start].rsplit('\n').next().unwrap_or_default();
    let after = source[start..].split('\n').next().unwrap_or_default();
    let column = before.chars().count() + 1;
    let printable = |c: char| if c.is_control() { ' ' } else { c };
    let head: String = before.chars().skip(column.saturating_sub(CONTEXT)).map(printable).collect();
    let marked = &after[..after.floor_char_boundary(fault.span.len())];
    let marked: String = marked.chars().take(CONTEXT).map(printable).collect();
    let tail: String = after.chars().take(CONTEXT).map(printable).collect();

    let headline = format!("{origin}, line {line}, column {column}: {}", fault.problem);
    let label = LabeledSpan::underline(head.len()..head.len() + marked.len().max(usize::from(tail.is_empty())));
    let diagnostic = MietteDiagnostic::new("").with_label(label).with_help(&fault.remedy);
    let report = Report::new(diagnostic).with_source_code(format!("{}{head}{tail} ", "\n".repeat(line - 1)));
    let handler =
        GraphicalReportHandler::new_themed(GraphicalTheme::none()).with_context_lines(0).with_wrap_lines(false);
    let mut drawn = String::new();
    if handler.render_report(&mut drawn, report.as_ref()).is_err() {
        return Error::input(headline).and(&fault.remedy);
    }
    // The handler's first two lines, the empty message and the position, are in the headline.
    let snippet: Vec<&str> = drawn.lines().skip(2).map(str::trim_end).collect();
    Error::input(format!("{headline}\n{}", snippet.join("\n")))
}
