//! Which back end and which precision: what the user may ask for, and what it comes to.

use serde::{Deserialize, Serialize};
use std::fmt;

/// Where members are integrated.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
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

/// The arithmetic of a GPU. The other back ends have f64 alone.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Precision {
    /// f64 where the device has it, else df64; never f32.
    #[default]
    Auto,
    /// About 16 digits.
    F64,
    /// A pair of f32: about 14 digits on any GPU.
    Df64,
    /// About 7 digits.
    F32,
}

impl Precision {
    /// The relative error of one operation.
    pub(crate) fn epsilon(self) -> f64 {
        match self {
            Self::Auto | Self::F64 => f64::EPSILON,
            Self::Df64 => 2f64.powi(-46),
            Self::F32 => f64::from(f32::EPSILON),
        }
    }

    /// Whether numbers have the exponent range of f32.
    pub(crate) fn is_narrow(self) -> bool {
        matches!(self, Self::Df64 | Self::F32)
    }
}

impl fmt::Display for Backend {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(&format!("{self:?}").to_lowercase())
    }
}

impl fmt::Display for Precision {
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
