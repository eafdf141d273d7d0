//! Writing one figure to the file that `--plot` names.

use super::{chart::Figure, raster};
use crate::base::error::{Error, Result, refuse};
use std::{fs, path::Path};
use tempfile::NamedTempFile;

fn has_extension(path: &Path, wanted: &str) -> bool {
    path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case(wanted))
}

/// A temporary file in the folder of `path`. It is removed again unless it is given a lasting name.
fn scratch_beside(path: &Path) -> Result<NamedTempFile> {
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    // The file is created like any other, so that it gets the user's usual permissions and not those of a private file.
    tempfile::Builder::new()
        .make_in(folder, |path| fs::File::create_new(path))
        .map_err(|cause| Error::writing(path, &cause))
}

impl Figure {
    /// Refuses, before any computing, a path that a figure cannot be written to.
    pub fn validate(path: &Path) -> Result<()> {
        if !has_extension(path, "svg") && !has_extension(path, "png") {
            refuse!("--plot {} names no format. End the name in .svg or .png", path.display());
        }
        scratch_beside(path)?;
        Ok(())
    }

    /// Writes the figure as PNG or SVG, as the name says. The file is never seen in part.
    pub fn save(&self, path: &Path) -> Result<()> {
        let svg = self.svg()?;
        let bytes = if has_extension(path, "png") { raster::png(&svg)? } else { svg.into_bytes() };
        let scratch = scratch_beside(path)?;
        fs::write(scratch.path(), bytes).map_err(|cause| Error::writing(path, &cause))?;
        scratch.persist(path).map_err(|failed| Error::writing(path, &failed.error))?;
        Ok(())
    }
}
