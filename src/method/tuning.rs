//! A method as a user asks for it, with any of its settings left to their defaults.

use super::{Control, Corrector, Method};
use crate::base::{
    error::{Result, refuse},
    flags::{CORRECTIONS, CORRECTOR, METHOD, NODES, ORDER},
    message,
};
use serde::Deserialize;

/// A method without its settings.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Family {
    /// Classical deferred correction
    Cdc,
    /// Kahan's method alone
    Kahan,
    /// Spectral deferred correction: the fastest way to a small drift in equal steps
    Sdc,
    /// A symmetric composition of Kahan steps
    Composition,
    /// Taylor series: with --rtol, the fastest method where nothing is stiff
    Taylor,
    /// Rodas5P, for stiff systems
    Rosenbrock,
}

/// Without a tolerance, a Taylor series has the order that would suit this one.
const USUAL_RTOL: f64 = 1e-8;

impl Family {
    /// The method of this family, with those settings of `tuning` that it has. The others have their defaults.
    pub(crate) fn with(self, tuning: Tuning, rtol: Option<f64>) -> Method {
        let Tuning { corrections, nodes, corrector, order, .. } = tuning;
        match self {
            Self::Kahan => Method::Kahan,
            Self::Cdc => {
                let corrections = corrections.unwrap_or(1);
                // The fewest nodes that allow the order of the corrections. More than 6 corrections are refused later.
                let enough_nodes = 2 * corrections.min(6) + 3;
                Method::cdc(corrections, nodes.unwrap_or(enough_nodes), corrector.unwrap_or_default())
            }
            Self::Sdc => Method::sdc(corrections.unwrap_or(7), nodes.unwrap_or(6)),
            Self::Composition => Method::composition(order.unwrap_or(8)),
            Self::Taylor => {
                let rtol = rtol.filter(|&rtol| rtol > 0.0).unwrap_or(USUAL_RTOL);
                Method::taylor(order.unwrap_or(Control::taylor_order(rtol)))
            }
            Self::Rosenbrock => Method::Rosenbrock,
        }
    }

    /// Refuses a setting of `tuning` that none of the families has.
    pub(crate) fn validate(families: &[Self], tuning: Tuning) -> Result<()> {
        let settings: [(&str, bool, &[Self]); 4] = [
            (CORRECTIONS, tuning.corrections.is_some(), &[Self::Cdc, Self::Sdc]),
            (NODES, tuning.nodes.is_some(), &[Self::Cdc, Self::Sdc]),
            (CORRECTOR, tuning.corrector.is_some(), &[Self::Cdc]),
            (ORDER, tuning.order.is_some(), &[Self::Composition, Self::Taylor]),
        ];
        for (flag, is_given, owners) in settings {
            if is_given && !owners.iter().any(|owner| families.contains(owner)) {
                let mut owners: Vec<String> = owners.iter().map(|owner| format!("{owner:?}").to_lowercase()).collect();
                owners[0] = message::with_value(METHOD, &owners[0]);
                refuse!(
                    "{flag} belongs to {}, and would have no effect. Leave it out, or choose that method",
                    owners.join(" or ")
                );
            }
        }
        Ok(())
    }
}

/// The flags `--method`, `--corrections`, `--nodes`, `--corrector` and `--order`. Each that is `None` has the flag's default.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Tuning {
    /// The method.
    pub family: Option<Family>,
    /// For `cdc` and `sdc`.
    pub corrections: Option<usize>,
    /// For `cdc` and `sdc`.
    pub nodes: Option<usize>,
    /// For `cdc`.
    pub corrector: Option<Corrector>,
    /// For `composition` and `taylor`; or with a tolerance and no method, that of the series that is picked.
    pub order: Option<usize>,
}

impl Tuning {
    /// The method that it comes to, unless that is left to a default or a pilot.
    pub(crate) fn method(self, rtol: Option<f64>) -> Result<Option<Method>> {
        // With a tolerance, an order alone is that of the series which a pilot may pick.
        let is_order_alone = self == Self { order: self.order, ..Self::default() };
        if self == Self::default() || (rtol.is_some() && is_order_alone) {
            return Ok(None);
        }
        let family = self.family.unwrap_or(Family::Cdc);
        Family::validate(&[family], self)?;
        Ok(Some(family.with(self, rtol)))
    }
}
