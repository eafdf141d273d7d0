//! A part of an ensemble that runs on its own.

use crate::base::error::{Result, refuse};
use serde::{Deserialize, Serialize};
use std::ops::Range;

/// Part `index` of `count`, counted from 0: a run of consecutive members.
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

    pub fn members(self, total: u64) -> Range<u64> {
        let bound = |part: u64| (u128::from(total) * u128::from(part) / u128::from(self.count)) as u64;
        bound(self.index)..bound(self.index + 1)
    }
}

impl std::fmt::Display for Shard {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(out, "{}/{}", self.index, self.count)
    }
}
