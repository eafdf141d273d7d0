//! Joins a shader from files of plain WGSL and the constants that they name.
//!
//! Drivers do not dependably unroll loops, and keep an array in registers only if all its indices are
//! constants. So two kinds of line are rewritten, where the closing brace is indented as the line is:
//!
//! - `for (var i = 0u; i < BOUND; i++) {` is written out turn by turn, or becomes a loop that counts its turns.
//!   In such a loop, `TABLE[i]` becomes a call that picks the entry.
//! - `if SWITCH {` and `if !SWITCH {` keep only the branch that is taken.
//!
//! Two more rewrites spare a driver's compiler most of its time, which goes into variables and into inlining calls:
//!
//! - An array that such a loop fills and that is then returned becomes a constructor.
//! - A call of `guard` becomes what it does on this device.

use super::listing::literal;
use crate::problem::Precision;
use indexmap::IndexMap;
use rustc_hash::{FxHashMap, FxHashSet};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Loop {
    WrittenOut,
    /// Unless it has a single turn, it stays a loop, and adds its turns to `turns`.
    Counted,
}

impl Loop {
    /// What a loop with this bound adds to `turns`.
    pub fn turns(self, bound: usize) -> usize {
        if self == Self::Counted && bound > 1 { bound } else { 0 }
    }
}

#[derive(Clone)]
pub struct Source {
    pub precision: Precision,
    pub text: String,
    /// What stands for `guard(`.
    pub guard: &'static str,
    bounds: FxHashMap<&'static str, (usize, Loop)>,
    switches: FxHashMap<&'static str, bool>,
    /// For each table, the text of the function that picks from it.
    pickers: IndexMap<&'static str, String>,
}

/// The index, its first value and its bound.
fn loop_head(line: &str) -> Option<(&str, usize, &str)> {
    let (index, rest) = line.strip_prefix("for (var ")?.split_once(" = ")?;
    let (first, rest) = rest.split_once("u; ")?;
    Some((index, first.parse().ok()?, rest.split_once(" < ")?.1.split_once(';')?.0))
}

fn is_name_part(c: char) -> bool {
    c.is_ascii_alphanumeric() || c == '_'
}

impl Source {
    pub fn new(precision: Precision) -> Self {
        Self {
            precision,
            text: String::new(),
            guard: "guard(",
            bounds: FxHashMap::default(),
            switches: FxHashMap::default(),
            pickers: IndexMap::new(),
        }
    }

    /// An empty source in f32 that knows this one's bounds and switches.
    pub fn in_f32(&self) -> Self {
        Self { precision: Precision::F32, text: String::new(), ..self.clone() }
    }

    pub fn heading(&mut self, title: &str) {
        self.text += &format!("{}// ---- {title}\n\n", if self.text.is_empty() { "" } else { "\n" });
    }

    pub fn integer(&mut self, name: &str, value: usize) {
        self.text += &format!("const {name} = {value}u;\n");
    }

    pub fn bound(&mut self, name: &'static str, value: usize, kind: Loop) {
        self.bounds.insert(name, (value, kind));
        self.integer(name, value);
    }

    pub fn switch(&mut self, name: &'static str, value: bool) {
        self.switches.insert(name, value);
        self.text += &format!("const {name} = {value};\n");
    }

    pub fn real(&mut self, name: &str, value: f64) {
        self.text += &format!("const {name} = {};\n", literal(self.precision, value));
    }

    fn row(&self, values: &[f64]) -> String {
        format!(
            "Weights({})",
            values.iter().map(|&value| literal(self.precision, value)).collect::<Vec<_>>().join(", ")
        )
    }

    /// An array, and a function that picks from it. A driver would copy the whole array to index it at run time.
    fn table(&mut self, name: &'static str, of_type: &str, entries: Vec<String>) {
        let listed: String = entries.iter().map(|entry| format!("    {entry},\n")).collect();
        let picks: String =
            (1..entries.len()).map(|i| format!("    if i == {i}u {{ entry = {name}[{i}]; }}\n")).collect();
        self.text += &format!("const {name} = array(\n{listed});\n");
        self.pickers.insert(
            name,
            format!("fn {name}_AT(i: u32) -> {of_type} {{\n    var entry = {name}[0];\n{picks}    return entry;\n}}\n"),
        );
    }

    pub fn reals(&mut self, name: &'static str, values: &[f64]) {
        self.table(name, "Real", values.iter().map(|&value| literal(self.precision, value)).collect());
    }

    /// A number for each node.
    pub fn weights(&mut self, name: &str, values: &[f64]) {
        self.text += &format!("const {name} = {};\n", self.row(values));
    }

    /// Rows of weights.
    pub fn matrix(&mut self, name: &'static str, rows: &[Vec<f64>]) {
        self.table(name, "Weights", rows.iter().map(|row| self.row(row)).collect());
    }

    /// Adds a file of `shaders/`, given as its name and its text.
    pub fn file(&mut self, (name, text): (&str, &str)) {
        self.heading(name);
        let code = self.expand(&text.lines().collect::<Vec<_>>());
        self.text += &code;
        self.text.extend(
            self.pickers
                .iter()
                .filter(|(name, _)| code.contains(&format!("{name}_AT(")))
                .map(|(_, picker)| picker.as_str()),
        );
    }

    /// If these lines begin by filling an array and returning it, that as one statement, and the lines that follow.
    fn constructor<'a>(&self, lines: &'a [&'a str]) -> Option<(String, &'a [&'a str])> {
        let ([declaration, head, body, _, end], after) =
            lines.split_first_chunk().map(|(first, after)| (first.map(str::trim), after))?;
        let (name, of_type) = declaration.strip_prefix("var ")?.strip_suffix("();")?.split_once(" = ")?;
        let (index, first, bound) = loop_head(head)?;
        let entry = body.strip_prefix(&format!("{name}[{index}] = "))?.strip_suffix(';')?;
        let entries =
            (0..self.bounds.get(bound)?.0).map(|turn| entry.replace(&format!("[{index}]"), &format!("[{turn}]")));
        let statement = format!("return {of_type}({});\n", entries.collect::<Vec<_>>().join(", "));
        (first == 0 && end == format!("return {name};")).then_some((statement, after))
    }

    fn expand<'a>(&self, mut lines: &'a [&'a str]) -> String {
        let mut out = String::new();
        while let [line, rest @ ..] = lines {
            let (code, indent) = (line.trim_start(), &line[..line.len() - line.trim_start().len()]);
            let closes = |line: &&str| line.strip_prefix(indent).is_some_and(|code| code.starts_with('}'));
            let end_of = |lines: &[&str]| lines.iter().position(closes).unwrap_or(lines.len());
            let tested = code.strip_prefix("if ").and_then(|code| code.strip_suffix(" {")).unwrap_or_default();
            if let Some((constructor, after)) = self.constructor(lines) {
                (out, lines) = (out + indent + &constructor, after);
                continue;
            }
            lines = rest;
            if let Some((index, first, bound)) = loop_head(code)
                && let Some(&(end, kind)) = self.bounds.get(bound)
            {
                let body = self.expand(&rest[..end_of(rest)]);
                lines = &rest[end_of(rest) + 1..];
                if kind.turns(end.saturating_sub(first)) == 0 {
                    out.extend(
                        (first..end).map(|turn| format!("{indent}{{ const {index} = {turn}u;\n{body}{indent}}}\n")),
                    );
                } else {
                    let pick = |body: String, name: &&str| {
                        body.replace(&format!("{name}[{index}]"), &format!("{name}_AT({index})"))
                    };
                    let body = self.pickers.keys().fold(body, pick);
                    // The test stands last because lavapipe would run the body once more for a test that stood first.
                    out += &format!(
                        "{indent}{{ var {index} = {first}u; loop {{\n{body}{indent}    turns++;\n{indent}    {index}++;\n"
                    );
                    out += &format!("{indent}    if {index} == {end}u {{ break; }}\n{indent}}} }}\n");
                }
            } else if let Some(&on) = self.switches.get(tested.trim_start_matches('!')) {
                let (then, after) = rest.split_at(end_of(rest));
                let has_else = after[0].ends_with("else {");
                let otherwise = if has_else { &after[1..][..end_of(&after[1..])] } else { &[] };
                lines = &after[1 + otherwise.len() + usize::from(has_else)..];
                let taken = if on != tested.starts_with('!') { then } else { otherwise };
                out += &format!("{indent}{{\n{}{indent}}}\n", self.expand(taken));
            } else {
                out += &(if code.starts_with("fn guard(") {
                    line.to_string()
                } else {
                    line.replace("guard(", self.guard)
                } + "\n");
            }
        }
        out
    }

    /// The code, with `prefix` before every name that it declares for the whole module.
    pub fn prefixed(&self, prefix: &str) -> String {
        let declared =
            |line| ["fn ", "alias ", "const "].into_iter().find_map(|keyword| str::strip_prefix(line, keyword));
        let names: FxHashSet<&str> =
            self.text.lines().filter_map(declared).filter_map(|rest| rest.split(|c| !is_name_part(c)).next()).collect();
        let code = self.text.lines().filter(|line| !line.trim_start().starts_with("//"));
        let code: String = code.flat_map(|line| [line, "\n"]).collect();
        let rename = |piece: &str| {
            let is_declared = names.contains(piece.trim_end_matches(|c| !is_name_part(c)));
            format!("{}{piece}", if is_declared { prefix } else { "" })
        };
        code.split_inclusive(|c| !is_name_part(c)).map(rename).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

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
