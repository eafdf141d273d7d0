//! How far round-off alone can move each of a member's columns.
//!
//! A bound has two parts. The *floor* is what round-off adds up to if nothing magnifies it, and follows from the
//! column's `Scale`. The *spread* is how far the member's noisy runs end from the plain one, and is taken with a
//! margin.

use super::{expectation::Expected, noise::Noise};
use crate::{
    analysis::compare::{DOUBTFUL_PEAKS, Outputs, line_up},
    model::System,
    problem::{Feature, OutputColumn, Precision, Record, Scale, Status, events::MARGIN_NOISE},
};

/// The factor on the spread. If a kernel's round-off were as large as a noisy run's, about one member in a million
/// would exceed this many times the largest difference of `NOISY_RUNS` runs.
pub const MARGIN: f64 = 16.0;

// A bound is of no use once the spread with its margin is more than a *useful share* of a state's amplitude, since a
// wrong kernel would then pass too. The member is then chaotic.

/// The useful share in f64 and df64.
const USEFUL_SHARE: f64 = 1e-4;
/// The useful share in f32, whose round-off soon passes `USEFUL_SHARE` on any orbit.
const USEFUL_SHARE_IN_F32: f64 = 3e-2;
/// Under step control, right runs differ by their own errors. So the useful share is this many tolerances, if that is
/// more.
const USEFUL_TOLERANCES: f64 = 1e5;
/// However loose the tolerance, no larger share is useful.
const LARGEST_USEFUL_SHARE: f64 = 0.3;
/// An amplitude counts as at least this share of the largest state's, so that a state that stays near 0 makes no member
/// chaotic.
const LEAST_AMPLITUDE: f64 = 1e-6;

/// A member as a back end has left it, and the precision that it was integrated in.
pub struct CheckedMember<'a> {
    pub record: Record<'a>,
    pub precision: Precision,
}

/// For each column, the largest difference that any noisy run has shown so far.
pub struct Spread(Vec<f64>);

impl Spread {
    /// The spread of the columns of these outputs, before any noisy run.
    pub fn zero(outputs: &Outputs) -> Self {
        Self(vec![0.0; outputs.values.len()])
    }
}

impl CheckedMember<'_> {
    /// The round-off of one of the member's noisy runs.
    pub fn noise(&self, run: u64) -> Noise {
        Noise::new(run, self.record.problem, self.precision)
    }

    /// An error so small that the precision cannot tell it from 0. In f32 words that is just above the least number
    /// that keeps its digits, which is 2^-102.
    pub fn underflow(&self) -> f64 {
        if self.precision.is_narrow() { 2f64.powi(-100) } else { 2.0 * Precision::F64.negligible() }
    }

    /// The reference's `outputs` with their floors as bounds, or with the user's `given_bound` if there is one. `path`
    /// holds some of the states that the reference passed through.
    pub fn expect_without_noise(&self, outputs: &Outputs, path: &[Vec<f64>], given_bound: Option<f64>) -> Expected {
        let bounds = match given_bound {
            Some(given_bound) => {
                let bound =
                    |column: &OutputColumn| if column.scale == Scale::Steps { f64::INFINITY } else { given_bound };
                outputs.columns.iter().map(bound).collect()
            }
            None => self.floors(outputs, path),
        };
        Expected { outputs: outputs.clone(), bounds }
    }

    /// The reference's `outputs` with their full bounds. `noisy` are the noisy runs' outputs at the same time, and
    /// widen `spread`.
    pub fn expect_with_noise(
        &self,
        outputs: &Outputs,
        path: &[Vec<f64>],
        noisy: &[Outputs],
        spread: &mut Spread,
    ) -> Expected {
        let Spread(spread) = spread;
        let mut bounds = self.floors(outputs, path);
        for noisy in noisy {
            for (column, pair) in line_up(outputs, noisy).enumerate() {
                let difference = pair.difference();
                if difference.is_finite() {
                    spread[column] = spread[column].max(difference);
                } else {
                    // A value that only some of the runs have is not compared. That holds for this time alone.
                    bounds[column] = difference;
                }
            }
        }
        for (bound, spread) in bounds.iter_mut().zip(spread) {
            *bound += MARGIN * *spread;
        }
        Expected { outputs: outputs.clone(), bounds }
    }

    /// Whether the spread is so large a part of some state that bounds from it are of no use.
    pub fn is_blurred(&self, path: &[Vec<f64>], Spread(spread): &Spread) -> bool {
        let for_precision = if self.precision == Precision::F32 { USEFUL_SHARE_IN_F32 } else { USEFUL_SHARE };
        let useful_share = (USEFUL_TOLERANCES * self.rtol()).min(LARGEST_USEFUL_SHARE).max(for_precision);
        let amplitudes = self.amplitudes(path);
        let least_amplitude = LEAST_AMPLITUDE * amplitudes.iter().copied().fold(0.0, f64::max);
        // The first columns are the final states.
        let mut states = spread.iter().zip(amplitudes);
        states.any(|(spread, amplitude)| MARGIN * spread > useful_share * amplitude.max(least_amplitude))
    }

    fn system(&self) -> &System {
        &self.record.problem.system
    }

    /// The tolerance of step control in the member's own pass of `--max-drift`; 0 with equal steps.
    fn rtol(&self) -> f64 {
        self.record.problem.stepping.control().map_or(0.0, |control| control.rtol)
    }

    /// The largest size of each of the user's own states.
    fn amplitudes(&self, path: &[Vec<f64>]) -> Vec<f64> {
        let system = self.system();
        let amplitude = |j: usize| path.iter().map(|states| system.shown(j, states[j]).abs()).fold(0.0, f64::max);
        (0..system.own_states()).map(amplitude).collect()
    }

    /// The largest size of each invariant's terms.
    fn sizes_of_terms(&self, path: &[Vec<f64>]) -> Vec<f64> {
        let system = self.system();
        let size = |invariant: usize| {
            path.iter().map(|states| system.round_off(invariant, states, self.record.inputs)).fold(0.0, f64::max)
        };
        (0..system.invariants()).map(size).collect()
    }

    /// How many times a state's relative round-off is the usual one. The absolute error of a logarithm is the relative
    /// error of its density, so a logged density has the factor of its largest logarithm.
    fn depth(&self, state: usize, path: &[Vec<f64>]) -> f64 {
        if !self.system().is_logged(state) {
            return 1.0;
        }
        path.iter().filter_map(|states| System::logarithm(states[state])).map(f64::abs).fold(1.0, f64::max)
    }

    /// What the round-off of a state is relative to, in the form in which the back end holds the state.
    fn size_as_held(&self, state: usize, amplitudes: &[f64], path: &[Vec<f64>]) -> f64 {
        if self.system().is_logged(state) { self.depth(state, path) } else { amplitudes[state] }
    }

    /// The relative error that round-off adds up to in this many steps.
    fn accumulated_round_off(&self, steps: u64) -> f64 {
        /// The roundings that any result has, however few the steps.
        const LEAST_ROUNDINGS: f64 = 8.0;
        /// Errors of one sign add up to a rounding in this many steps. They do not in f32, whose state is compensated.
        const STEPS_PER_BIASED_ROUNDING: f64 = 8.0;
        let steps = steps as f64;
        let biased = if self.precision == Precision::F32 { 0.0 } else { steps / STEPS_PER_BIASED_ROUNDING };
        let random_walk = steps.sqrt();
        // Under step control, round-off may change a step, and with it that step's error of one tolerance.
        (LEAST_ROUNDINGS + biased + random_walk) * self.precision.epsilon() + self.rtol()
    }

    /// The floor of each column of `outputs`.
    fn floors(&self, outputs: &Outputs, path: &[Vec<f64>]) -> Vec<f64> {
        let problem = self.record.problem;
        let span = problem.span();
        let round_off = self.accumulated_round_off(outputs.steps);
        // Round-off decides which firing is the last of a pile-up. A ball then bounces as high as the noise in its margin, and its
        // speed is the root of that.
        let has_piled_up = outputs.status == Status::Stalled && problem.system.has_conditions();
        let share = if has_piled_up { (MARGIN * MARGIN_NOISE * round_off).sqrt() } else { round_off };
        let amplitudes = self.amplitudes(path);
        let terms = self.sizes_of_terms(path);
        // `max` turns a missing value, which is NaN, into 0.
        let size_in = |position: usize| outputs.values[position].abs().max(0.0);

        let usual_floor = |position: usize, column: &OutputColumn| match column.scale {
            Scale::State => share * amplitudes[column.set] * self.depth(column.set, path),
            Scale::Invariant => share * terms[column.set],
            Scale::InvariantNorm => share * terms[column.set] * span.duration().sqrt(),
            Scale::FirstColumn => share * outputs.values[position - column.offset].max(0.0),
            Scale::Steps => f64::INFINITY,
            Scale::Unit => share * size_in(position).max(1.0),
            Scale::Time => share * span.duration() + f64::EPSILON * span.t_start.abs(),
            Scale::Count if has_piled_up => f64::INFINITY,
            Scale::Count if self.counts_peaks(column) => DOUBTFUL_PEAKS,
            Scale::Count | Scale::Word => 0.0,
            Scale::Rate => share * (size_in(position) + 1.0 / (outputs.elapsed - problem.transient()).abs()),
            Scale::Sensitivity => {
                let on_path = path.iter().map(|u| problem.system.sensitivity(column.set, u, self.record.inputs).abs());
                share * on_path.fold(size_in(position), f64::max)
            }
            Scale::Output => {
                let sizes: Vec<f64> = (0..amplitudes.len()).map(|j| self.size_as_held(j, &amplitudes, path)).collect();
                share * self.system().scale_of_output(column.set, &outputs.state, &sizes, self.record.inputs)
            }
        };
        // Round-off may move a stop at rest by some steps. Only the final values of the states that are at rest hardly depend
        // on the time of that stop.
        let floor_at_rest = |column: &OutputColumn| match column.feature {
            Feature::State if problem.system.coordinates.resting_states.contains(&column.set) => {
                (share + problem.stillness().rate * outputs.elapsed) * amplitudes[column.set]
            }
            _ => f64::INFINITY,
        };

        let mut floors = Vec::new();
        for (position, column) in outputs.columns.iter().enumerate() {
            let floor = if outputs.stopped_at_rest { floor_at_rest(column) } else { usual_floor(position, column) };
            floors.push(floor + self.underflow());
        }
        floors
    }

    fn counts_peaks(&self, column: &OutputColumn) -> bool {
        column.feature == Feature::Event && self.system().model.peak.is_some_and(|peak| peak.event == column.set)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        Model,
        analysis::probe::ReferenceProbe,
        backend::reference::Exact,
        method::{EqualSteps, Method, Span, Stepping},
        model::{Options, Transforms},
        problem::{Problem, Tracking},
    };

    #[test]
    fn peaks_are_the_only_count_that_may_differ() {
        let asked = Transforms { peaks: Some("x".to_owned()), extinction: Some(1e-3), ..Transforms::default() };
        let options = Options { t_end: 10.0, asked, ..Options::default() };
        let system = System::new(&Model::open("predator-prey").unwrap().with(options).unwrap(), &[], &[]).unwrap();
        let stepping = Stepping::Equal(EqualSteps { span: Span { t_start: 0.0, t_end: 10.0 }, count: 100 });
        let problem = Problem::new(system, Method::default(), stepping, Tracking::default()).unwrap();
        let mut probe = ReferenceProbe::on_reference(&problem, &[], Exact);
        probe.run_to(stepping.end());

        let outputs = Outputs::of(&probe.member());
        let member = CheckedMember { record: probe.member(), precision: Precision::F64 };
        let expected = member.expect_without_noise(&outputs, std::slice::from_ref(&outputs.state), None);
        let admits_one_more = |feature: Feature| {
            let mut found = outputs.clone();
            let count = found.columns.iter().position(|column| column.feature == feature).unwrap();
            found.values[count] += 1.0;
            expected.admits(&found)
        };
        assert!(admits_one_more(Feature::Event));
        assert!(!admits_one_more(Feature::Survivors));
    }
}
