//! How a message names a setting, so that each front end can spell the name in its own way.
//!
//! A message is built from the constants of [`flags`](super::flags), as in `refuse!("{RTOL} is too small")`. Each constant is
//! its flag between two marks, and the marks travel with the text through any formatting. They are taken out where the text
//! leaves the library: in `Error`, in `Notes` and in `Warning`. A mark holds a zero byte, which no path or argument can.
//! `text::excerpt` blanks that byte in quoted text, so a user's own text is never taken for a setting.

use std::fmt::Display;

const OPEN: &str = "\0[";
const CLOSE: &str = "\0]";

/// A flag or a phrase between the marks, as a constant.
macro_rules! marked {
    ($words:literal) => {
        concat!("\0[", $words, "\0]")
    };
}
pub(crate) use marked;

/// Words of a message that suit the command line, and that another front end may replace.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Mention<'a> {
    /// A flag.
    Setting {
        /// The flag's name with underscores, such as `max_steps`.
        name: String,
        /// The value that the message gives with the flag.
        value: Option<&'a str>,
    },
    /// Other words, such as the name of a command.
    Phrase(&'a str),
}

impl<'a> Mention<'a> {
    fn of(words: &'a str) -> Self {
        let Some(flag) = words.strip_prefix("--") else { return Self::Phrase(words) };
        let (name, value) = match flag.split_once(' ') {
            Some((name, value)) => (name, Some(value)),
            None => (flag, None),
        };
        Self::Setting { name: name.replace('-', "_"), value }
    }
}

/// A front end's own words for a mention, if it has any.
pub type Spelling = fn(Mention<'_>) -> Option<String>;

/// A message, cut at its first mention.
struct Cut<'a> {
    before: &'a str,
    mention: &'a str,
    after: &'a str,
}

fn cut(message: &str) -> Option<Cut<'_>> {
    let (before, rest) = message.split_once(OPEN)?;
    let (mention, after) = rest.split_once(CLOSE)?;
    Some(Cut { before, mention, after })
}

/// Marks a flag or a phrase that is known only at run time.
pub fn mark(words: impl Display) -> String {
    format!("{OPEN}{words}{CLOSE}")
}

/// A flag together with its value, such as `--rtol 1e-8`.
pub fn with_value(flag: &str, value: impl Display) -> String {
    mark(format_args!("{} {value}", plain(flag)))
}

/// The message without its marks, in a front end's words.
pub fn spelled(mut message: &str, spelling: Spelling) -> String {
    let mut text = String::new();
    while let Some(Cut { before, mention, after }) = cut(message) {
        text += before;
        text += spelling(Mention::of(mention)).as_deref().unwrap_or(mention);
        message = after;
    }
    text + message
}

/// The message without its marks, in the words of the command line.
pub fn plain(message: &str) -> String {
    spelled(message, |_| None)
}

/// The first setting that the message's first sentence names. That sentence states the fault, and later ones give remedies.
pub fn subject(message: &str) -> Option<String> {
    let Cut { before, mention, after } = cut(message)?;
    if before.contains(". ") {
        return None;
    }
    match Mention::of(mention) {
        Mention::Setting { name, .. } => Some(name),
        Mention::Phrase(_) => subject(after),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::flags::{FORCE, MAX_STEPS, RTOL};

    fn as_keyword(mention: Mention<'_>) -> Option<String> {
        match mention {
            Mention::Setting { name, value: Some(value) } => Some(format!("{name}={value}")),
            Mention::Setting { name, value: None } => Some(name),
            Mention::Phrase(_) => None,
        }
    }

    #[test]
    fn only_marked_flags_are_spelled_anew() {
        let message = format!("a --dt 1.csv: {MAX_STEPS} is 0. Give {}", with_value(RTOL, "1e-8"));
        assert_eq!(plain(&message), "a --dt 1.csv: --max-steps is 0. Give --rtol 1e-8");
        assert_eq!(spelled(&message, as_keyword), "a --dt 1.csv: max_steps is 0. Give rtol=1e-8");
    }

    #[test]
    fn a_setting_in_the_remedy_is_not_the_subject() {
        assert_eq!(subject(&format!("{MAX_STEPS} is 0. Give {RTOL}")).as_deref(), Some("max_steps"));
        assert_eq!(subject(&format!("--dt is damaged. Give {FORCE}")), None);
    }
}
