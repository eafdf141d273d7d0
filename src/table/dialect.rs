//! What the user says about how a table is written. Whatever is left open is found from the file.

use serde::{Deserialize, Serialize};

/// What stands between the cells of a table.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Delimiter {
    /// `;`
    #[cfg_attr(feature = "cli", value(alias = ";"))]
    Semicolon,
    /// `,`
    #[cfg_attr(feature = "cli", value(alias = ","))]
    Comma,
    /// A tab
    #[cfg_attr(feature = "cli", value(alias = "\t", alias = "\\t"))]
    Tab,
    /// `|`
    #[cfg_attr(feature = "cli", value(alias = "|"))]
    Bar,
    /// Any run of blanks
    #[cfg_attr(feature = "cli", value(alias = " "))]
    Space,
}

impl Delimiter {
    /// Where several delimiters fit a file equally well, the earliest in this list is taken. The semicolon comes before
    /// the comma, because a file with semicolons usually has decimal commas too.
    const BY_PREFERENCE: [Self; 5] = [Self::Semicolon, Self::Comma, Self::Tab, Self::Bar, Self::Space];

    pub(super) fn character(self) -> char {
        match self {
            Self::Semicolon => ';',
            Self::Comma => ',',
            Self::Tab => '\t',
            Self::Bar => '|',
            Self::Space => ' ',
        }
    }
}

/// The decimal mark of a table.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Decimal {
    /// As in 0.5
    #[cfg_attr(feature = "cli", value(alias = "."))]
    Point,
    /// As in 0,5
    #[cfg_attr(feature = "cli", value(alias = ","))]
    Comma,
}

impl Decimal {
    pub(super) fn character(self) -> char {
        match self {
            Self::Point => '.',
            Self::Comma => ',',
        }
    }

    /// The mark that separates thousands in a file with this decimal mark.
    pub(super) fn other(self) -> Self {
        match self {
            Self::Point => Self::Comma,
            Self::Comma => Self::Point,
        }
    }
}

/// The flags that say how a table's file is written. Result folders store them, so their names are part of a format.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "cli", derive(clap::Args), command(about = None, long_about = None))]
pub struct Dialect {
    /// The table's encoding, if it is neither Unicode nor windows-1252: gbk or shift_jis, say
    #[cfg_attr(feature = "cli", arg(long, value_name = "NAME"))]
    pub encoding: Option<String>,
    /// What stands between the table's cells [default: found from the file]
    #[cfg_attr(feature = "cli", arg(long))]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub delimiter: Option<Delimiter>,
    /// The table's decimal mark; the other one then separates thousands [default: found from the file]
    #[cfg_attr(feature = "cli", arg(long))]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub decimal: Option<Decimal>,
}

impl Dialect {
    /// Whether the user gave none of the flags, so that everything is left to be found from the file.
    pub fn is_open(&self) -> bool {
        *self == Self::default()
    }

    /// The delimiters that the file may have, in the order of preference.
    pub fn delimiters(&self) -> &[Delimiter] {
        match &self.delimiter {
            Some(given) => std::slice::from_ref(given),
            None => &Delimiter::BY_PREFERENCE,
        }
    }

    /// The name and the value of each flag that was given.
    pub fn flags(&self) -> impl Iterator<Item = (&'static str, String)> {
        let mut flags = Vec::new();
        if let Some(encoding) = &self.encoding {
            flags.push(("encoding", encoding.clone()));
        }
        if let Some(delimiter) = self.delimiter {
            flags.push(("delimiter", format!("{delimiter:?}").to_lowercase()));
        }
        if let Some(decimal) = self.decimal {
            flags.push(("decimal", format!("{decimal:?}").to_lowercase()));
        }
        flags.into_iter()
    }
}
