//! JSON files that carry the version of their format.

use super::damage::damaged;
use crate::base::error::{Error, Result, refuse};
use serde::{Serialize, de::DeserializeOwned};
use std::{fs, path::Path};

/// The latest version of result folders and checkpoints.
pub const FORMAT: u32 = 4;

#[derive(serde::Deserialize)]
struct Versioned {
    format: u32,
}

/// The format that a file states, if the file is whole JSON.
pub fn format_of(path: &Path) -> Option<u32> {
    let bytes = fs::read(path).ok()?;
    let Versioned { format } = serde_json::from_slice(&bytes).ok()?;
    Some(format)
}

/// A value as one line of JSON.
pub fn compact(value: &impl Serialize) -> Result<Vec<u8>> {
    with_line_end(serde_json::to_vec(value))
}

/// A value as JSON that is indented for a person to read.
pub fn indented(value: &impl Serialize) -> Result<Vec<u8>> {
    with_line_end(serde_json::to_vec_pretty(value))
}

fn with_line_end(bytes: serde_json::Result<Vec<u8>>) -> Result<Vec<u8>> {
    let mut bytes = bytes.map_err(|cause| Error::run(format!("cannot write JSON: {cause}")))?;
    bytes.push(b'\n');
    Ok(bytes)
}

/// Reads a file of this format or an earlier one.
pub fn read<T: DeserializeOwned>(path: &Path) -> Result<T> {
    let bytes = fs::read(path).map_err(|cause| Error::reading(path, &cause))?;
    // The format is read first, because a later format may not parse as `T`, and is not to be called damaged.
    let Versioned { format } = serde_json::from_slice(&bytes).map_err(|cause| damaged(path, cause))?;
    if format > FORMAT {
        refuse!("{} has format {format}, and this version reads up to {FORMAT}. Upgrade driftgrid", path.display());
    }
    serde_json::from_slice(&bytes).map_err(|cause| damaged(path, cause))
}
