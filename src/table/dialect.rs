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

/// Result folders store it.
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
    pub fn is_open(&self) -> bool {
        *self == Self::default()
    }

    /// The delimiters that the file may have, in the order of preference. The space stands for any run of blanks.
    pub fn delimiters(&self) -> &'static [u8] {
        const ALL: &[u8] = b";,\t| ";
        self.delimiter.map_or(ALL, |given| &ALL[given as usize..][..1])
    }

    /// The flags that were given, and their values.
    pub fn flags(&self) -> impl Iterator<Item = (&'static str, String)> {
        let flags = [
            ("encoding", self.encoding.clone()),
            ("delimiter", self.delimiter.map(|delimiter| format!("{delimiter:?}").to_lowercase())),
            ("decimal", self.decimal.map(|decimal| format!("{decimal:?}").to_lowercase())),
        ];
        flags.into_iter().filter_map(|(flag, value)| Some((flag, value?)))
    }
}
