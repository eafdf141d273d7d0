//! Reads a file of bounded size, and decodes its text whatever the encoding and the line ends.

use super::excerpt;
use crate::base::error::{Error, Result, refuse};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use std::{io::Read, path::Path};

/// What to tell the user about a file for which [`Decoded::assumed`] is true.
pub const ASSUMED_ENCODING: &str = "not UTF-8, so read as Windows-1252. If letters look wrong, save the file as UTF-8";

/// The remedy to give [`decode`] where no flag can name the encoding.
pub const SAVE_AS_UTF8: &str = "Save the file again as UTF-8";

/// The first bytes of a ZIP archive, which is what .xlsx and .ods files are.
const ZIP_SIGNATURE: &[u8] = b"PK\x03\x04";

/// The first bytes of Microsoft's compound files, such as .xls.
const COMPOUND_FILE_SIGNATURE: &[u8] = b"\xD0\xCF\x11\xE0";

const BYTE_ORDER_MARK: char = '\u{feff}';

/// Ctrl-Z, with which DOS programs end a file.
const DOS_END_OF_FILE: char = '\u{1a}';

/// How many bytes at the start of a file are studied to recognise UTF-16. Any number that covers a few lines would do.
const STUDIED_BYTES: usize = 4096;

/// A file's text with `\n` for every line end.
pub struct Decoded {
    pub text: String,
    /// Whether nothing showed the encoding, so that Windows-1252 was assumed.
    pub assumed: bool,
}

/// Reads a file of at most `limit` bytes.
pub fn read_file(path: &Path, limit: u64) -> Result<Vec<u8>> {
    let file = std::fs::File::open(path).map_err(|cause| Error::reading(path, &cause))?;
    // A large file is refused without being read. A pipe has no length, so `read_all` checks again.
    if file.metadata().is_ok_and(|metadata| metadata.len() > limit) {
        return Err(too_large(path, limit));
    }
    read_all(file, path, limit)
}

/// Reads a stream of at most `limit` bytes. `name` is what messages call the stream.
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

/// Decodes the bytes of a file. `named_encoding` is the encoding that the user gave, if any. `remedy` ends the message
/// for bytes that are not valid in the encoding that was chosen.
pub fn decode(mut bytes: Vec<u8>, named_encoding: Option<&str>, remedy: &str) -> Result<Decoded> {
    if bytes.starts_with(ZIP_SIGNATURE) || bytes.starts_with(COMPOUND_FILE_SIGNATURE) {
        refuse!("this is a workbook or an archive, not text. Save the sheet as CSV");
    }
    let known_encoding = find_encoding(&bytes, named_encoding)?;
    let encoding = known_encoding.unwrap_or(WINDOWS_1252);
    // UTF-8 stays in its buffer from here to the end, so that a large table is not held twice.
    if encoding != UTF_8 {
        let (text, is_malformed) = encoding.decode_with_bom_removal(&bytes);
        if is_malformed {
            refuse!("the text is not valid {}. {remedy}", encoding.name());
        }
        bytes = text.into_owned().into_bytes();
    }
    unify_line_ends(&mut bytes);

    let mut text = String::from_utf8(bytes).map_err(|fault| {
        let line = line_at(fault.as_bytes(), fault.utf8_error().valid_up_to());
        Error::input(format!("line {line} is not valid UTF-8. {remedy}"))
    })?;
    if let Some(offset) = text.find('\0') {
        let line = line_at(text.as_bytes(), offset);
        refuse!("line {line} holds a zero byte, so this is not text. Save the file as UTF-8");
    }
    remove_file_marks(&mut text);
    Ok(Decoded { text, assumed: known_encoding.is_none() })
}

/// The encoding that a byte-order mark declares, or else the one that the user named, or else the one that the bytes
/// show. Returns `None` if the bytes are in some code page, which they cannot show.
fn find_encoding(bytes: &[u8], named_encoding: Option<&str>) -> Result<Option<&'static Encoding>> {
    if let Some((encoding, _)) = Encoding::for_bom(bytes) {
        return Ok(Some(encoding));
    }
    if let Some(name) = named_encoding {
        let Some(encoding) = Encoding::for_label(name.as_bytes()) else {
            refuse!("`{}` is no encoding. Use a name such as utf-8, windows-1251 or shift_jis", excerpt(name));
        };
        return Ok(Some(encoding));
    }
    if let Some(encoding) = unmarked_utf16(bytes) {
        return Ok(Some(encoding));
    }
    Ok(is_mostly_utf8(bytes).then_some(UTF_8))
}

/// Recognises UTF-16 without a byte-order mark. Each ASCII character then has a zero as its high byte, which comes
/// second in little-endian order and first in big-endian order.
fn unmarked_utf16(bytes: &[u8]) -> Option<&'static Encoding> {
    let head = &bytes[..bytes.len().min(STUDIED_BYTES)];
    let zeros_from = |offset: usize| head.iter().skip(offset).step_by(2).filter(|&&byte| byte == 0).count();
    let first_byte_zeros = zeros_from(0);
    let second_byte_zeros = zeros_from(1);

    // More than half of the characters must have a zero high byte. A zero low byte is rare in text and common in binary
    // files, so at most one character in 16 may have one. Both shares are judgements.
    let characters = head.len() / 2;
    let fits = |high_zeros: usize, low_zeros: usize| high_zeros > characters / 2 && low_zeros <= characters / 16;
    if fits(second_byte_zeros, first_byte_zeros) {
        Some(UTF_16LE)
    } else if fits(first_byte_zeros, second_byte_zeros) {
        Some(UTF_16BE)
    } else {
        None
    }
}

/// Whether the bytes are UTF-8, or have more valid characters beyond ASCII than invalid bytes. A stray byte in a UTF-8
/// file is then reported with its line, and does not turn all the other letters into those of a code page.
fn is_mostly_utf8(bytes: &[u8]) -> bool {
    if std::str::from_utf8(bytes).is_ok() {
        return true;
    }
    let mut valid_characters = 0;
    let mut invalid_bytes = 0;
    for chunk in bytes.utf8_chunks() {
        valid_characters += chunk.valid().chars().filter(|c| !c.is_ascii()).count();
        invalid_bytes += chunk.invalid().len();
    }
    valid_characters > invalid_bytes
}

/// Replaces each `\r\n`, and each lone `\r`, by `\n`.
fn unify_line_ends(bytes: &mut Vec<u8>) {
    if !bytes.contains(&b'\r') {
        return;
    }
    let mut previous = 0;
    bytes.retain_mut(|byte| {
        let completes_pair = previous == b'\r' && *byte == b'\n';
        previous = *byte;
        if *byte == b'\r' {
            *byte = b'\n';
        }
        !completes_pair
    });
}

/// Removes the invisible characters that mark the start and the end of a file.
fn remove_file_marks(text: &mut String) {
    let leading_bytes = text.len() - text.trim_start_matches(BYTE_ORDER_MARK).len();
    text.drain(..leading_bytes);
    text.truncate(text.trim_end_matches(DOS_END_OF_FILE).len());
}

/// The line, counted from 1, that holds byte `offset`.
pub fn line_at(text: &[u8], offset: usize) -> usize {
    let before = &text[..offset.min(text.len())];
    1 + before.iter().filter(|&&byte| byte == b'\n').count()
}
