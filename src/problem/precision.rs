//! The precisions, and the range of numbers in which each keeps its digits.

use crate::{
    base::{
        error::{Result, refuse},
        flags::RTOL,
        message,
    },
    method::control::LEAST_RTOL,
};
use serde::{Deserialize, Serialize};
use std::fmt;

/// The arithmetic of a GPU. The other back ends have f64 alone.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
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
    /// The relative error of one operation. A pair of f32 has 48 bits, of which its arithmetic loses two.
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

    pub(crate) fn exponents(self) -> Exponents {
        if self.is_narrow() {
            // f32 is normal from 2^-126 to 2^127. The last bit of a number of 2^-102 or more is itself a normal number.
            Exponents { largest_state: 50, largest: 120, smallest: -102 }
        } else {
            // 2^331 is just less than `limits::MAGNITUDE`. f64 is normal from 2^-1022 to 2^1023.
            Exponents { largest_state: 331, largest: 1000, smallest: -1000 }
        }
    }

    /// The exponents on a device that may flush subnormal numbers to 0. That takes a pair's second word first, which is 24 bits
    /// smaller than its first.
    pub(crate) fn exponents_on(self, flushes: bool) -> Exponents {
        let usual = self.exponents();
        if flushes && self == Self::Df64 { Exponents { smallest: -78, ..usual } } else { usual }
    }

    /// The least number that keeps all its digits.
    pub(crate) fn smallest(self) -> f64 {
        self.exponents().least()
    }

    /// An error so small that the precision can barely hold it.
    pub(crate) fn negligible(self) -> f64 {
        2f64.powi(-self.exponents().largest)
    }

    /// The least tolerance that round-off does not exceed. It is 5 to 8 roundings.
    pub(crate) fn least_tolerance(self) -> f64 {
        match self {
            Self::Auto | Self::F64 => LEAST_RTOL,
            Self::Df64 => 1e-13,
            Self::F32 => 1e-6,
        }
    }

    /// Refuses a tolerance that round-off would exceed.
    pub(crate) fn validate_tolerance(self, rtol: f64) -> Result<()> {
        let (precision, finer) = match self {
            Self::Auto | Self::F64 => (Self::F64, ""),
            Self::Df64 => (self, ", or use f64"),
            Self::F32 => (self, ", or use df64"),
        };
        let least = self.least_tolerance();
        if rtol < least {
            let asked = message::with_value(RTOL, format_args!("{rtol:e}"));
            refuse!("{asked} is beyond the reach of {precision}. Allow at least {least:e}{finer}");
        }
        Ok(())
    }
}

impl fmt::Display for Precision {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(&format!("{self:?}").to_lowercase())
    }
}

/// Binary exponents within which a precision keeps all its digits.
#[derive(Debug, Clone, Copy)]
pub struct Exponents {
    /// A state stays below this, so that a product of two states does not overflow.
    pub largest_state: i32,
    /// Any other number stays below this, which leaves room for sums.
    pub largest: i32,
    pub smallest: i32,
}

impl Exponents {
    /// The least number that keeps all its digits.
    pub fn least(self) -> f64 {
        2f64.powi(self.smallest)
    }

    /// Whether these are the exponents of f32 words.
    pub fn are_narrow(self) -> bool {
        self.largest <= f32::MAX_EXP
    }

    /// Whether a coefficient or an initial value keeps its digits.
    pub fn hold(self, value: f64) -> bool {
        !self.are_narrow() || value == 0.0 || (self.least()..2f64.powi(self.largest_state)).contains(&value.abs())
    }
}
