//! The apostrophes that keep a spreadsheet from running a label as a formula, and their removal when a members.csv is read.
//!
//! There are two guards. One is an apostrophe in front of a label that starts as a formula does. The other is an apostrophe
//! after each semicolon and tab, because the spreadsheets of some countries cut cells there and may start a formula after
//! the cut.
//!
//! A label that only looks guarded, such as `'+N`, is guarded once more. So no two labels are written alike, and
//! [`unguarded`] undoes [`guarded`] exactly. Every other label, such as `'tis`, is written as it is.

use super::number::is_number;
use std::borrow::Cow;

const APOSTROPHE: char = '\'';
/// The characters with which a cell may start a formula. The last four are the full-width forms of the first four.
const FORMULA_STARTS: [char; 10] = ['=', '+', '-', '@', '\t', '\r', '＝', '＋', '－', '＠'];
/// The characters at which a spreadsheet may cut a cell.
const CUTS: [char; 2] = [';', '\t'];
/// The characters that start a formula after a cut.
const STARTS_AFTER_CUT: [char; 4] = ['=', '+', '-', '@'];

/// Whether the text is a formula, after any apostrophes in front. A number such as -3 is no formula.
fn needs_guard_in_front(text: &str) -> bool {
    let bare = text.trim_start_matches(APOSTROPHE);
    bare.starts_with(FORMULA_STARTS) && !is_number(bare)
}

/// If a formula starts after a cut, how often the cuts have been guarded already. Each guarding puts one apostrophe after
/// every cut, so that number is the fewest apostrophes after any cut.
fn guards_at_cuts(text: &str) -> Option<usize> {
    let parts_after_cuts = || text.split(CUTS).skip(1);
    let apostrophes = |part: &str| part.chars().take_while(|&c| c == APOSTROPHE).count();
    let guards = parts_after_cuts().map(apostrophes).min()?;
    let has_formula = parts_after_cuts().any(|part| part[guards..].starts_with(STARTS_AFTER_CUT));
    has_formula.then_some(guards)
}

/// The cell for a label, which a spreadsheet will show and not run.
pub fn guarded(label: &str) -> Cow<'_, str> {
    let mut cell = Cow::Borrowed(label);
    if needs_guard_in_front(label) {
        cell = format!("'{label}").into();
    }
    if guards_at_cuts(label).is_some() {
        cell = cell.replace(';', ";'").replace('\t', "\t'").into();
    }
    cell
}

/// The label for which [`guarded`] gives this cell.
pub fn unguarded(cell: &str) -> String {
    let mut label = cell.to_owned();
    if guards_at_cuts(cell).is_some_and(|guards| guards > 0) {
        label = label.replace(";'", ";").replace("\t'", "\t");
    }
    if label.starts_with(APOSTROPHE) && needs_guard_in_front(&label) {
        label.remove(0);
    }
    label
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_formulas_and_what_looks_like_a_guarded_formula_are_guarded() {
        let changed =
            [("+N", "'+N"), ("'+N", "''+N"), ("a;=b;c", "a;'=b;'c"), ("a;'=b", "a;''=b"), ("@a\t-b", "'@a\t'-b")];
        for (label, cell) in changed {
            assert_eq!(guarded(label), cell);
        }
        for label in ["", "'", "'tis", "-3", "'-3", "a;b", "a;'b", "a;'=b;c", "N+"] {
            assert_eq!(guarded(label), label);
        }
    }

    #[test]
    fn every_short_label_is_inert_and_comes_back_as_it_was() {
        let mut labels = vec![String::new()];
        for _ in 0..6 {
            labels = labels.iter().flat_map(|start| "';\t=-3a".chars().map(move |c| format!("{start}{c}"))).collect();
            for label in &labels {
                let cell = guarded(label);
                assert_eq!(&unguarded(&cell), label);
                assert!(is_number(label) || !cell.starts_with(FORMULA_STARTS), "{cell:?}");
                assert!(!cell.split(CUTS).skip(1).any(|part| part.starts_with(STARTS_AFTER_CUT)), "{cell:?}");
            }
        }
    }
}
