//! Which back end and which precision: what the user may ask for, and what it comes to.

use crate::problem::Precision;
use serde::{Deserialize, Serialize};
use std::fmt;

/// Where members are integrated.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Backend {
    /// A hardware GPU if there is one that takes the model, else the CPU.
    #[default]
    Auto,
    /// A GPU or a software adapter, and never anything else.
    Gpu,
    /// SIMD lanes and threads.
    Cpu,
    /// Plain f64 with pivoting. Slow, and the judge of the others.
    Reference,
}

impl fmt::Display for Backend {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(&format!("{self:?}").to_lowercase())
    }
}

/// What the user asked for.
#[derive(Debug, Clone, Default)]
pub struct Request {
    pub backend: Backend,
    pub precision: Precision,
    /// An adapter's index, or a part of its name.
    pub device: Option<String>,
    pub threads: Option<usize>,
    #[cfg(test)]
    pub sabotage: super::gpu::Sabotage,
}

/// What a request came to; neither `backend` nor `precision` is `Auto`.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Placement {
    pub backend: Backend,
    pub device: String,
    pub precision: Precision,
}

impl fmt::Display for Placement {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{} in {}: {}", self.backend, self.precision, self.device)
    }
}
