//! Text that fits a terminal of 80 columns.

use unicode_width::UnicodeWidthStr;

pub const COLUMNS: usize = 80;
const GAP: &str = "  ";
/// The room for the names of a row, together, and for any other cell. A longer one is cut in the middle.
const WIDEST: [usize; 2] = [44, 30];

/// Lines of at most `width` columns, each after the first with this indent. Flags and paths are not split.
pub fn wrapped(text: &str, width: usize, indent: &str) -> String {
    let options = textwrap::Options::new(width).subsequent_indent(indent);
    textwrap::fill(text, options.word_splitter(textwrap::WordSplitter::NoHyphenation))
}

pub fn paragraph(text: &str) -> String {
    wrapped(text, COLUMNS, "") + "\n"
}

/// Headings, each with its text beside it.
pub fn list(entries: &[(impl AsRef<str>, String)]) -> String {
    let width = entries.iter().map(|(heading, _)| heading.as_ref().width()).max().unwrap_or(0) + GAP.len();
    let entry = |(heading, text): &(_, String)| {
        wrapped(&format!("{:<width$}{text}", AsRef::<str>::as_ref(heading)), COLUMNS, &" ".repeat(width)) + "\n"
    };
    entries.iter().map(entry).collect()
}

fn shortened(cell: &str, room: usize) -> String {
    let mut characters: Vec<char> = cell.chars().collect();
    while characters.iter().collect::<String>().width() > room {
        let middle = characters.len() / 2;
        characters.splice(middle - 1..=middle, ['…']);
    }
    characters.into_iter().collect()
}

/// Aligned columns, of which the first `keys` name the rows. A table that is too wide goes on below, with those again.
pub fn table(rows: &[Vec<String>], keys: usize) -> String {
    let fit =
        |(column, cell): (usize, &String)| shortened(cell, if column < keys { WIDEST[0] / keys } else { WIDEST[1] });
    let rows: Vec<Vec<String>> = rows.iter().map(|row| row.iter().enumerate().map(fit).collect()).collect();
    let width = |column: usize| rows.iter().map(|row| row[column].width()).max().unwrap_or(0);
    let mut blocks: Vec<Vec<usize>> = vec![(0..keys).collect()];
    for column in keys..rows.first().map_or(0, Vec::len) {
        let last = blocks.len() - 1;
        if blocks[last].iter().map(|&before| width(before) + GAP.len()).sum::<usize>() + width(column) > COLUMNS {
            blocks.push((0..keys).chain([column]).collect());
        } else {
            blocks[last].push(column);
        }
    }
    let block = |columns: &Vec<usize>| {
        let widths: Vec<usize> = columns.iter().map(|&column| width(column)).collect();
        let line = |row: &Vec<String>| {
            let cells = columns.iter().zip(&widths).map(|(&column, width)| {
                let (cell, padding) = (&row[column], " ".repeat(width - row[column].width()));
                if column < keys { format!("{cell}{padding}") } else { format!("{padding}{cell}") }
            });
            cells.collect::<Vec<_>>().join(GAP).trim_end().to_owned() + "\n"
        };
        rows.iter().map(line).collect::<String>()
    };
    blocks.iter().map(block).collect::<Vec<_>>().join("\n")
}
