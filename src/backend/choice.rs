//! Which back end and which precision: what the user may ask for, and what it comes to.

use crate::{
    base::remedy::Steps,
    method::Control,
    problem::{Exponents, Precision},
};
use serde::{Deserialize, Serialize};
use std::fmt;

/// Where members are integrated.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Backend {
    /// A hardware GPU if there is one that takes the model and would finish sooner, else the CPU.
    #[default]
    Auto,
    /// A GPU, or a software adapter. Without either, the run fails.
    Gpu,
    /// All cores of the processor, with SIMD instructions.
    Cpu,
    /// Slow, plain code in f64, against which the others are checked.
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
    /// Whether a device stays open after the run, with its shader, for another run of the same problem.
    pub keeps_device: bool,
    #[cfg(test)]
    pub sabotage: super::gpu::Sabotage,
}

/// What a request came to; neither `backend` nor `precision` is `Auto`.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Placement {
    pub backend: Backend,
    pub device: String,
    pub precision: Precision,
    /// Whether the device flushes subnormal numbers to 0, which narrows the range of df64.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub flushes: bool,
}

impl Placement {
    /// What a warning needs to know to advise on the steps.
    pub fn steps(&self, control: Option<Control>) -> Steps {
        Steps {
            rtol: control.map(|control| control.rtol),
            has_atol: control.is_some_and(|control| control.atol.is_some()),
            is_narrow: self.precision.is_narrow(),
            least_rtol: self.precision.least_tolerance(),
        }
    }

    /// The range in which the device keeps all digits.
    pub fn range(&self) -> Exponents {
        self.precision.exponents_on(self.flushes)
    }
}

impl fmt::Display for Placement {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{} in {}: {}", self.backend, self.precision, self.device)
    }
}

/// How long a device has worked, in seconds.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct DeviceTime {
    /// In all dispatches and downloads together.
    pub busy: f64,
    pub longest_dispatch: f64,
}

impl DeviceTime {
    pub fn plus(self, other: Self) -> Self {
        Self { busy: self.busy + other.busy, longest_dispatch: self.longest_dispatch.max(other.longest_dispatch) }
    }
}
