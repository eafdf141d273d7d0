//! Paragraphs, lists and tables that fit a terminal of 80 columns.

use serde::Serialize;
use unicode_width::UnicodeWidthStr;

/// The width of the terminal, in characters.
pub const COLUMNS: usize = 80;
/// What stands between two columns of a table.
const GAP: &str = "  ";
/// The room for all the keys of a table's row together. With the gaps, that leaves room for one of the widest values.
const KEYS_WIDTH: usize = 44;
/// The room for any one value of a table.
const VALUE_WIDTH: usize = 30;

/// Lines of at most `width` characters, each after the first with this indent. Flags and paths are not split at hyphens.
pub fn wrapped(text: &str, width: usize, indent: &str) -> String {
    let options = textwrap::Options::new(width).subsequent_indent(indent);
    textwrap::fill(text, options.word_splitter(textwrap::WordSplitter::NoHyphenation))
}

/// The text wrapped to the terminal, with a final line end.
pub fn paragraph(text: &str) -> String {
    wrapped(text, COLUMNS, "") + "\n"
}

/// An entry of a list: a heading, and the text that stands beside it.
#[derive(Serialize)]
pub struct Fact {
    heading: &'static str,
    text: String,
}

impl Fact {
    pub fn new(heading: &'static str, text: String) -> Self {
        Self { heading, text }
    }
}

/// Lays out facts, with their texts aligned.
pub fn list_facts(facts: &[Fact]) -> String {
    list(&Vec::from_iter(facts.iter().map(|fact| (fact.heading, fact.text.clone()))))
}

/// Lays out pairs of a heading and a text, with the texts aligned.
fn list(entries: &[(impl AsRef<str>, String)]) -> String {
    let width = entries.iter().map(|(heading, _)| heading.as_ref().width()).max().unwrap_or(0) + GAP.len();
    let indent = " ".repeat(width);
    let mut lines = String::new();
    for (heading, text) in entries {
        lines += &wrapped(&format!("{:<width$}{text}", heading.as_ref()), COLUMNS, &indent);
        lines.push('\n');
    }
    lines
}

/// The text with as much of its middle replaced by an ellipsis as it takes to fit.
fn shortened(text: &str, room: usize) -> String {
    let mut characters: Vec<char> = text.chars().collect();
    while String::from_iter(&characters).width() > room {
        let middle = characters.len() / 2;
        characters.splice(middle - 1..=middle, ['…']);
    }
    String::from_iter(characters)
}

/// A table whose entries have been shortened to their room.
struct FittedTable {
    rows: Vec<Vec<String>>,
    /// How many of the first columns name the rows.
    keys: usize,
    /// The width of each column.
    widths: Vec<usize>,
}

impl FittedTable {
    fn new(rows: &[Vec<String>], keys: usize) -> Self {
        let room = |column: usize| if column < keys { KEYS_WIDTH / keys } else { VALUE_WIDTH };
        let fit_row = |row: &Vec<String>| {
            Vec::from_iter(row.iter().enumerate().map(|(column, entry)| shortened(entry, room(column))))
        };
        let rows: Vec<Vec<String>> = rows.iter().map(fit_row).collect();
        let width = |column: usize| rows.iter().map(|row| row[column].width()).max().unwrap_or(0);
        let widths = (0..rows.first().map_or(0, Vec::len)).map(width).collect();
        Self { rows, keys, widths }
    }

    /// Shares out the columns among blocks that fit the terminal. Each block starts with the keys.
    fn blocks(&self) -> Vec<Vec<usize>> {
        let keys = || Vec::from_iter(0..self.keys);
        let mut blocks = Vec::new();
        let mut block = keys();
        for column in self.keys..self.widths.len() {
            let taken: usize = block.iter().map(|&earlier| self.widths[earlier] + GAP.len()).sum();
            if taken + self.widths[column] > COLUMNS {
                blocks.push(block);
                block = keys();
            }
            block.push(column);
        }
        blocks.push(block);
        blocks
    }

    /// One row's line in a block. Keys are aligned to the left, and values to the right.
    fn line(&self, row: &[String], block: &[usize]) -> String {
        let padded = |&column: &usize| {
            let entry = &row[column];
            let padding = " ".repeat(self.widths[column] - entry.width());
            if column < self.keys { format!("{entry}{padding}") } else { format!("{padding}{entry}") }
        };
        let line = Vec::from_iter(block.iter().map(padded)).join(GAP);
        format!("{}\n", line.trim_end())
    }
}

/// Aligned columns, of which the first `keys` name the rows. A table that is too wide goes on below, with its keys again.
pub fn table(rows: &[Vec<String>], keys: usize) -> String {
    let table = FittedTable::new(rows, keys);
    let lines = |block: &Vec<usize>| String::from_iter(table.rows.iter().map(|row| table.line(row, block)));
    Vec::from_iter(table.blocks().iter().map(lines)).join("\n")
}

/// A row of a table, such as a header, from its words.
pub(super) fn row_of<const N: usize>(words: [&str; N]) -> Vec<String> {
    words.map(str::to_owned).to_vec()
}
