//! Text as people save and type it, and the small pieces from which messages are made.

mod file;
mod message;
mod spelling;

pub use file::{ASSUMED_ENCODING, SAVE_AS_UTF8, decode, line_at, read_all, read_file};
pub use message::{bytes, count, excerpt, list, number, three_digits};
pub use spelling::{composed, nearest, suggestion, typed_plainly};

use rustc_hash::FxHashSet;

/// Hands out names that differ from one another.
pub struct Unique {
    taken: FxHashSet<String>,
}

impl Unique {
    /// Starts with these names already taken.
    pub fn after(taken: &[&str]) -> Self {
        Self { taken: taken.iter().map(|&name| name.to_owned()).collect() }
    }

    /// Takes the wanted name, with as many underscores added as it needs to be new.
    pub fn name(&mut self, mut wanted: String) -> String {
        while !self.taken.insert(wanted.clone()) {
            wanted.push('_');
        }
        wanted
    }
}
