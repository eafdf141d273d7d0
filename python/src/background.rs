//! Runs the library on another thread, so that the caller's thread can wait without the GIL, pass notes on and look for Ctrl-C.

use crate::{raised, spelling};
use driftgrid::{Monitor, Note, binding};
use pyo3::{exceptions::PyRuntimeError, prelude::*};
use rayon::{ThreadPool, ThreadPoolBuilder};
use std::{
    panic::{self, AssertUnwindSafe},
    sync::mpsc::{Receiver, Sender, channel},
    thread,
    time::{Duration, Instant},
};

/// The time between looks for a signal. It is too short for a person to notice.
const SIGNAL_INTERVAL: Duration = Duration::from_millis(50);
/// How long a cancelled run is waited for, so that Ctrl-C takes less than a second. A run that takes longer may be inside a
/// driver's compiler, and ends by itself later.
const GRACE: Duration = Duration::from_millis(750);
/// The stack of the working thread. It is that of a main thread on Linux, where the command does the same work.
const STACK_BYTES: usize = 8 << 20;

/// What the working thread sends to the caller's thread.
enum Message<T> {
    /// The arguments of a call of the `Listener` in `_notes.py`.
    Note { kind: &'static str, text: String, share: f64 },
    /// The work's result, or its panic.
    Done(thread::Result<driftgrid::Result<T>>),
}

/// A pool of one thread. Work in such a pool never touches rayon's global pool, whose threads a forked process lacks.
fn own_pool() -> PyResult<ThreadPool> {
    let pool = ThreadPoolBuilder::new().num_threads(1).stack_size(STACK_BYTES).build();
    pool.map_err(|cause| PyRuntimeError::new_err(format!("cannot start a thread: {cause}")))
}

/// Does short work, which needs neither notes nor Ctrl-C, apart from rayon's global pool.
pub fn apart<T: Send>(work: impl FnOnce() -> T + Send) -> PyResult<T> {
    Ok(own_pool()?.install(work))
}

fn sending_monitor<T: Send + 'static>(sender: Sender<Message<T>>) -> Monitor {
    let monitor = Monitor::new(move |note| {
        let message = match note {
            Note::Information(text) => Message::Note { kind: "note", text: text.to_owned(), share: 0.0 },
            Note::Warning(text) => Message::Note { kind: "warning", text: text.to_owned(), share: 0.0 },
            Note::Progress(task, share) => Message::Note { kind: "progress", text: task.to_owned(), share },
            _ => return,
        };
        // Nobody listens once the caller has left.
        drop(sender.send(message));
    });
    binding::spelling_monitor(monitor, spelling::in_python)
}

/// Waits for the work's result, and passes notes to `listener` meanwhile. Returns `None` if the deadline comes first.
/// An exception comes from the listener or from a signal.
fn wait<T: Send>(
    listener: &Bound<'_, PyAny>,
    messages: &mut Receiver<Message<T>>,
    deadline: Option<Instant>,
) -> PyResult<Option<driftgrid::Result<T>>> {
    while deadline.is_none_or(|deadline| Instant::now() < deadline) {
        // `detach` needs a closure that is `Send`, which a shared reference to a receiver is not.
        let messages = &mut *messages;
        match listener.py().detach(move || messages.recv_timeout(SIGNAL_INTERVAL)) {
            Ok(Message::Done(Ok(result))) => return Ok(Some(result)),
            Ok(Message::Done(Err(cause))) => panic::resume_unwind(cause),
            Ok(Message::Note { kind, text, share }) => {
                listener.call1((kind, text, share))?;
            }
            Err(_) => {}
        }
        listener.py().check_signals()?;
    }
    Ok(None)
}

/// Does the work on another thread, and cancels it at Ctrl-C. Work that `has_folder` is then waited for without a limit,
/// until it has written its checkpoint and freed the folder.
pub fn in_background<T: Send + 'static>(
    listener: &Bound<'_, PyAny>,
    has_folder: bool,
    work: impl FnOnce(&Monitor) -> driftgrid::Result<T> + Send + 'static,
) -> PyResult<T> {
    let (sender, mut messages) = channel();
    let monitor = sending_monitor(sender.clone());
    let workers_monitor = monitor.clone();
    own_pool()?.spawn(move || {
        let outcome = panic::catch_unwind(AssertUnwindSafe(|| work(&workers_monitor)));
        drop(sender.send(Message::Done(outcome)));
    });
    match wait(listener, &mut messages, None) {
        Ok(Some(result)) => result.map_err(raised),
        Ok(None) => Err(PyRuntimeError::new_err("the run ended without a result")),
        Err(exception) => {
            monitor.cancel();
            let deadline = if has_folder { None } else { Some(Instant::now() + GRACE) };
            wait(listener, &mut messages, deadline)?;
            Err(exception)
        }
    }
}
