//! Rewrites the plain WGSL of `shaders/` into the forms that drivers compile well.
//!
//! Drivers do not dependably unroll loops, and keep an array in registers only if all its indices are constants. So two kinds
//! of block are rewritten. The closing brace of each must be indented as its first line is.
//!
//! - `for (var i = 0u; i < BOUND; i++) {` is written out turn by turn, or becomes a loop that counts its turns.
//!   In a counted loop, `TABLE[i]` becomes a call that picks the entry.
//! - `if SWITCH {` and `if !SWITCH {` keep only the branch that is taken.
//!
//! Two more rewrites spare a driver's compiler most of its time, which goes into variables and into inlining calls.
//!
//! - An array that such a loop fills, and that is then returned, becomes a constructor.
//! - A call of `guard` becomes what `guard` does on this device.

use super::source::{Bound, Source};

/// The first line of a loop: `for (var counter = first; counter < bound; counter++) {`.
struct LoopHead<'a> {
    counter: &'a str,
    first: usize,
    bound: &'a str,
}

impl<'a> LoopHead<'a> {
    fn parse(line: &'a str) -> Option<Self> {
        let (counter, rest) = line.trim().strip_prefix("for (var ")?.split_once(" = ")?;
        let (first, rest) = rest.split_once("u; ")?;
        let (_, rest) = rest.split_once(" < ")?;
        let (bound, _) = rest.split_once(';')?;
        Some(Self { counter, first: first.parse().ok()?, bound })
    }
}

/// What stands in place of some lines.
struct Replacement {
    text: String,
    /// How many lines it replaces.
    lines: usize,
}

fn indent_of(line: &str) -> &str {
    &line[..line.len() - line.trim_start().len()]
}

/// The lines between the first of these, which opens a block, and the line that closes the block.
fn body_of<'a>(lines: &'a [&'a str]) -> &'a [&'a str] {
    let indent = indent_of(lines[0]);
    let closes = |line: &&str| line.strip_prefix(indent).is_some_and(|code| code.starts_with('}'));
    let rest = &lines[1..];
    &rest[..rest.iter().position(closes).unwrap_or(rest.len())]
}

impl Source {
    /// The lines, with every rewrite made.
    pub(super) fn expand(&self, mut lines: &[&str]) -> String {
        let mut expanded = String::new();
        while !lines.is_empty() {
            let replacement = self
                .as_constructor(lines)
                .or_else(|| self.as_bounded_loop(lines))
                .or_else(|| self.as_switch(lines))
                .unwrap_or_else(|| self.as_plain_line(lines[0]));
            expanded += &replacement.text;
            lines = &lines[replacement.lines..];
        }
        expanded
    }

    /// If the lines begin by filling an array and returning it, a single statement that does the same.
    fn as_constructor(&self, lines: &[&str]) -> Option<Replacement> {
        const LINES: usize = 5;
        let [declaration, head, assignment, _closing_brace, last] = lines.first_chunk::<LINES>()?.map(str::trim);
        let (name, of_type) = declaration.strip_prefix("var ")?.strip_suffix("();")?.split_once(" = ")?;
        let LoopHead { counter, first, bound } = LoopHead::parse(head)?;
        let entry = assignment.strip_prefix(&format!("{name}[{counter}] = "))?.strip_suffix(';')?;
        if first != 0 || last != format!("return {name};") {
            return None;
        }
        let entry_at = |turn: usize| entry.replace(&format!("[{counter}]"), &format!("[{turn}]"));
        let entries: Vec<String> = (0..self.bounds.get(bound)?.value).map(entry_at).collect();
        let text = format!("{}return {of_type}({});\n", indent_of(lines[0]), entries.join(", "));
        Some(Replacement { text, lines: LINES })
    }

    /// If the lines begin with a loop whose bound has been declared, that loop written out or counted.
    fn as_bounded_loop(&self, lines: &[&str]) -> Option<Replacement> {
        let LoopHead { counter, first, bound } = LoopHead::parse(lines[0])?;
        let &Bound { value: end, form } = self.bounds.get(bound)?;
        let indent = indent_of(lines[0]);
        let body_lines = body_of(lines);
        let mut body = self.expand(body_lines);

        let mut text = String::new();
        let is_written_out = form.turns(end.saturating_sub(first)) == 0;
        if is_written_out {
            for turn in first..end {
                text += &format!("{indent}{{ const {counter} = {turn}u;\n{body}{indent}}}\n");
            }
        } else {
            for table in self.pickers.keys() {
                body = body.replace(&format!("{table}[{counter}]"), &format!("{table}_AT({counter})"));
            }
            text += &format!("{indent}{{ var {counter} = {first}u; loop {{\n{body}");
            text += &format!("{indent}    turns++;\n{indent}    {counter}++;\n");
            // The test stands last because lavapipe would run the body once more for a test that stood first.
            text += &format!("{indent}    if {counter} == {end}u {{ break; }}\n{indent}}} }}\n");
        }
        Some(Replacement { text, lines: body_lines.len() + 2 })
    }

    /// If the lines begin with an `if` on a declared switch, the branch that is taken.
    fn as_switch(&self, lines: &[&str]) -> Option<Replacement> {
        let condition = lines[0].trim_start().strip_prefix("if ")?.strip_suffix(" {")?;
        let is_on = *self.switches.get(condition.trim_start_matches('!'))?;
        let holds = if condition.starts_with('!') { !is_on } else { is_on };

        let then = body_of(lines);
        let from_closing_brace = &lines[1 + then.len()..];
        let has_else = from_closing_brace[0].ends_with("else {");
        let otherwise = if has_else { body_of(from_closing_brace) } else { &[] };
        let lines_with_braces = if has_else { 3 } else { 2 };

        let indent = indent_of(lines[0]);
        let taken = self.expand(if holds { then } else { otherwise });
        let text = format!("{indent}{{\n{taken}{indent}}}\n");
        Some(Replacement { text, lines: then.len() + otherwise.len() + lines_with_braces })
    }

    fn as_plain_line(&self, line: &str) -> Replacement {
        let defines_guard = line.trim_start().starts_with("fn guard(");
        let line = if defines_guard { line.to_owned() } else { line.replace("guard(", self.guard) };
        Replacement { text: line + "\n", lines: 1 }
    }
}

#[cfg(test)]
mod tests {
    use super::{super::source::Loop, *};
    use crate::problem::Precision;

    fn expanded(code: &str) -> String {
        let mut source = Source::new(Precision::F32);
        source.bound("FEW", 3, Loop::WrittenOut);
        source.bound("MANY", 9, Loop::Counted);
        source.switch("ON", true);
        source.expand(&code.lines().collect::<Vec<_>>()).split_whitespace().collect::<Vec<_>>().join(" ")
    }

    #[test]
    fn loops_are_written_out_or_counted() {
        let code = "for (var i = 0u; i < MANY; i++) {\n  for (var k = 1u; k < FEW; k++) {\n    f(i, k);\n  }\n}\ng();";
        assert_eq!(
            expanded(code),
            "{ var i = 0u; loop { { const k = 1u; f(i, k); } { const k = 2u; f(i, k); } turns++; i++; if i == 9u { break; } } } g();"
        );
    }

    #[test]
    fn an_array_that_is_filled_and_returned_is_constructed() {
        let code = "var z = Row();\nfor (var j = 0u; j < FEW; j++) {\n  z[j] = f(x[j]);\n}\nreturn z;";
        assert_eq!(expanded(code), "return Row(f(x[0]), f(x[1]), f(x[2]));");
    }

    #[test]
    fn only_the_branch_that_is_taken_is_kept() {
        assert_eq!(expanded("if ON {\n  a();\n} else {\n  b();\n}\nc();"), "{ a(); } c();");
        assert_eq!(expanded("if !ON {\n  a();\n} else {\n  b();\n}\nif x {\n  c();\n}"), "{ b(); } if x { c(); }");
    }
}
