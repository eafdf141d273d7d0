//! Recognises what a user meant to type, in pasted text and in misspelt names.

use super::{excerpt, list};
use unicode_normalization::UnicodeNormalization;

/// A name counts as misspelt if at most this share of its letters need an edit. The share is a judgement: it takes
/// `alfa` for `alpha`, with two edits in five letters, and a larger one would suggest names that are unrelated.
const TYPO_PERCENT: usize = 40;

/// The fewest letters at the start that an abbreviation shares with the full name. The number is a judgement: shorter
/// starts are often shared by chance.
const ABBREVIATION_CHARS: usize = 4;

/// The text with each accent joined to its letter, which is Unicode's form NFC. macOS stores the two apart.
pub fn composed(text: &str) -> String {
    text.nfc().collect()
}

/// Text that was pasted from a paper or a web page, as it would be typed.
pub fn typed_plainly(text: &str) -> String {
    let mut plain = String::new();
    for line in text.split_inclusive('\n') {
        // In a line that has straight quotes, curly ones may be inside a string, where they are just text.
        let keeps_curly_quotes = line.contains(['"', '\'']);
        plain.extend(line.nfc().filter_map(|c| typed_character(c, keeps_curly_quotes)));
    }
    plain
}

/// What a keyboard has in place of a typographic character, or `None` for a character that is invisible.
fn typed_character(c: char, keeps_curly_quotes: bool) -> Option<char> {
    match c {
        // The zero-width space and joiners, the word joiner, the byte-order mark and the soft hyphen.
        '\u{200b}'..='\u{200d}' | '\u{2060}' | '\u{feff}' | '\u{ad}' => None,
        // Hyphens and dashes of every length, and the minus sign.
        '\u{2010}'..='\u{2015}' | '\u{2212}' => Some('-'),
        '×' | '·' | '⋅' | '∗' => Some('*'),
        '“' | '”' | '„' if !keeps_curly_quotes => Some('"'),
        '‘' | '’' if !keeps_curly_quotes => Some('\''),
        _ if c.is_whitespace() && !c.is_ascii() => Some(' '),
        _ => Some(c),
    }
}

/// The candidate of which `name` may be a misspelling or an abbreviation, whatever the case of their letters. Of
/// several such candidates, the first with the fewest edits is taken.
pub fn nearest<'a>(name: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    // Cutting a long name short bounds the work of each comparison.
    let name = excerpt(name).to_lowercase();
    let mut nearest = None;
    let mut fewest_edits = usize::MAX;
    for candidate in candidates {
        if let Some(edits) = edits_if_close(&name, &candidate.to_lowercase())
            && edits < fewest_edits
        {
            nearest = Some(candidate);
            fewest_edits = edits;
        }
    }
    nearest
}

/// How many letters must be added, removed, replaced or swapped with a neighbour to turn one name into the other.
/// Returns `None` if the names are too different for one to have been meant as the other.
fn edits_if_close(a: &str, b: &str) -> Option<usize> {
    let edits = strsim::osa_distance(a, b);
    let a_length = a.chars().count();
    let b_length = b.chars().count();
    let shorter = a_length.min(b_length);
    let longer = a_length.max(b_length);

    // Some of the shorter name must survive the edits, or `x` would count as a misspelling of `y`.
    let allowed_edits = (longer * TYPO_PERCENT / 100).max(1);
    let is_typo = edits < shorter && edits <= allowed_edits;

    // The last letter of an abbreviation may differ, as in `params` for `parameters`.
    let shared_start = a.chars().zip(b.chars()).take_while(|(x, y)| x == y).count();
    let is_abbreviation = shared_start >= ABBREVIATION_CHARS && shared_start + 1 >= shorter;

    (is_typo || is_abbreviation).then_some(edits)
}

/// A sentence that offers the candidate nearest to `name`, or lists the candidates if none is near.
pub fn suggestion<'a>(name: &str, candidates: impl IntoIterator<Item = &'a str>) -> String {
    let candidates = Vec::from_iter(candidates);
    match nearest(name, candidates.iter().copied()) {
        Some(best) => format!("The nearest name is `{best}`"),
        None if candidates.is_empty() => "There are none to choose from".to_owned(),
        None => format!("The names are {}", list(&candidates)),
    }
}
