//! Text as people save it, and small helpers for messages.

use crate::base::error::{Error, Result, refuse};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use std::{io::Read, path::Path};
use unicode_normalization::UnicodeNormalization;

/// A file's text with `\n` for every line end.
pub struct Decoded {
    pub text: String,
    /// Whether the encoding had to be assumed.
    pub assumed: bool,
}

pub const ASSUMED_ENCODING: &str = "not UTF-8, so read as Windows-1252. If letters look wrong, save the file as UTF-8";

pub const SAVE_AS_UTF8: &str = "Save the file again as UTF-8";

/// Reads a file of at most `limit` bytes.
pub fn read_file(path: &Path, limit: u64) -> Result<Vec<u8>> {
    let file = std::fs::File::open(path).map_err(|cause| Error::reading(path, &cause))?;
    if file.metadata().is_ok_and(|metadata| metadata.len() > limit) {
        return Err(too_large(path, limit));
    }
    read_all(file, path, limit)
}

/// Reads a stream of at most `limit` bytes.
pub fn read_all(source: impl Read, name: &Path, limit: u64) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    source.take(limit + 1).read_to_end(&mut bytes).map_err(|cause| Error::reading(name, &cause))?;
    if bytes.len() as u64 > limit {
        return Err(too_large(name, limit));
    }
    Ok(bytes)
}

fn too_large(name: &Path, limit: u64) -> Error {
    let megabytes = limit / 1_000_000;
    Error::input(format!(
        "{} is over the limit of {megabytes} MB. Split it, or check that it is the right file",
        name.display()
    ))
}

/// Decodes by the byte-order mark, else by `label`, else as UTF-16, UTF-8 or Windows-1252. `remedy` is for text that is
/// in another encoding.
pub fn decode(mut bytes: Vec<u8>, label: Option<&str>, remedy: &str) -> Result<Decoded> {
    if bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"\xD0\xCF\x11\xE0") {
        refuse!("this is a workbook or an archive, not text. Save the sheet as CSV");
    }
    let mut assumed = false;
    let encoding = if let Some((marked, _)) = Encoding::for_bom(&bytes) {
        marked
    } else if let Some(label) = label {
        Encoding::for_label(label.as_bytes()).ok_or_else(|| {
            Error::input(format!(
                "`{}` is no encoding. Use a name such as utf-8, windows-1251 or shift_jis",
                excerpt(label)
            ))
        })?
    } else if let Some(wide) = unmarked_utf16(&bytes) {
        wide
    } else if is_mostly_utf8(&bytes) {
        UTF_8
    } else {
        assumed = true;
        WINDOWS_1252
    };
    if encoding != UTF_8 {
        let (text, malformed) = encoding.decode_with_bom_removal(&bytes);
        if malformed {
            refuse!("the text is not valid {}. {remedy}", encoding.name());
        }
        bytes = text.into_owned().into_bytes();
    }
    unify_line_ends(&mut bytes);
    let mut text = String::from_utf8(bytes).map_err(|fault| {
        let line = line_at(fault.as_bytes(), fault.utf8_error().valid_up_to());
        Error::input(format!("line {line} is not valid UTF-8. {remedy}"))
    })?;
    if let Some(at) = text.find('\0') {
        refuse!("line {} holds a zero byte, so this is not text. Save the file as UTF-8", line_at(text.as_bytes(), at));
    }
    text.drain(..text.len() - text.trim_start_matches('\u{feff}').len());
    // DOS programs end a file with Ctrl-Z.
    text.truncate(text.trim_end_matches('\u{1a}').len());
    Ok(Decoded { text, assumed })
}

/// A stray byte in a UTF-8 file must not turn all its other letters into those of a code page.
fn is_mostly_utf8(bytes: &[u8]) -> bool {
    let balance = |chunk: std::str::Utf8Chunk| {
        chunk.valid().chars().filter(|c| !c.is_ascii()).count() as i64 - chunk.invalid().len() as i64
    };
    std::str::from_utf8(bytes).is_ok() || bytes.utf8_chunks().map(balance).sum::<i64>() > 0
}

/// Mostly ASCII text in UTF-16 has a zero in every other byte.
fn unmarked_utf16(bytes: &[u8]) -> Option<&'static Encoding> {
    let head = &bytes[..bytes.len().min(4096)];
    let zeros = |offset: usize| head.iter().skip(offset).step_by(2).filter(|&&byte| byte == 0).count();
    [(1, UTF_16LE), (0, UTF_16BE)]
        .into_iter()
        .find(|&(offset, _)| zeros(offset) > head.len() / 4 && zeros(1 - offset) <= head.len() / 32)
        .map(|(_, encoding)| encoding)
}

fn unify_line_ends(bytes: &mut Vec<u8>) {
    if !bytes.contains(&b'\r') {
        return;
    }
    let mut after_return = false;
    bytes.retain_mut(|byte| {
        let second_half = after_return && *byte == b'\n';
        after_return = *byte == b'\r';
        if after_return {
            *byte = b'\n';
        }
        !second_half
    });
}

/// The line, counted from 1, that holds byte `offset`.
pub fn line_at(text: &[u8], offset: usize) -> usize {
    1 + text[..offset.min(text.len())].iter().filter(|&&byte| byte == b'\n').count()
}

/// The text with each accent joined to its letter. macOS stores the two apart.
pub fn composed(text: &str) -> String {
    text.nfc().collect()
}

/// Text that was pasted from a paper or a web page, as it would be typed.
pub fn typed_plainly(text: &str) -> String {
    let line = |line: &str| {
        // Inside straight quotes, curly ones are just text.
        let has_quotes = line.contains(['"', '\'']);
        let plain = move |c: char| match c {
            '\u{200b}'..='\u{200d}' | '\u{2060}' | '\u{feff}' | '\u{ad}' => None,
            '\u{2010}'..='\u{2015}' | '\u{2212}' => Some('-'),
            '×' | '·' | '⋅' | '∗' => Some('*'),
            '“' | '”' | '„' if !has_quotes => Some('"'),
            '‘' | '’' if !has_quotes => Some('\''),
            _ if c.is_whitespace() && !c.is_ascii() => Some(' '),
            _ => Some(c),
        };
        line.nfc().filter_map(plain).collect::<String>()
    };
    text.split_inclusive('\n').map(line).collect()
}

/// The candidate that `name` may be a misspelling or an abbreviation of.
pub fn nearest<'a>(name: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let name = excerpt(name).to_lowercase();
    let distance = |candidate: &str| {
        let candidate = candidate.to_lowercase();
        let (edits, lengths) =
            (strsim::osa_distance(&name, &candidate), [&name, &candidate].map(|x| x.chars().count()));
        let same_start = name.chars().zip(candidate.chars()).take_while(|(a, b)| a == b).count();
        let is_typo = edits < lengths[0].min(lengths[1]) && edits <= (2 * lengths[0].max(lengths[1]) / 5).max(1);
        (is_typo || (same_start >= 4 && same_start + 1 >= lengths[0].min(lengths[1]))).then_some(edits)
    };
    candidates
        .into_iter()
        .filter_map(|candidate| Some((distance(candidate)?, candidate)))
        .min_by_key(|x| x.0)
        .map(|x| x.1)
}

/// A sentence that offers a close candidate, or else lists them.
pub fn suggestion<'a>(name: &str, candidates: impl IntoIterator<Item = &'a str>) -> String {
    let candidates = Vec::from_iter(candidates);
    match nearest(name, candidates.iter().copied()) {
        Some(best) => format!("The nearest name is `{best}`"),
        None if candidates.is_empty() => "There are none to choose from".to_owned(),
        None => format!("The names are {}", list(&candidates)),
    }
}

/// Users' text, short and free of control characters, for a message.
pub fn excerpt(text: &str) -> String {
    const LENGTH: usize = 80;
    let mut short: String = text.chars().take(LENGTH).map(|c| if c.is_control() { ' ' } else { c }).collect();
    if text.chars().nth(LENGTH).is_some() {
        short.push('…');
    }
    short
}

/// The shortest form that reads back exactly, without a needless `.0`.
pub fn number(value: f64) -> String {
    let text = ryu::Buffer::new().format(value + 0.0).to_owned();
    text.strip_suffix(".0").map(str::to_owned).unwrap_or(text)
}

/// "1 member", "2 members".
pub fn count(amount: u64, noun: &str) -> String {
    format!("{amount} {noun}{}", if amount == 1 { "" } else { "s" })
}

/// A size in decimal units.
pub fn bytes(amount: f64) -> String {
    let units = ["bytes", "kB", "MB", "GB", "TB", "PB"];
    let power = ((amount.max(1.0).log10() / 3.0) as usize).min(units.len() - 1);
    format!("{:.1} {}", amount / 1000f64.powi(power as i32), units[power])
}

/// Names in backticks, the first few of them.
pub fn list<S: AsRef<str>>(names: &[S]) -> String {
    const SHOWN: usize = 8;
    let shown: Vec<String> = names.iter().take(SHOWN).map(|name| format!("`{}`", excerpt(name.as_ref()))).collect();
    match names.len().saturating_sub(SHOWN) {
        0 => shown.join(", "),
        more => format!("{} and {more} more", shown.join(", ")),
    }
}

/// Hands out each name once, adding underscores to one that is taken.
pub struct Unique(rustc_hash::FxHashSet<String>);

impl Unique {
    pub fn after(taken: &[&str]) -> Self {
        Self(taken.iter().map(|&name| name.to_owned()).collect())
    }

    pub fn name(&mut self, mut name: String) -> String {
        while !self.0.insert(name.clone()) {
            name.push('_');
        }
        name
    }
}
