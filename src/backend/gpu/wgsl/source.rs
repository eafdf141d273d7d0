//! The text of a shader as it is joined, from files of plain WGSL and the constants that they name.

use super::listing::literal;
use crate::problem::Precision;
use indexmap::IndexMap;
use rustc_hash::{FxHashMap, FxHashSet};

/// A file of `shaders/`.
pub struct ShaderFile {
    pub path: &'static str,
    pub text: &'static str,
}

/// What becomes of a `for` loop.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Loop {
    WrittenOut,
    /// The loop stays, and adds its turns to the shader's variable `turns`. One with a single turn is written out all the same.
    Counted,
}

impl Loop {
    /// What a loop with this bound adds to the shader's variable `turns`.
    pub fn turns(self, bound: usize) -> usize {
        if self == Self::Counted && bound > 1 { bound } else { 0 }
    }
}

/// A constant that loops count up to.
#[derive(Clone, Copy)]
pub struct Bound {
    pub value: usize,
    /// What becomes of those loops.
    pub form: Loop,
}

#[derive(Clone)]
pub struct Source {
    pub precision: Precision,
    pub text: String,
    /// The text that replaces `guard(`.
    pub guard: &'static str,
    pub(super) bounds: FxHashMap<&'static str, Bound>,
    /// The constants that choose between branches.
    pub(super) switches: FxHashMap<&'static str, bool>,
    /// For each table, the text of the function that picks an entry from it.
    pub(super) pickers: IndexMap<&'static str, String>,
}

fn ends_name(character: char) -> bool {
    !(character.is_ascii_alphanumeric() || character == '_')
}

/// The name that a line declares for the whole module, if it declares one.
fn declared_name(line: &str) -> Option<&str> {
    let rest = ["fn ", "alias ", "const "].into_iter().find_map(|keyword| line.strip_prefix(keyword))?;
    rest.split(ends_name).next()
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
        if !self.text.is_empty() {
            self.text += "\n";
        }
        self.text += &format!("// ---- {title}\n\n");
    }

    pub fn integer(&mut self, name: &str, value: usize) {
        self.text += &format!("const {name} = {value}u;\n");
    }

    /// Declares an integer, and what is to become of the loops that count up to it.
    pub fn bound(&mut self, name: &'static str, value: usize, form: Loop) {
        self.bounds.insert(name, Bound { value, form });
        self.integer(name, value);
    }

    /// Declares a truth value. Of an `if` on it, later files keep only the branch that is taken.
    pub fn switch(&mut self, name: &'static str, value: bool) {
        self.switches.insert(name, value);
        self.text += &format!("const {name} = {value};\n");
    }

    pub fn real(&mut self, name: &str, value: f64) {
        self.text += &format!("const {name} = {};\n", literal(self.precision, value));
    }

    /// Declares a table of numbers.
    pub fn reals(&mut self, name: &'static str, values: &[f64]) {
        self.table(name, "Real", &self.literals(values));
    }

    /// Declares a weight for each node.
    pub fn weights(&mut self, name: &str, values: &[f64]) {
        self.text += &format!("const {name} = {};\n", self.weights_literal(values));
    }

    /// Declares a table whose entries are rows of weights.
    pub fn matrix(&mut self, name: &'static str, rows: &[Vec<f64>]) {
        let rows: Vec<String> = rows.iter().map(|row| self.weights_literal(row)).collect();
        self.table(name, "Weights", &rows);
    }

    fn literals(&self, values: &[f64]) -> Vec<String> {
        values.iter().map(|&value| literal(self.precision, value)).collect()
    }

    fn weights_literal(&self, values: &[f64]) -> String {
        format!("Weights({})", self.literals(values).join(", "))
    }

    /// Declares an array, and prepares a function that picks an entry from it. To index the array itself at run time, a driver
    /// would copy all of it.
    fn table(&mut self, name: &'static str, of_type: &str, entries: &[String]) {
        let listed: String = entries.iter().map(|entry| format!("    {entry},\n")).collect();
        self.text += &format!("const {name} = array(\n{listed});\n");

        let mut picker = format!("fn {name}_AT(i: u32) -> {of_type} {{\n    var entry = {name}[0];\n");
        for i in 1..entries.len() {
            picker += &format!("    if i == {i}u {{ entry = {name}[{i}]; }}\n");
        }
        picker += "    return entry;\n}\n";
        self.pickers.insert(name, picker);
    }

    /// Adds a file as `expand` rewrites it, and the pickers that it then calls.
    pub fn file(&mut self, file: ShaderFile) {
        self.heading(file.path);
        let lines: Vec<&str> = file.text.lines().collect();
        let code = self.expand(&lines);
        self.text += &code;
        for (table, picker) in &self.pickers {
            if code.contains(&format!("{table}_AT(")) {
                self.text += picker;
            }
        }
    }

    /// The code without its lines of comment, and with `prefix` before every name that it declares for the whole module.
    pub fn prefixed(&self, prefix: &str) -> String {
        let declared: FxHashSet<&str> = self.text.lines().filter_map(declared_name).collect();
        let mut code = String::new();
        for line in self.text.lines().filter(|line| !line.trim_start().starts_with("//")) {
            for piece in line.split_inclusive(ends_name) {
                if declared.contains(piece.trim_end_matches(ends_name)) {
                    code += prefix;
                }
                code += piece;
            }
            code += "\n";
        }
        code
    }
}
