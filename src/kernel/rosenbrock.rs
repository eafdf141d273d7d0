//! Rosenbrock's method. Twin: `rosenbrock` in `reference/methods.rs`.

use super::{
    algebra::SMALLEST_PIVOT,
    dense::Dense,
    recorder::{Recorder, Vector},
    step::{Attempt, Estimate},
};
use crate::{
    method::Rodas,
    tape::{Condition, Value},
};

pub struct Stages {
    stages: Vec<Vector>,
    pub increment: Vector,
    pub solved: Condition,
}

pub fn stages(r: &Recorder, rodas: &Rodas, u: &[Value], h: Value) -> Stages {
    let (zero, gamma_h) = (vec![Value::ZERO; u.len()], r.mul(r.constant(rodas.gamma), h));
    // The solve is for I - h/2 f'(u).
    let twice_gamma_h = r.mul(r.constant(2.0), gamma_h);
    let (mut stages, mut offset, mut pivot) = (Vec::new(), zero.clone(), Value::ONE);
    for (a, c) in rodas.a.iter().zip(&rodas.c) {
        offset = r.combine(a, &stages, &zero);
        let earlier = r.combine(&Vec::from_iter(c.iter().map(|c| rodas.gamma * c)), &stages, &zero);
        let rhs = r.axpy(gamma_h, &r.field(&r.sum(u, &offset)), &earlier);
        let stage;
        (stage, pivot) = r.solve_in_place(u, twice_gamma_h, &r.all_renormalized(&rhs));
        stages.push(r.all_renormalized(&stage));
    }
    let increment = r.sum(&offset, &stages[stages.len() - 1]);
    Stages { stages, increment, solved: r.less(r.constant(SMALLEST_PIVOT), pivot) }
}

pub fn estimate(r: &Recorder, rodas: &Rodas, u: &[Value], h: Value) -> (Attempt, Estimate) {
    let Stages { stages, increment, solved } = stages(r, rodas, u, h);
    let zero = vec![Value::ZERO; u.len()];
    let higher = rodas.dense.iter().map(|row| r.all_renormalized(&r.combine(row, &stages, &zero)));
    let dense =
        Dense { coefficients: [u.to_vec()].into_iter().chain(higher).collect(), from: Value::ZERO, to: Value::ONE };
    (Attempt::new(r, u, &increment, solved), Estimate { errors: vec![stages[stages.len() - 1].clone()], dense })
}
