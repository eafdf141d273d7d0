//! Telling that a stored file is no longer what its sweep wrote.

use crate::base::{
    error::{Error, Result},
    flags::FORCE,
};
use std::{cmp::Ordering, fmt::Display, fs, path::Path};

/// The error for a stored file that cannot be parsed.
pub fn damaged(path: &Path, cause: impl Display) -> Error {
    Error::input(format!(
        "{} is damaged, or not driftgrid's: {cause}. Restore it, or run the sweep again with {FORCE} or in another folder",
        path.display()
    ))
}

/// How the length of a file of rows compares with the number of bytes that its sweep wrote.
pub fn compare_length(path: &Path, written: u64) -> Result<Ordering> {
    let metadata = fs::metadata(path).map_err(|cause| Error::reading(path, &cause))?;
    Ok(metadata.len().cmp(&written))
}
