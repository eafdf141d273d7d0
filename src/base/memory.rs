//! Refuses results that would not fit in the free memory, so that the user gets a message and not a killed process.

use super::{
    error::{Result, refuse},
    text,
};
use sysinfo::System;

/// A need of fewer bytes than this is granted without asking the operating system. The size is a judgement: small runs
/// are spared the cost of asking, and a machine with less than this free could hardly run a sweep at all.
const NEGLIGIBLE_BYTES: f64 = 64e6;

/// The most that Rust can allocate at once. It stands in for the free memory where the system does not tell that.
const LARGEST_ALLOCATION_BYTES: f64 = isize::MAX as f64;

/// The memory that this process can still take, within the machine and within its container, if that is known.
fn free_bytes() -> Option<f64> {
    let mut system = System::new().ok()?;
    system.refresh_memory();
    let mut free = system.available_memory();
    if let Some(container) = system.cgroup_limits() {
        // A container counts cached files as used, though they give way. So only resident memory is subtracted.
        free = free.min(container.total_memory.saturating_sub(container.rss));
    }
    // A system that does not tell its free memory reports 0.
    (free > 0).then_some(free as f64)
}

/// Refuses to go on if this many more bytes are known not to fit. In the message, `what` is a plural noun for the things
/// that need the memory, and `remedy` is the last sentence.
pub fn expect(bytes: f64, what: &str, remedy: &str) -> Result<()> {
    if bytes < NEGLIGIBLE_BYTES {
        return Ok(());
    }
    let free = free_bytes().unwrap_or(LARGEST_ALLOCATION_BYTES);
    if bytes > free {
        refuse!("{what} need {} of memory, and {} are free. {remedy}", text::bytes(bytes), text::bytes(free));
    }
    Ok(())
}

/// Guards results whose length is not known ahead, and is called before each row of `width` numbers is added to the
/// `rows` so far. Whenever `rows` reaches a power of two, there must be room for as many rows again.
pub fn expect_growth(rows: usize, width: usize, what: &str, remedy: &str) -> Result<()> {
    if !rows.is_power_of_two() {
        return Ok(());
    }
    let bytes = rows * width * size_of::<f64>();
    expect(bytes as f64, &format!("further {what}"), remedy)
}
