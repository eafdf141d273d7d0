//! Runs the library on another thread, while the caller's waits without the GIL, passes notes on and looks for Ctrl-C.

use crate::raised;
use driftgrid::{Monitor, Note};
use pyo3::{exceptions::PyRuntimeError, prelude::*};
use rayon::{ThreadPool, ThreadPoolBuilder};
use std::{
    panic::{self, AssertUnwindSafe},
    sync::mpsc::{Receiver, channel},
    thread,
    time::{Duration, Instant},
};

/// The time between looks for a signal.
const GLANCE: Duration = Duration::from_millis(50);
/// How long a cancelled run is waited for. It may be inside a driver's compiler, and then ends by itself later.
const GRACE: Duration = Duration::from_millis(750);

enum Message<T> {
    /// Its kind, its text or task, and the share that is done.
    Note(&'static str, String, f64),
    Done(thread::Result<driftgrid::Result<T>>),
}

/// Work in a pool of its own never touches rayon's global one, whose threads a forked process lacks.
fn own_pool() -> PyResult<ThreadPool> {
    let pool = ThreadPoolBuilder::new().num_threads(1).stack_size(8 << 20).build();
    pool.map_err(|cause| PyRuntimeError::new_err(format!("cannot start a thread: {cause}")))
}

pub fn apart<T: Send>(work: impl FnOnce() -> T + Send) -> PyResult<T> {
    Ok(own_pool()?.install(work))
}

/// Waits for the work's end, until `deadline` if there is one. Notes go to `listener` meanwhile.
fn wait<T: Send>(
    listener: &Bound<'_, PyAny>,
    messages: &mut Receiver<Message<T>>,
    deadline: Option<Instant>,
) -> PyResult<Option<driftgrid::Result<T>>> {
    while deadline.is_none_or(|deadline| Instant::now() < deadline) {
        let messages = &mut *messages;
        match listener.py().detach(move || messages.recv_timeout(GLANCE)) {
            Ok(Message::Done(outcome)) => return Ok(Some(outcome.unwrap_or_else(|cause| panic::resume_unwind(cause)))),
            Ok(Message::Note(kind, text, share)) => drop(listener.call1((kind, text, share))?),
            Err(_) => {}
        }
        listener.py().check_signals()?;
    }
    Ok(None)
}

/// Work that `has_folder` is waited for after Ctrl-C, until it has written its checkpoint and freed the folder.
pub fn in_background<T: Send + 'static>(
    listener: &Bound<'_, PyAny>,
    has_folder: bool,
    work: impl FnOnce(&Monitor) -> driftgrid::Result<T> + Send + 'static,
) -> PyResult<T> {
    let (done, mut messages) = channel();
    let notes = done.clone();
    let monitor = Monitor::new(move |note| {
        // Nobody listens once the caller has left.
        drop(notes.send(match note {
            Note::Information(text) => Message::Note("note", text.to_owned(), 0.0),
            Note::Warning(text) => Message::Note("warning", text.to_owned(), 0.0),
            Note::Progress(task, share) => Message::Note("progress", task.to_owned(), share),
            _ => return,
        }));
    });
    let theirs = monitor.clone();
    own_pool()?.spawn(move || drop(done.send(Message::Done(panic::catch_unwind(AssertUnwindSafe(|| work(&theirs)))))));
    match wait(listener, &mut messages, None).transpose() {
        Some(Ok(outcome)) => outcome.map_err(raised),
        Some(Err(exception)) => {
            monitor.cancel();
            wait(listener, &mut messages, (!has_folder).then(|| Instant::now() + GRACE)).and(Err(exception))
        }
        None => Err(PyRuntimeError::new_err("the run ended without a result")),
    }
}
