//! Whether results fit in the memory that is free.

use super::{
    error::{Result, refuse},
    text,
};
use sysinfo::System;

/// Less than this is not worth the look.
const NEGLIGIBLE_BYTES: f64 = 64e6;

fn free_bytes() -> Option<f64> {
    let mut system = System::new().ok()?;
    system.refresh_memory();
    // A container's limit counts files in the page cache as used, though they give way.
    let of_container = system.cgroup_limits().map(|limits| limits.total_memory.saturating_sub(limits.rss));
    let free = of_container.unwrap_or(u64::MAX).min(system.available_memory());
    (free > 0).then_some(free as f64)
}

/// Refuses this many more bytes of `what`, if the memory is known not to have room.
pub fn expect(bytes: f64, what: &str, remedy: &str) -> Result<()> {
    let free = if bytes < NEGLIGIBLE_BYTES { f64::MAX } else { free_bytes().unwrap_or(isize::MAX as f64) };
    if bytes > free {
        refuse!("{what} need {} of memory, and {} are free. {remedy}", text::bytes(bytes), text::bytes(free));
    }
    Ok(())
}

/// For a table whose length is not known ahead: refuses to let it double beyond the free memory.
pub fn expect_growth(rows: usize, width: usize, what: &str, remedy: &str) -> Result<()> {
    if rows.is_power_of_two() { expect((8 * rows * width) as f64, &format!("further {what}"), remedy) } else { Ok(()) }
}
