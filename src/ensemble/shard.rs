//! A part of an ensemble that runs on its own.

use super::part_start;
use crate::base::error::{Result, refuse};
use serde::{Deserialize, Serialize};
use std::ops::Range;

/// One of `count` nearly equal runs of consecutive members. `index` says which, counted from 0.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Shard {
    pub index: u64,
    pub count: u64,
}

impl Shard {
    pub fn new(index: u64, count: u64) -> Result<Self> {
        if index >= count {
            refuse!("there is no shard {index}/{count}. Shards are counted from 0, so I/N needs I under N");
        }
        Ok(Self { index, count })
    }

    /// The indices of this shard's members, in an ensemble of `total` members.
    pub fn members(self, total: u64) -> Range<u64> {
        part_start(total, self.index, self.count)..part_start(total, self.index + 1, self.count)
    }
}

impl std::fmt::Display for Shard {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(out, "{}/{}", self.index, self.count)
    }
}
