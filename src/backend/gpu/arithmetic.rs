//! A precision, and how a device computes in it.

use crate::problem::{Exponents, Precision};
use std::fmt;

/// How a shader keeps the rounding errors of f32, which make up the second word of a pair. The quickest way comes first, and the
/// start-up test takes the first that works.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
pub enum Pairs {
    /// As `exact`, and a product's error comes from one fused multiply-add
    Fused,
    /// The compiler is told to rearrange nothing. Only Vulkan can be told so
    Exact,
    /// Each intermediate passes through an integer operation that the compiler cannot see through
    Guarded,
}

/// What the start-up test has found of a device in one precision.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Arithmetic {
    pub precision: Precision,
    pub pairs: Pairs,
    /// Whether the device flushes subnormal numbers to 0.
    pub flushes: bool,
}

impl Arithmetic {
    /// What is assumed of a device that has not been tested.
    pub fn cautious(precision: Precision) -> Self {
        Self { precision, pairs: Pairs::Guarded, flushes: false }
    }

    /// The exponents within which numbers keep all their digits.
    pub fn range(self) -> Exponents {
        self.precision.exponents_on(self.flushes)
    }
}

impl fmt::Display for Arithmetic {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        // The least size that kernels allow in f64 is 2^-1000, or 9.3e-302, which must not be rounded down.
        let least = self.range().least().max(1e-301);
        write!(out, "all digits from {:.0e}", least)?;
        if self.precision == Precision::Df64 {
            write!(out, ", with {} pairs", format!("{:?}", self.pairs).to_lowercase())?;
        }
        Ok(())
    }
}
