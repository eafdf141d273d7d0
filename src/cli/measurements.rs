//! The flags that say what is computed for each member besides its final state.

use crate::{
    model::Transforms,
    problem::{Feature, Observe},
    sweep::Sweep,
};
use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};

/// Reads the name of a feature that `--observe` can add.
fn observable() -> impl TypedValueParser<Value = Feature> {
    let choices =
        Observe::all().chosen().map(|feature| PossibleValue::new(feature.schema().name).help(feature.schema().help));
    PossibleValuesParser::new(choices)
        .try_map(|name| Feature::ALL.into_iter().find(|feature| feature.schema().name == name).ok_or("no such feature"))
}

#[derive(clap::Args)]
#[command(next_help_heading = "Measurements")]
pub struct MeasurementFlags {
    /// Also compute these for each member
    #[arg(long, value_name = "WHAT", value_delimiter = ',', value_parser = observable())]
    observe: Vec<Feature>,
    /// Count ranges, periods, peaks, exponents and recorded events from T after the start
    #[arg(long, value_name = "T", allow_hyphen_values = true)]
    transient: Option<f64>,
    /// Record this state's local maxima, for a bifurcation diagram
    #[arg(long, value_name = "STATE")]
    peaks: Option<String>,
    /// Differentiate the states by these parameters or initial values
    #[arg(long, value_name = "NAME,...", value_delimiter = ',')]
    sensitivity: Vec<String>,
    /// Stop a member once each state's rate stays under X times its size
    #[arg(long, value_name = "X", allow_hyphen_values = true, help_heading = "Time")]
    until_steady: Option<f64>,
    /// Set a density to 0 when it falls under X, and count the survivors
    #[arg(long, value_name = "X", allow_hyphen_values = true, help_heading = "Densities")]
    extinction: Option<f64>,
    /// Integrate the logarithms of the densities, so that none is lost to underflow
    #[arg(long, help_heading = "Densities")]
    log_states: bool,
}

impl MeasurementFlags {
    pub fn apply(self, sweep: &mut Sweep) {
        let Self { observe, transient, peaks, sensitivity, until_steady, extinction, log_states } = self;
        sweep.observe = Observe::of(observe);
        sweep.transforms = Transforms { log_states, extinction, transient, until_steady, peaks, sensitivity };
    }
}
