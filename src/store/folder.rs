//! A result folder that is whole or plainly unfinished, whenever the process dies.
//!
//! Everything is written into the subfolder `unfinished`. Its summary.json comes last, and from then
//! on the files are moved up, that one last again. A folder is finished if it has a summary.json.

use super::{Setup, json};
use crate::base::{
    error::{Error, Result, refuse},
    text,
};
use std::{
    fs::{self, File, TryLockError},
    io::{self, Seek, Write},
    path::{Path, PathBuf},
};

pub const MEMBERS: &str = "members.csv";
pub const TRAJECTORIES: &str = "trajectories.csv";
pub const EVENTS: &str = "events.csv";
pub const HISTOGRAM: &str = "histogram.csv";
pub const SUMMARY: &str = "summary.json";
pub const TALLY: &str = "tally.json";
pub const REPORT: &str = "report.html";
pub const CHECKPOINT: &str = "checkpoint.json";
pub const UNFINISHED: &str = "unfinished";
const LOCK: &str = ".driftgrid.lock";
/// The summary of the result that is being replaced.
const REPLACED: &str = "replaced.json";
/// A file that is being written, and will then be renamed.
const PARTIAL: &str = ".driftgrid.partial";

/// What the files of a sweep's figures are called, before the name of an invariant or a state.
const STEMS: [&str; 16] = [
    "drift-histogram",
    "drift-map",
    "drift-over-time",
    "period-map",
    "range-map",
    "final-map",
    "survivors-map",
    "extinction-map",
    "event-map",
    "regime-map",
    "lyapunov-map",
    "bifurcation-diagram",
    "poincare-section",
    "final-states",
    "member-orbit",
    "member-states",
];

fn is_picture_name(name: &str) -> bool {
    let stem = name.strip_suffix(".svg").or(name.strip_suffix(".png")).unwrap_or_default();
    STEMS.iter().any(|known| stem.starts_with(known))
        && stem.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-' || byte == b'_')
}

fn is_result_name(name: &str) -> bool {
    [MEMBERS, TRAJECTORIES, EVENTS, HISTOGRAM, TALLY, REPORT].contains(&name) || is_picture_name(name)
}

fn absent_is_fine(outcome: io::Result<()>, path: &Path) -> Result<()> {
    outcome.or_else(
        |cause| if cause.kind() == io::ErrorKind::NotFound { Ok(()) } else { Err(Error::writing(path, &cause)) },
    )
}

fn names_in(folder: &Path) -> Vec<String> {
    fs::read_dir(folder)
        .into_iter()
        .flatten()
        .flatten()
        .filter_map(|entry| entry.file_name().into_string().ok())
        .collect()
}

/// The result files that a summary lists, if there is one.
fn listed_files(summary: &Path) -> Result<Vec<String>> {
    #[derive(serde::Deserialize)]
    struct Listing {
        files: Vec<String>,
    }
    let files = if summary.exists() { json::read::<Listing>(summary)?.files } else { Vec::new() };
    Ok(files.into_iter().filter(|name| is_result_name(name)).collect())
}

/// The files of the result in `folder`, whose summary is, or has been moved to, `summary`. If that is damaged,
/// the tally shows the folder to be driftgrid's, and the report names the pictures.
fn earlier_files(folder: &Path, summary: &Path) -> Result<Vec<String>> {
    listed_files(summary).or_else(|error| {
        if json::format_of(summary).is_some_and(|format| format > json::FORMAT)
            || json::format_of(&folder.join(TALLY)).is_none()
        {
            return Err(error);
        }
        let report = fs::read_to_string(folder.join(REPORT)).unwrap_or_default();
        let is_drawn =
            |name: &str| name.rsplit_once('.').is_some_and(|(stem, _)| report.contains(&format!(" {stem}.svg")));
        Ok(names_in(folder)
            .into_iter()
            .filter(|name| is_result_name(name) && (!is_picture_name(name) || is_drawn(name)))
            .collect())
    })
}

/// The setup of the run under way in a folder, or else of its finished result.
pub fn stored_setup(folder: &Path) -> Option<Setup> {
    #[derive(serde::Deserialize)]
    struct Stored {
        setup: Setup,
    }
    let files = [folder.join(UNFINISHED).join(SUMMARY), folder.join(UNFINISHED).join(CHECKPOINT), folder.join(SUMMARY)];
    files.iter().find_map(|path| json::read::<Stored>(path).ok()).map(|file| file.setup)
}

/// Waits until a file is on the disk, as far as its file system can promise that. Some refuse the full sync that macOS
/// is asked for, as SMB shares do, and some have no sync at all.
fn sync(file: &File) -> io::Result<()> {
    #[cfg(unix)]
    {
        use rustix::io::Errno;
        let refusals = [Errno::NOTSUP, Errno::OPNOTSUPP, Errno::INVAL, Errno::NOSYS, Errno::NOTTY];
        let is_refusal = |cause: &io::Error| Errno::from_io_error(cause).is_some_and(|code| refusals.contains(&code));
        file.sync_data()
            .or_else(|cause| if is_refusal(&cause) { Ok(rustix::fs::fsync(file)?) } else { Err(cause) })
            .or_else(|cause| if is_refusal(&cause) { Ok(()) } else { Err(cause) })
    }
    #[cfg(not(unix))]
    file.sync_data().or_else(|cause| if cause.kind() == io::ErrorKind::Unsupported { Ok(()) } else { Err(cause) })
}

/// Writes a whole file under another name and renames it, so that it is never seen in part.
fn replace(folder: &Path, name: &str, bytes: &[u8]) -> Result<()> {
    let (partial, path) = (folder.join(PARTIAL), folder.join(name));
    let write = || {
        let mut file = File::create(&partial)?;
        file.write_all(bytes)?;
        sync(&file)?;
        fs::rename(&partial, &path)
    };
    write().map_err(|cause| {
        drop(fs::remove_file(&partial));
        Error::writing(&path, &cause)
    })
}

/// A file that grows.
pub struct Stream {
    file: File,
    path: PathBuf,
}

impl Stream {
    pub fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.file.write_all(bytes).map_err(|cause| Error::writing(&self.path, &cause))
    }

    /// Waits until all that was written is on the disk, and returns its length.
    pub fn sync(&mut self) -> Result<u64> {
        sync(&self.file).and_then(|()| self.file.stream_position()).map_err(|cause| Error::writing(&self.path, &cause))
    }
}

/// A folder that this process alone may write to, for as long as this value lives.
pub struct Folder {
    path: PathBuf,
    staging: PathBuf,
    _lock: File,
}

impl Folder {
    /// Locks a folder that exists, and completes a move of finished files that was cut short.
    pub fn lock(path: &Path) -> Result<Self> {
        let lock = File::options()
            .write(true)
            .create(true)
            .truncate(false)
            .open(path.join(LOCK))
            .map_err(|cause| Error::writing(path, &cause))?;
        match lock.try_lock() {
            Ok(()) => {}
            Err(TryLockError::WouldBlock) => {
                return Err(Error::run(format!(
                    "another driftgrid is writing to {}. Wait for it, or choose another folder",
                    path.display()
                )));
            }
            Err(TryLockError::Error(cause)) => {
                return Err(Error::run(format!(
                    "cannot lock {}: {cause}. Write to a file system that has locks (on Lustre, the mount option flock)",
                    path.display()
                )));
            }
        }
        let folder = Self { path: path.to_owned(), staging: path.join(UNFINISHED), _lock: lock };
        if folder.staging.join(SUMMARY).exists() {
            folder.publish()?;
        }
        Ok(folder)
    }

    /// Makes or opens a folder for new results. Refuses to touch what is there without leave.
    pub fn claim(path: &Path, force: bool, resume: bool) -> Result<Self> {
        fs::create_dir_all(path).map_err(|cause| Error::writing(path, &cause))?;
        let (folder, place) = (Self::lock(path)?, path.display());
        folder.refuse_foreign(&earlier_files(path, &path.join(SUMMARY))?)?;
        if let Some(foreign) = names_in(&folder.staging).into_iter().find(|name| !Self::is_staged_name(name)) {
            refuse!(
                "{} holds {foreign}, which driftgrid did not write. Move it, or choose another --out",
                folder.staging.display()
            );
        }
        match (force || resume, folder.staged(CHECKPOINT).exists(), folder.is_finished()) {
            (false, true, _) => refuse!(
                "{place} holds an unfinished run. Carry on with --resume, start again with --force, or choose another --out"
            ),
            (false, _, true) => {
                refuse!("{place} holds an earlier result. Replace it with --force, or choose another --out")
            }
            _ => Ok(folder),
        }
    }

    /// Refuses a file that has a result's name and is not among `ours`.
    pub fn refuse_foreign(&self, ours: &[String]) -> Result<()> {
        match names_in(&self.path).into_iter().find(|name| is_result_name(name) && !ours.contains(name)) {
            Some(name) => refuse!(
                "{} is not part of a driftgrid result, and is never replaced, even with --force. Move it, or choose another folder",
                self.path.join(name).display()
            ),
            None => Ok(()),
        }
    }

    fn is_staged_name(name: &str) -> bool {
        is_result_name(name) || [SUMMARY, CHECKPOINT, REPLACED, PARTIAL].contains(&name)
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn staged(&self, name: &str) -> PathBuf {
        self.staging.join(name)
    }

    pub fn is_finished(&self) -> bool {
        self.path.join(SUMMARY).exists()
    }

    /// Refuses this many more bytes if the disk is known not to have room.
    pub fn expect(&self, bytes: f64) -> Result<()> {
        match fs4::available_space(&self.path) {
            Ok(free) if bytes > free as f64 => {
                let (needed, free) = (text::bytes(bytes), text::bytes(free as f64));
                Err(Error::run(format!(
                    "the results need about {needed}, and the disk of {} has {free} free. Free some space, or write to another disk",
                    self.path.display()
                )))
            }
            _ => Ok(()),
        }
    }

    /// Removes the unfinished files, the checkpoint first so that none outlives its rows.
    fn clear(&self) -> Result<()> {
        for name in
            [CHECKPOINT.to_owned()].into_iter().chain(names_in(&self.staging)).filter(|name| Self::is_staged_name(name))
        {
            absent_is_fine(fs::remove_file(self.staged(&name)), &self.staged(&name))?;
        }
        Ok(())
    }

    /// Starts afresh. An earlier finished result stays until the new one is whole.
    pub fn begin(&self) -> Result<()> {
        self.clear()?;
        fs::create_dir_all(&self.staging).map_err(|cause| Error::writing(&self.staging, &cause))
    }

    /// Opens a growing file at the length that a checkpoint recorded, or at 0 with its header.
    pub fn stream(&self, name: &str, length: u64, header: &[u8]) -> Result<Stream> {
        let path = self.staged(name);
        let open = || {
            let mut file = File::options().write(true).create(true).truncate(false).open(&path)?;
            file.set_len(length)?;
            file.seek(io::SeekFrom::End(0)).map(|_| file)
        };
        let mut stream = Stream { file: open().map_err(|cause| Error::writing(&path, &cause))?, path };
        if length == 0 {
            stream.write(header)?;
        }
        Ok(stream)
    }

    pub fn stage(&self, name: &str, bytes: &[u8]) -> Result<()> {
        replace(&self.staging, name, bytes)
    }

    /// Replaces a file of a finished result.
    pub fn amend(&self, name: &str, bytes: &[u8]) -> Result<()> {
        replace(&self.path, name, bytes)
    }

    /// Moves the staged result up. Any part of this can be done again.
    pub fn publish(&self) -> Result<()> {
        let rename = |from: PathBuf, to: PathBuf| absent_is_fine(fs::rename(from, &to), &to);
        let new = listed_files(&self.staged(SUMMARY))?;
        rename(self.path.join(SUMMARY), self.staged(REPLACED))?;
        for name in earlier_files(&self.path, &self.staged(REPLACED))?.iter().filter(|name| !new.contains(name)) {
            absent_is_fine(fs::remove_file(self.path.join(name)), &self.path.join(name))?;
        }
        absent_is_fine(fs::remove_file(self.staged(CHECKPOINT)), &self.staging)?;
        for name in new.iter().map(String::as_str).chain([SUMMARY]) {
            rename(self.staged(name), self.path.join(name))?;
        }
        self.remove_staging()
    }

    /// Removes the subfolder of a finished result, unless a run is under way in it.
    pub fn remove_staging(&self) -> Result<()> {
        if !self.staged(CHECKPOINT).exists() {
            self.clear()?;
            // It stays if the user has put something into it.
            drop(fs::remove_dir(&self.staging));
        }
        Ok(())
    }
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    #[test]
    fn a_file_that_refuses_a_sync_is_no_error() {
        let file = std::fs::File::create("/dev/null").unwrap();
        assert!(file.sync_data().is_err() && super::sync(&file).is_ok());
    }
}
