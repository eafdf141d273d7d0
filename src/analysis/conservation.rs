//! Whether the field conserves an invariant: grad H . f = 0, tested at points in general position.

use crate::{
    base::{error::Result, warning::Warning},
    ensemble::Members,
    model::{System, expr::Expr},
};

/// Relative to the size of the terms that should cancel. Round-off leaves about 1e-16.
const TOLERANCE: f64 = 1e-12;

/// Points around `start` that share none of its coincidences, such as zeros or equal states.
pub fn general_points(start: &[f64]) -> [Vec<f64>; 3] {
    let typical = start.iter().fold(0.0, |size: f64, x| size.max(x.abs()));
    std::array::from_fn(|point| {
        let factor =
            |j: usize| 0.7 + 0.6 * (((j + 1) * (j + 3 + 7 * point) + point) as f64 * 0.618_033_988_749_895).fract();
        start
            .iter()
            .enumerate()
            .map(|(j, &x)| {
                factor(j)
                    * if x != 0.0 {
                        x
                    } else if typical > 0.0 {
                        typical / 2.0
                    } else {
                        0.5
                    }
            })
            .collect()
    })
}

/// Whether `h` is conserved for a member, or `None` if it is undefined all around the member's start.
pub fn is_conserved(system: &System, h: &Expr, inputs: &[f64]) -> Option<bool> {
    let at = |u: &Vec<f64>| {
        let (mut rate, mut size) = (0.0, 0f64);
        for (j, slope) in system.gradient(h, u, inputs).into_iter().enumerate() {
            let (own, terms) = system.rate_and_size(j, u, inputs);
            (rate, size) = (rate + slope * own, size + slope.abs() * terms);
        }
        (size.is_finite() && h.evaluate(&system.symbols(u, inputs)).is_finite())
            .then(|| f64::abs(rate) <= TOLERANCE * size)
    };
    general_points(&system.start(inputs)).iter().filter_map(at).reduce(|all, one| all && one)
}

/// For each invariant that some of these members do not conserve, its index and a warning.
pub fn violations(members: &Members, indices: &[u64]) -> Result<Vec<(usize, Warning)>> {
    let (system, inputs) = (&members.system, members.inputs_of(indices)?);
    let mut found = Vec::new();
    for (index, invariant) in system.model.invariants.iter().enumerate() {
        let broken = |&(place, _): &(usize, &u64)| {
            is_conserved(system, &invariant.expr, &inputs[place * system.width()..][..system.width()]) == Some(false)
        };
        if let Some((_, &member)) = indices.iter().enumerate().find(broken) {
            let example = (!members.free.is_empty()).then(|| (member, members.assignments(member)));
            found.push((index, Warning::NotConserved { invariant: invariant.name.clone(), example }));
        }
    }
    Ok(found)
}
