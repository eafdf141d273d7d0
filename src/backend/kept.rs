//! What was compiled lately, so that a program that sweeps one model again and again compiles it once.

use crate::problem::Problem;
use std::sync::Mutex;

/// The latest few values, each under a key that says all that it depends on.
pub struct Kept<T> {
    entries: Mutex<Vec<(String, T)>>,
    most: usize,
}

// Neither method waits for the lock: in a forked process, its holder may not exist.
impl<T> Kept<T> {
    pub const fn new(most: usize) -> Self {
        Self { entries: Mutex::new(Vec::new()), most }
    }

    pub fn find<U>(&self, key: &str, take: impl FnOnce(&T) -> Option<U>) -> Option<U> {
        let mut entries = self.entries.try_lock().ok()?;
        let place = entries.iter().position(|(known, _)| known == key)?;
        entries[..=place].rotate_right(1);
        take(&entries[0].1)
    }

    pub fn keep(&self, key: String, value: T) {
        if let Ok(mut entries) = self.entries.try_lock() {
            entries.retain(|(known, _)| *known != key);
            entries.insert(0, (key, value));
            entries.truncate(self.most);
        }
    }
}

/// All of a problem that a kernel can depend on. The pattern names every field, so that a new one cannot be forgotten.
pub fn key_of(problem: &Problem) -> String {
    let Problem { system, method, scheme, monitor_every, observe, layout, control, saves, for_audit, grid } = problem;
    let system = (system.digest, system.invariants());
    format!("{:?}", (system, method, scheme, monitor_every, observe, layout, control, saves, for_audit, grid))
}
