//! The kind of processor for which a kernel is recorded.

use crate::problem::{Exponents, Precision};

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Target {
    Cpu,
    /// `flushes` says whether the device may flush subnormal numbers to 0.
    Gpu {
        precision: Precision,
        flushes: bool,
    },
}

impl Target {
    pub(super) fn is_gpu(self) -> bool {
        matches!(self, Self::Gpu { .. })
    }

    pub(super) fn precision(self) -> Precision {
        match self {
            Self::Cpu => Precision::F64,
            Self::Gpu { precision, .. } => precision,
        }
    }

    /// The range in which numbers keep all their digits on this processor.
    pub(super) fn range(self) -> Exponents {
        let flushes = matches!(self, Self::Gpu { flushes: true, .. });
        self.precision().exponents_on(flushes)
    }
}
