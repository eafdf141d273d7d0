//! The section by which periods are timed.
//!
//! The *anchor* is the state at the start, or at the end of the transient. The *section* is the plane through the anchor that
//! is normal to the motion there. Both are in the user's own states.

use crate::{
    kernel::{
        recorder::{Recorder, Vector},
        variables::{Form, Variable},
    },
    method::control::FIRST_STEP,
    problem::{Feature, schema::AnchorCells},
    tape::Value,
};

/// The normal of the section through the start. The record keeps a section only if its anchor may be a later state.
pub const NORMAL: Variable = Variable::per_state("normal", Form::Real);

pub struct Section {
    pub anchor: Vector,
    pub normal: Vector,
}

/// Where a state is in relation to the section.
pub struct Position {
    /// How far the state is beyond the section, times the length of the normal.
    pub side: Value,
    /// The squared distance from the anchor.
    pub distance: Value,
}

impl Section {
    pub fn read(r: &Recorder) -> Self {
        let own = r.problem.system.own_states();
        if !r.problem.layout.has(Feature::Anchor) {
            return Self { anchor: r.start()[..own].to_vec(), normal: r.vector(NORMAL)[..own].to_vec() };
        }
        let cells = (0..own).map(|j| r.read::<AnchorCells<Value>>(j));
        let (anchor, normal) = cells.map(|cells| (cells.point, cells.normal)).unzip();
        Self { anchor, normal }
    }

    pub fn position(&self, r: &Recorder, u: &[Value]) -> Position {
        let offset = r.all_renormalized(&r.difference(&u[..self.anchor.len()], &self.anchor));
        let side = r.renormalized(r.dot(&self.normal, &offset));
        Position { side, distance: r.renormalized(r.dot(&offset, &offset)) }
    }
}

/// The normal of a section through `u`. It is the field times a signed length of time, which keeps the normal in range
/// whatever the unit of time, and turns it when going backward.
pub fn normal_at(r: &Recorder, u: &[Value]) -> Vector {
    let time = if r.problem.stepping.has_clock() { r.constant(r.problem.span().length() * FIRST_STEP) } else { r.dt() };
    r.all_renormalized(&r.scaled(time, &r.field(u)))
}

/// Lays the section through the present state, if the record keeps a section.
pub fn anchor_here(r: &Recorder) {
    if !r.problem.layout.has(Feature::Anchor) {
        return;
    }
    let normal = normal_at(r, &r.state());
    for (j, point) in r.own_state().into_iter().enumerate() {
        r.write(j, AnchorCells { point, normal: normal[j] });
    }
}
