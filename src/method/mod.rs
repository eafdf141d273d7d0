//! Methods, their weights, and the ways of stepping: the data that every back end shares.

pub(crate) mod control;
pub(crate) mod pace;
mod rodas;
mod saves;
mod span;
mod stepping;
mod tuning;
mod weights;

pub(crate) use control::Control;
pub(crate) use rodas::Rodas;
pub(crate) use saves::Saves;
pub(crate) use span::{EqualSteps, Span, validate_dt};
pub(crate) use stepping::{Controlled, Stepping, Stop};
pub use tuning::{Family, Tuning};
pub(crate) use weights::{Equispaced, Gauss};

use crate::base::{
    error::{Result, refuse},
    flags::{CORRECTIONS, METHOD, NODES, ORDER, RTOL},
    message,
};
use serde::{Deserialize, Serialize};
use std::{fmt, ops::RangeInclusive};

/// How CDC integrates its error equation from node to node.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default, Serialize, Deserialize)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Corrector {
    /// The explicit midpoint rule.
    #[default]
    Midpoint,
    /// Kahan's step on the frozen error equation. It copes with moderate stiffness.
    Linear,
}

/// An integration method and its settings. `docs/method.md` defines each.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "name", rename_all = "lowercase")]
#[non_exhaustive]
pub enum Method {
    /// Kahan's method, of order 2.
    Kahan,
    /// Classical deferred correction; see [`Method::cdc`].
    #[non_exhaustive]
    Cdc {
        /// From 0 to 6.
        corrections: usize,
        /// Equally spaced, both ends included; from 2 to 15.
        nodes: usize,
        /// The rule for the error equation.
        corrector: Corrector,
    },
    /// Spectral deferred correction; see [`Method::sdc`].
    #[non_exhaustive]
    Sdc {
        /// Sweeps over the nodes, from 0 to 30.
        corrections: usize,
        /// Gauss-Legendre nodes, from 1 to 15.
        nodes: usize,
    },
    /// A symmetric composition of Kahan steps; see [`Method::composition`].
    #[non_exhaustive]
    Composition {
        /// 4, 6 or 8.
        order: usize,
    },
    /// The solution's Taylor series; see [`Method::taylor`].
    #[non_exhaustive]
    Taylor {
        /// From 1 to 30, and at least 4 under step control.
        order: usize,
    },
    /// Rodas5P, a Rosenbrock method of order 5 for stiff systems.
    Rosenbrock,
}

impl Default for Method {
    fn default() -> Self {
        Self::cdc(1, 5, Corrector::Midpoint)
    }
}

/// A method with its weights computed.
#[derive(Debug, Clone)]
pub(crate) enum Scheme {
    /// Kahan steps of these shares of the step. Plain Kahan is the single share 1.
    Composition(Vec<f64>),
    Cdc {
        corrections: usize,
        corrector: Corrector,
        weights: Equispaced,
    },
    Sdc {
        corrections: usize,
        gauss: Gauss,
    },
    /// 1/k for each order k from 1 on.
    Taylor(Vec<f64>),
    Rosenbrock(Rodas),
}

impl Scheme {
    /// Whether the scheme is one of the paper's family, which is built on Kahan's step.
    pub fn uses_kahan(&self) -> bool {
        !matches!(self, Self::Taylor(_) | Self::Rosenbrock(_))
    }

    /// The power of the step with which the scheme's estimate of its error falls. A composition has no estimate.
    pub fn estimate_order(&self) -> usize {
        match self {
            Self::Composition(_) => 0,
            Self::Cdc { corrections, .. } => 2 * corrections + 1,
            Self::Sdc { corrections, .. } => corrections + 3,
            Self::Taylor(reciprocals) => reciprocals.len(),
            Self::Rosenbrock(_) => 5,
        }
    }
}

impl Method {
    /// Classical deferred correction, of order min(2 `corrections` + 2, `nodes` - 1) and at least 2.
    pub fn cdc(corrections: usize, nodes: usize, corrector: Corrector) -> Self {
        Self::Cdc { corrections, nodes, corrector }
    }

    /// Spectral deferred correction, of order min(`corrections` + 3, 2 `nodes`).
    pub fn sdc(corrections: usize, nodes: usize) -> Self {
        Self::Sdc { corrections, nodes }
    }

    /// A composition of Kahan steps of order 4, 6 or 8.
    pub fn composition(order: usize) -> Self {
        Self::Composition { order }
    }

    /// The Taylor series up to this order. Under step control it is the fastest method for systems that
    /// are not stiff.
    pub fn taylor(order: usize) -> Self {
        Self::Taylor { order }
    }

    /// The order of convergence that theory guarantees.
    pub fn order(&self) -> usize {
        match *self {
            Self::Kahan => 2,
            Self::Cdc { corrections, nodes, .. } => {
                corrections.saturating_add(1).saturating_mul(2).min(nodes.saturating_sub(1)).max(2)
            }
            Self::Sdc { corrections, nodes } => corrections.saturating_add(3).min(nodes.saturating_mul(2)),
            Self::Composition { order } | Self::Taylor { order } => order,
            Self::Rosenbrock => 5,
        }
    }

    /// Checks the settings, and computes the weights.
    pub(crate) fn scheme(&self) -> Result<Scheme> {
        let within = |flag: &str, value: usize, range: RangeInclusive<usize>| {
            if !range.contains(&value) {
                refuse!("{flag} is {value}, and {} takes {} to {}", self.family(), range.start(), range.end());
            }
            Ok(value)
        };
        Ok(match *self {
            Self::Kahan => Scheme::Composition(vec![1.0]),
            Self::Cdc { corrections, nodes, corrector } => Scheme::Cdc {
                corrections: within(CORRECTIONS, corrections, 0..=6)?,
                corrector,
                weights: Equispaced::new(within(NODES, nodes, 2..=15)?),
            },
            Self::Sdc { corrections, nodes } => Scheme::Sdc {
                corrections: within(CORRECTIONS, corrections, 0..=30)?,
                gauss: Gauss::new(within(NODES, nodes, 1..=15)?),
            },
            Self::Composition { order: order @ (4 | 6 | 8) } => Scheme::Composition(weights::composition(order)),
            Self::Composition { order } => refuse!("{ORDER} is {order}, and composition takes 4, 6 or 8"),
            Self::Taylor { order } => {
                let order = within(ORDER, order, 1..=30)?;
                Scheme::Taylor((1..=order).map(|k| 1.0 / k as f64).collect())
            }
            Self::Rosenbrock => Scheme::Rosenbrock(Rodas::new()),
        })
    }

    /// Refuses a method that cannot choose its steps.
    pub(crate) fn validate_control(&self) -> Result<()> {
        match *self {
            Self::Kahan | Self::Composition { .. } => refuse!(
                "{} takes no {RTOL}: its drift stays bounded only while its steps are equal. Leave out {RTOL}, or use {}, rosenbrock, cdc or sdc",
                self.family(),
                message::with_value(METHOD, "taylor")
            ),
            Self::Cdc { corrections: 0, .. } | Self::Sdc { corrections: 0, .. } => {
                refuse!(
                    "{RTOL} takes the last correction for the error, and there is none. Give {} or more",
                    message::with_value(CORRECTIONS, 1)
                )
            }
            Self::Taylor { order: ..4 } => {
                refuse!("{RTOL} needs a series of order 4 or more. Raise {ORDER}, or leave it out")
            }
            _ => Ok(()),
        }
    }

    /// The word for `--method`.
    pub(crate) fn family(&self) -> &'static str {
        match self {
            Self::Kahan => "kahan",
            Self::Cdc { .. } => "cdc",
            Self::Sdc { .. } => "sdc",
            Self::Composition { .. } => "composition",
            Self::Taylor { .. } => "taylor",
            Self::Rosenbrock => "rosenbrock",
        }
    }

    /// The settings that the method has, by the names of their flags.
    pub(crate) fn settings(&self) -> Vec<(&'static str, String)> {
        match *self {
            Self::Kahan | Self::Rosenbrock => vec![],
            Self::Cdc { corrections, nodes, corrector } => {
                vec![
                    ("corrections", corrections.to_string()),
                    ("nodes", nodes.to_string()),
                    ("corrector", format!("{corrector:?}").to_lowercase()),
                ]
            }
            Self::Sdc { corrections, nodes } => {
                vec![("corrections", corrections.to_string()), ("nodes", nodes.to_string())]
            }
            Self::Composition { order } | Self::Taylor { order } => vec![("order", order.to_string())],
        }
    }
}

impl fmt::Display for Method {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let settings: Vec<String> = self.settings().iter().map(|(name, value)| format!("{name} {value}")).collect();
        if settings.is_empty() {
            out.write_str(self.family())
        } else {
            write!(out, "{} ({})", self.family(), settings.join(", "))
        }
    }
}
