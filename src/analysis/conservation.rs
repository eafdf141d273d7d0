//! Whether the equations conserve an invariant H. They do if grad H . f = 0, which is tested at a few points in general
//! position.

use super::probe::InputRows;
use crate::{
    base::{error::Result, warning::Warning},
    ensemble::Members,
    model::{System, expr::Expr},
};

/// The largest rate of a conserved H, relative to the size of the terms that should cancel. Round-off leaves about
/// 1e-16.
const TOLERANCE: f64 = 1e-12;

/// An invariant that some member does not conserve.
pub struct BrokenInvariant {
    /// The invariant's number in the model.
    pub invariant: usize,
    pub warning: Warning,
}

/// Three points around `start` that share none of its coincidences, such as zeros or equal states.
pub fn general_points(start: &[f64]) -> [Vec<f64>; 3] {
    let largest = start.iter().map(|x| x.abs()).fold(0.0, f64::max);
    let in_place_of_zero = if largest > 0.0 { largest / 2.0 } else { 0.5 };
    std::array::from_fn(|point| {
        let moved = |(state, &x): (usize, &f64)| {
            let size = if x == 0.0 { in_place_of_zero } else { x };
            irregular_factor(point, state) * size
        };
        start.iter().enumerate().map(moved).collect()
    })
}

/// A factor from 0.7 to 1.3, which keeps a state's sign and its order of magnitude. The factors are not linear in the
/// state's number, so that no simple relation holds between them.
fn irregular_factor(point: usize, state: usize) -> f64 {
    /// The fractional parts of the multiples of the golden ratio spread evenly from 0 to 1.
    const GOLDEN_RATIO_LESS_1: f64 = 0.618_033_988_749_895;
    let multiple = (state + 1) * (state + 3 + 7 * point) + point;
    0.7 + 0.6 * (multiple as f64 * GOLDEN_RATIO_LESS_1).fract()
}

/// Whether `h` is conserved for the member with these inputs. It is `None` if `h` is undefined all around the member's
/// start.
pub fn is_conserved(system: &System, h: &Expr, inputs: &[f64]) -> Option<bool> {
    let mut points = general_points(&system.start(inputs));
    for point in &mut points {
        system.settle_switches(point, inputs);
    }
    points.iter().filter_map(|point| is_conserved_at(system, h, point, inputs)).reduce(|so_far, here| so_far && here)
}

/// Whether the rate of `h` is 0 at these states, unless it is undefined there.
fn is_conserved_at(system: &System, h: &Expr, states: &[f64], inputs: &[f64]) -> Option<bool> {
    let mut rate: f64 = 0.0;
    let mut size: f64 = 0.0;
    for (state, slope) in system.gradient(h, states, inputs).into_iter().enumerate() {
        let of_state = system.rate_and_size(state, states, inputs);
        rate += slope * of_state.rate;
        size += slope.abs() * of_state.size;
    }
    let is_defined = size.is_finite() && h.evaluate(&system.symbols(states, inputs)).is_finite();
    is_defined.then_some(rate.abs() <= TOLERANCE * size)
}

/// The invariants that are not conserved for some of the members with these indices. Each warning names the first such
/// member.
pub fn broken_invariants(members: &Members, indices: &[u64]) -> Result<Vec<BrokenInvariant>> {
    let system = &members.system;
    let inputs = InputRows::of(members, indices)?;
    let mut broken = Vec::new();
    for (number, invariant) in system.model.invariants.iter().enumerate() {
        let breaks = |inputs: &[f64]| is_conserved(system, &invariant.expr, inputs) == Some(false);
        if let Some(place) = inputs.rows().position(breaks) {
            let index = indices[place];
            let members_differ = !members.free.is_empty();
            let example = members_differ.then(|| (index, members.assignments(index)));
            let warning = Warning::NotConserved { invariant: invariant.name.clone(), example };
            broken.push(BrokenInvariant { invariant: number, warning });
        }
    }
    Ok(broken)
}
