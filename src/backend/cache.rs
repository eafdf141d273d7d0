//! What was compiled lately, so that a program that sweeps one model again and again compiles it once.

use crate::problem::Problem;
use std::sync::Mutex;

/// The values that were used last, each under a key that says all that the value depends on.
///
/// No method waits for the lock: in a forked process, the thread that holds it may not exist.
pub struct Cache<T> {
    /// The one that was used last comes first.
    entries: Mutex<Vec<Entry<T>>>,
    capacity: usize,
}

struct Entry<T> {
    key: String,
    value: T,
}

impl<T> Cache<T> {
    pub const fn new(capacity: usize) -> Self {
        Self { entries: Mutex::new(Vec::new()), capacity }
    }

    /// What `copy` makes of the value under this key, if there is one.
    pub fn find<U>(&self, key: &str, copy: impl FnOnce(&T) -> Option<U>) -> Option<U> {
        let mut entries = self.entries.try_lock().ok()?;
        let position = entries.iter().position(|entry| entry.key == key)?;
        entries[..=position].rotate_right(1);
        copy(&entries[0].value)
    }

    pub fn keep(&self, key: String, value: T) {
        if let Ok(mut entries) = self.entries.try_lock() {
            entries.retain(|entry| entry.key != key);
            entries.insert(0, Entry { key, value });
            entries.truncate(self.capacity);
        }
    }
}

/// All of a problem that a kernel can depend on. The pattern names every field, so that a new one cannot be forgotten.
pub fn key_of(problem: &Problem) -> String {
    let Problem { system, method, scheme, stepping, pass: _, monitor_every, observe, saves, layout, for_audit } =
        problem;
    let system = (system.digest, system.invariants());
    format!("{:?}", (system, method, scheme, stepping, monitor_every, observe, saves, layout, for_audit))
}
