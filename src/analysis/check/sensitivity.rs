//! How far round-off alone can move a member's results: the bound of the cross-check.
//!
//! Twins of the member run on the reference with errors of the precision's size put into every
//! coefficient, operation and state. Their spread, with a margin, is the bound.

use crate::{
    backend::{
        gpu::FINE_SWEEPS,
        reference::{Rounding, linear::Vector},
    },
    kernel::pair_orders,
    method::Scheme,
    model::System,
    problem::{OutputColumn, Precision, Problem, Record, Regime, Scale, Status},
};

/// Were a kernel's round-off as large as a twin's, about one member in a million would exceed this
/// many times the largest of this many twins.
pub const TWINS: u64 = 5;
pub const MARGIN: f64 = 16.0;

/// A member's results at some time as one list, in the order of `Names::outputs`; NaN for none.
#[derive(Debug, Clone)]
pub struct Outputs {
    pub status: Status,
    pub steps: u64,
    /// Whether the steps are equal, so that their count is part of its fate.
    equal_steps: bool,
    pub values: Vec<f64>,
    /// All states, as the back end has them.
    pub state: Vec<f64>,
    elapsed: f64,
    is_at_rest: bool,
    /// The place of the regime among the values, if it is undecided. It then agrees with any other.
    undecided: Option<usize>,
}

impl Outputs {
    pub fn of(member: &Record) -> Self {
        let mut values = Vec::new();
        member.outputs(|value| values.push(value));
        let (state, status) = (member.state().to_vec(), member.status());
        // An event may end a member on either side of a step's end, and its own time is compared.
        let equal_steps =
            member.problem.stepping.equal_steps().is_some() && !matches!(status, Status::Stopped | Status::Stalled);
        let undecided = member.problem.layout.regime_column().filter(|_| member.regime() == Some(Regime::Undecided));
        let is_at_rest = status == Status::Stopped && member.is_at_rest();
        Self {
            status,
            steps: member.steps(),
            equal_steps,
            values,
            state,
            elapsed: member.elapsed(),
            is_at_rest,
            undecided,
        }
    }

    /// Infinite where only one of the two has a value.
    pub fn differences<'a>(&'a self, other: &'a Self) -> impl Iterator<Item = f64> + 'a {
        self.values.iter().zip(&other.values).enumerate().map(|(place, (a, b))| match (a.is_nan(), b.is_nan()) {
            _ if [self.undecided, other.undecided].contains(&Some(place)) => 0.0,
            (true, true) => 0.0,
            (false, false) => (a - b).abs(),
            _ => f64::INFINITY,
        })
    }

    pub fn same_fate(&self, other: &Self) -> bool {
        self.status == other.status && (self.steps == other.steps || !self.equal_steps)
    }

    pub fn is_within(&self, other: &Self, bounds: &[f64]) -> bool {
        self.same_fate(other) && self.differences(other).zip(bounds).all(|(difference, &bound)| difference <= bound)
    }
}

/// Errors that are partly fixed, as from rounded constants, and partly random.
pub struct Noise {
    twin: u64,
    random: u64,
    precision: Precision,
    /// How much CDC's slope weights magnify their own rounding.
    amplification: f64,
    /// Under step control, the highest order of a Taylor series that is computed in the full precision.
    full_orders: Option<usize>,
    /// Whether SDC's early sweeps are in f32.
    is_mixed: bool,
}

impl Noise {
    pub fn new(twin: u64, &Subject { problem, precision, .. }: &Subject) -> Self {
        let is_mixed = precision == Precision::Df64 && problem.system.is_quadratic();
        let full_orders = problem.stepping.control().map(|control| match &problem.scheme {
            Scheme::Taylor(reciprocals) if is_mixed => pair_orders(reciprocals.len(), control.rtol),
            _ => usize::MAX,
        });
        let amplification = match &problem.scheme {
            Scheme::Cdc { weights, corrections: 1.., .. } => {
                weights.middle_slope.iter().flatten().map(|weight| weight * weight).sum::<f64>().sqrt()
            }
            _ => 1.0,
        };
        Self {
            twin,
            random: 0x9e37_79b9_7f4a_7c15u64.wrapping_mul(twin + 1),
            precision,
            amplification,
            full_orders,
            is_mixed,
        }
    }

    /// Uniform in (-1, 1), by xorshift.
    fn next(&mut self) -> f64 {
        self.random ^= self.random << 13;
        self.random ^= self.random >> 7;
        self.random ^= self.random << 17;
        self.random as i64 as f64 / i64::MAX as f64
    }

    fn disturb(&mut self, mut vector: Vector, size: f64, bias: f64) -> Vector {
        for (j, x) in vector.iter_mut().enumerate() {
            let sign = if self.twin == 0 || (j as u64 + self.twin).is_multiple_of(3) { 1.0 } else { -1.0 };
            *x += *x * size * (self.next() + bias * sign);
        }
        vector
    }
}

impl Rounding for Noise {
    fn coefficient(&mut self, coefficient: f64) -> f64 {
        coefficient + coefficient * self.precision.epsilon() * self.amplification * self.next()
    }

    fn operation(&mut self, result: Vector) -> Vector {
        self.disturb(result, 2.0 * self.precision.epsilon(), 0.25)
    }

    fn state(&mut self, state: Vector) -> Vector {
        // f32 accumulates its state in a pair.
        self.disturb(state, self.precision.epsilon().min(Precision::Df64.epsilon()), 0.25)
    }

    /// Step control reacts to what is left where products cancel, so there each has an error of its own.
    fn product(&mut self, order: usize, product: f64) -> f64 {
        let size = match self.full_orders {
            Some(full) if order > full => 2.0 * Precision::F32.epsilon(),
            Some(_) => 0.25 * self.precision.epsilon(),
            None => return product,
        };
        product + product * size * self.next()
    }

    fn before_sweep(&mut self, sweeps_left: usize, slopes: &mut [Vector]) {
        if self.is_mixed && sweeps_left == FINE_SWEEPS {
            for slope in slopes {
                *slope = self.disturb(std::mem::take(slope), 4.0 * Precision::F32.epsilon(), 0.25);
            }
        }
    }
}

/// A member that is to be checked, and the precision that it was integrated in.
pub struct Subject<'a> {
    pub problem: &'a Problem,
    pub inputs: &'a [f64],
    pub precision: Precision,
}

impl Subject<'_> {
    /// An error so small that the precision cannot tell it from 0.
    pub fn underflow(&self) -> f64 {
        if self.precision.is_narrow() { 2f64.powi(-100) } else { 2.0 * Precision::F64.negligible() }
    }

    /// The largest size of each of the user's own states.
    fn amplitudes(&self, states: &[&[f64]]) -> Vec<f64> {
        let system = &self.problem.system;
        (0..system.own_states())
            .map(|j| states.iter().fold(0.0, |size, u| system.shown(j, u[j]).abs().max(size)))
            .collect()
    }

    /// How many times a logarithm's round-off is that of its density. For any other state it is 1.
    fn depth(&self, state: usize, states: &[&[f64]]) -> f64 {
        let logarithms = states.iter().filter_map(|u| System::logarithm(u[state]));
        logarithms.filter(|_| self.problem.system.is_logged(state)).fold(1.0, |size, x| x.abs().max(size))
    }

    /// What round-off adds up to in each of `outputs`, if nothing magnifies it. The member has passed
    /// through `states`.
    pub fn floor(&self, states: &[&[f64]], outputs: &Outputs) -> Vec<f64> {
        let Problem { system, layout, stepping, .. } = self.problem;
        let control = stepping.control();
        let (amplitudes, steps) = (self.amplitudes(states), outputs.steps as f64);
        let terms =
            |invariant: usize| states.iter().fold(0.0, |size, u| system.round_off(invariant, u, self.inputs).max(size));
        let terms: Vec<f64> = (0..system.invariants()).map(terms).collect();
        let roundings = 8.0 + if self.precision == Precision::F32 { 0.0 } else { steps / 8.0 } + steps.sqrt();
        // Under step control, round-off may change a step, and with it that step's error.
        let share = roundings * self.precision.epsilon() + control.map_or(0.0, |control| control.rtol);
        let floor = |(column, OutputColumn { scale, set: index, offset: place, .. }): (usize, OutputColumn)| match scale
        {
            // Round-off may move the stop at rest by some steps.
            _ if outputs.is_at_rest && column >= amplitudes.len() => f64::INFINITY,
            _ if outputs.is_at_rest => (share + self.problem.stillness().rate * outputs.elapsed) * amplitudes[index],
            Scale::State => share * amplitudes[index] * self.depth(index, states),
            Scale::Invariant => share * terms[index],
            Scale::InvariantNorm => share * terms[index] * self.problem.span().length().abs().sqrt(),
            Scale::FirstColumn => share * outputs.values[column - place].max(0.0),
            Scale::Steps => f64::INFINITY,
            Scale::Unit => share * outputs.values[column].abs().max(1.0),
            Scale::Time => {
                share * self.problem.span().length().abs() + f64::EPSILON * self.problem.span().t_start.abs()
            }
            // Where an oscillation dies away, noise decides about its last peaks.
            Scale::Count if system.model.options.asked.peaks.is_some() && index + 1 == system.model.events.len() => 2.0,
            Scale::Count | Scale::Word => 0.0,
            Scale::Rate => {
                share
                    * (outputs.values[column].abs().max(0.0) + 1.0 / (outputs.elapsed - self.problem.transient()).abs())
            }
            Scale::Own => share * outputs.values[column].abs().max(0.0),
        };
        layout.output_columns().enumerate().map(floor).map(|floor| floor + self.underflow()).collect()
    }

    /// The bound on each of `outputs`: the floor, and a margin over the `spread` of the twins, which this
    /// widens. Also returns whether that is of use. It is not if it is a sizeable part of the states, or if
    /// the twins meet different fates.
    pub fn bound(
        &self,
        states: &[&[f64]],
        outputs: &Outputs,
        twins: &[Outputs],
        spread: &mut [f64],
    ) -> (Vec<f64>, bool) {
        let mut bound = self.floor(states, outputs);
        for twin in twins {
            for ((spread, bound), difference) in spread.iter_mut().zip(&mut bound).zip(outputs.differences(twin)) {
                // A figure that only some twins have is not compared, at this time alone.
                if difference.is_finite() { *spread = difference.max(*spread) } else { *bound = difference }
            }
        }
        bound.iter_mut().zip(&*spread).for_each(|(bound, spread)| *bound += MARGIN * spread);
        let for_tolerance = self.problem.stepping.control().map_or(0.0, |control| (1e5 * control.rtol).min(0.3));
        let useful = for_tolerance.max(if self.precision == Precision::F32 { 3e-2 } else { 1e-4 });
        let amplitudes = self.amplitudes(states);
        let negligible = 1e-6 * amplitudes.iter().fold(0.0, |size, x| x.max(size));
        let blurred = spread
            .iter()
            .zip(amplitudes)
            .any(|(spread, amplitude)| MARGIN * spread > useful * amplitude.max(negligible));
        (bound, !blurred && twins.iter().all(|twin| twin.same_fate(outputs)))
    }
}
