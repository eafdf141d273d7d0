//! A result folder that is whole or plainly unfinished, whenever the process dies.
//!
//! Everything is first written into the subfolder `unfinished`, and summary.json is written last. The files are then
//! moved up into the folder itself, and summary.json is moved last. So a folder is finished if it has a summary.json.

use super::{Setup, json};
use crate::base::{
    error::{Error, Result, refuse},
    flags::{FORCE, OUT, RESUME},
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
pub const FORCING: &str = "forcing.csv";
pub const HISTOGRAM: &str = "histogram.csv";
pub const SUMMARY: &str = "summary.json";
pub const TALLY: &str = "tally.json";
pub const REPORT: &str = "report.html";
pub const CHECKPOINT: &str = "checkpoint.json";
pub const UNFINISHED: &str = "unfinished";
/// An empty file, which the process that writes to the folder keeps locked.
const LOCK: &str = ".driftgrid.lock";
/// The summary of the result that is being replaced.
const REPLACED: &str = "replaced.json";
/// A file that is being written, and will then be renamed.
const PARTIAL: &str = ".driftgrid.partial";

/// How the names of a sweep's pictures begin. The name of an invariant, a state or an event may follow.
/// report/sweep makes these names, and a picture whose name is missing here is never published.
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
    let is_plain = stem.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-' || byte == b'_');
    is_plain && STEMS.iter().any(|known| stem.starts_with(known))
}

/// Whether a sweep may write a file of this name beside its summary. No other file is ever replaced or removed.
fn is_result_name(name: &str) -> bool {
    [MEMBERS, TRAJECTORIES, EVENTS, FORCING, HISTOGRAM, TALLY, REPORT].contains(&name) || is_picture_name(name)
}

/// Whether a sweep may write a file of this name into the subfolder `unfinished`.
fn is_staged_name(name: &str) -> bool {
    is_result_name(name) || [SUMMARY, CHECKPOINT, REPLACED, PARTIAL].contains(&name)
}

/// The outcome of removing or renaming a file, where a file that is already gone is no error.
fn absent_is_fine(outcome: io::Result<()>, path: &Path) -> Result<()> {
    match outcome {
        Err(cause) if cause.kind() != io::ErrorKind::NotFound => Err(Error::writing(path, &cause)),
        _ => Ok(()),
    }
}

fn remove_if_present(path: &Path) -> Result<()> {
    absent_is_fine(fs::remove_file(path), path)
}

fn rename_if_present(from: &Path, to: &Path) -> Result<()> {
    absent_is_fine(fs::rename(from, to), to)
}

/// The names in a folder. A folder that cannot be read has none.
fn names_in(folder: &Path) -> Vec<String> {
    let Ok(entries) = fs::read_dir(folder) else { return Vec::new() };
    entries.flatten().filter_map(|entry| entry.file_name().into_string().ok()).collect()
}

/// The result files that a summary lists. A summary that does not exist lists none.
fn listed_files(summary: &Path) -> Result<Vec<String>> {
    #[derive(serde::Deserialize)]
    struct Listing {
        files: Vec<String>,
    }
    if !summary.exists() {
        return Ok(Vec::new());
    }
    let Listing { mut files } = json::read(summary)?;
    files.retain(|name| is_result_name(name));
    Ok(files)
}

/// The files of the finished result in `folder`. `summary` is the path of that result's summary, which may have been moved.
fn earlier_files(folder: &Path, summary: &Path) -> Result<Vec<String>> {
    listed_files(summary).or_else(|error| {
        let is_of_later_release = json::format_of(summary).is_some_and(|format| format > json::FORMAT);
        // If the summary is damaged, a whole tally still shows that driftgrid wrote the folder.
        let has_tally = json::format_of(&folder.join(TALLY)).is_some();
        if has_tally && !is_of_later_release { Ok(files_without_summary(folder)) } else { Err(error) }
    })
}

/// The files of a result whose summary is damaged. A picture belongs to the result only if the report names it.
fn files_without_summary(folder: &Path) -> Vec<String> {
    let report = fs::read_to_string(folder.join(REPORT)).unwrap_or_default();
    let is_in_report =
        |name: &str| name.rsplit_once('.').is_some_and(|(stem, _)| report.contains(&format!(" {stem}.svg")));
    let mut names = names_in(folder);
    names.retain(|name| if is_picture_name(name) { is_in_report(name) } else { is_result_name(name) });
    names
}

/// The setup of the run under way in a folder, or else of the folder's finished result.
pub fn stored_setup(folder: &Path) -> Option<Setup> {
    #[derive(serde::Deserialize)]
    struct WithSetup {
        setup: Setup,
    }
    let staging = folder.join(UNFINISHED);
    let newest_first = [staging.join(SUMMARY), staging.join(CHECKPOINT), folder.join(SUMMARY)];
    newest_first.iter().find_map(|path| json::read::<WithSetup>(path).ok()).map(|file| file.setup)
}

/// Waits until a file is on the disk, as far as its file system can promise that.
#[cfg(unix)]
fn sync(file: &File) -> io::Result<()> {
    use rustix::io::Errno;
    let refusals = [Errno::NOTSUP, Errno::OPNOTSUPP, Errno::INVAL, Errno::NOSYS, Errno::NOTTY];
    let is_refusal = |cause: &io::Error| Errno::from_io_error(cause).is_some_and(|code| refusals.contains(&code));
    let mut outcome = file.sync_data();
    // On macOS `sync_data` asks for a full sync, which SMB shares refuse. A plain one may still work.
    if outcome.as_ref().is_err_and(is_refusal) {
        outcome = rustix::fs::fsync(file).map_err(io::Error::from);
    }
    // Some file systems have no sync at all.
    if outcome.as_ref().is_err_and(is_refusal) { Ok(()) } else { outcome }
}

/// Waits until a file is on the disk, as far as its file system can promise that.
#[cfg(not(unix))]
fn sync(file: &File) -> io::Result<()> {
    match file.sync_data() {
        Err(cause) if cause.kind() == io::ErrorKind::Unsupported => Ok(()),
        outcome => outcome,
    }
}

/// Writes a whole file under another name and renames it, so that it is never seen in part.
fn replace(folder: &Path, name: &str, bytes: &[u8]) -> Result<()> {
    let partial = folder.join(PARTIAL);
    let path = folder.join(name);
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

/// Opens a file for writing, and makes it if need be. What the file holds is kept.
fn open_or_create(path: &Path) -> io::Result<File> {
    File::options().write(true).create(true).truncate(false).open(path)
}

/// Locks a folder against other processes until the returned file is closed.
fn take_lock(folder: &Path) -> Result<File> {
    let lock = open_or_create(&folder.join(LOCK)).map_err(|cause| Error::writing(folder, &cause))?;
    let place = folder.display();
    match lock.try_lock() {
        Ok(()) => Ok(lock),
        Err(TryLockError::WouldBlock) => {
            Err(Error::run(format!("another driftgrid is writing to {place}. Wait for it, or choose another folder")))
        }
        Err(TryLockError::Error(cause)) => Err(Error::run(format!(
            "cannot lock {place}: {cause}. Write to a file system that has locks (on Lustre, the mount option flock)"
        ))),
    }
}

/// A file of rows, which grows during the run.
pub struct Stream {
    file: File,
    path: PathBuf,
}

impl Stream {
    pub fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.file.write_all(bytes).map_err(|cause| Error::writing(&self.path, &cause))
    }

    /// Waits until all that was written is on the disk, and returns the file's length.
    pub fn sync(&mut self) -> Result<u64> {
        sync(&self.file).and_then(|()| self.file.stream_position()).map_err(|cause| Error::writing(&self.path, &cause))
    }
}

/// A folder that this process alone may write to, for as long as this value lives.
pub struct Folder {
    path: PathBuf,
    /// The subfolder `unfinished`. A file in it is said to be staged.
    staging: PathBuf,
    _lock: File,
}

/// What to do about a folder that holds an earlier run, finished or not.
#[derive(Clone, Copy, PartialEq)]
pub enum EarlierRun {
    Refuse,
    Allow,
}

impl Folder {
    /// Locks a folder that exists, and completes a move of finished files that was cut short.
    pub fn lock(path: &Path) -> Result<Self> {
        let lock = take_lock(path)?;
        let folder = Self { path: path.to_owned(), staging: path.join(UNFINISHED), _lock: lock };
        if folder.staging.join(SUMMARY).exists() {
            folder.publish()?;
        }
        Ok(folder)
    }

    /// Makes or opens a folder for new results.
    pub fn claim(path: &Path, earlier_run: EarlierRun) -> Result<Self> {
        fs::create_dir_all(path).map_err(|cause| Error::writing(path, &cause))?;
        let folder = Self::lock(path)?;
        folder.refuse_foreign(&earlier_files(path, &path.join(SUMMARY))?)?;
        if let Some(foreign) = names_in(&folder.staging).into_iter().find(|name| !is_staged_name(name)) {
            refuse!(
                "{} holds {foreign}, which driftgrid did not write. Move it, or choose another {OUT}",
                folder.staging.display()
            );
        }
        if earlier_run == EarlierRun::Refuse {
            folder.refuse_earlier_run()?;
        }
        Ok(folder)
    }

    fn refuse_earlier_run(&self) -> Result<()> {
        let place = self.path.display();
        if self.staged(CHECKPOINT).exists() {
            refuse!(
                "{place} holds an unfinished run. Carry on with {RESUME}, start again with {FORCE}, or choose another {OUT}"
            );
        }
        if self.is_finished() {
            refuse!("{place} holds an earlier result. Replace it with {FORCE}, or choose another {OUT}");
        }
        Ok(())
    }

    /// Refuses a file that has a result's name and is not among `ours`.
    pub fn refuse_foreign(&self, ours: &[String]) -> Result<()> {
        match names_in(&self.path).into_iter().find(|name| is_result_name(name) && !ours.contains(name)) {
            Some(name) => refuse!(
                "{} is not part of a driftgrid result, and is never replaced, even with {FORCE}. Move it, or choose another folder",
                self.path.join(name).display()
            ),
            None => Ok(()),
        }
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The path of a file in the subfolder `unfinished`.
    pub fn staged(&self, name: &str) -> PathBuf {
        self.staging.join(name)
    }

    pub fn is_finished(&self) -> bool {
        self.path.join(SUMMARY).exists()
    }

    /// Refuses this many more bytes if the disk is known not to have room.
    pub fn expect_room(&self, bytes: f64) -> Result<()> {
        match fs4::available_space(&self.path) {
            Ok(free) if bytes > free as f64 => {
                let needed = text::bytes(bytes);
                let free = text::bytes(free as f64);
                Err(Error::run(format!(
                    "the results need about {needed}, and the disk of {} has {free} free. Free some space, or write to another disk",
                    self.path.display()
                )))
            }
            _ => Ok(()),
        }
    }

    /// Removes the staged files. The checkpoint goes first, so that it never outlives the rows that it counts.
    fn clear(&self) -> Result<()> {
        remove_if_present(&self.staged(CHECKPOINT))?;
        for name in names_in(&self.staging) {
            if is_staged_name(&name) {
                remove_if_present(&self.staged(&name))?;
            }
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
            let mut file = open_or_create(&path)?;
            file.set_len(length)?;
            file.seek(io::SeekFrom::End(0)).map(|_| file)
        };
        let mut stream = Stream { file: open().map_err(|cause| Error::writing(&path, &cause))?, path };
        if length == 0 {
            stream.write(header)?;
        }
        Ok(stream)
    }

    /// Writes a whole file into the subfolder `unfinished`.
    pub fn stage(&self, name: &str, bytes: &[u8]) -> Result<()> {
        replace(&self.staging, name, bytes)
    }

    /// Replaces a file of a finished result.
    pub fn amend(&self, name: &str, bytes: &[u8]) -> Result<()> {
        replace(&self.path, name, bytes)
    }

    /// Moves the staged result up, in place of any earlier result. If the process dies on the way, a second call completes
    /// the move.
    pub fn publish(&self) -> Result<()> {
        let new_files = listed_files(&self.staged(SUMMARY))?;
        // Without its summary the folder counts as unfinished, for as long as it holds files of both results.
        rename_if_present(&self.path.join(SUMMARY), &self.staged(REPLACED))?;
        for name in earlier_files(&self.path, &self.staged(REPLACED))? {
            if !new_files.contains(&name) {
                remove_if_present(&self.path.join(name))?;
            }
        }
        absent_is_fine(fs::remove_file(self.staged(CHECKPOINT)), &self.staging)?;
        for name in new_files.iter().map(String::as_str).chain([SUMMARY]) {
            rename_if_present(&self.staged(name), &self.path.join(name))?;
        }
        self.remove_staging()
    }

    /// Removes the subfolder of a finished result, unless a run is under way in it.
    pub fn remove_staging(&self) -> Result<()> {
        if !self.staged(CHECKPOINT).exists() {
            self.clear()?;
            // The subfolder stays if the user has put something into it.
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
