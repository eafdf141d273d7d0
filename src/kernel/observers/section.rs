//! The section by which periods are timed.
//!
//! The *anchor* is the state at the start, or at the end of the transient. The *section* is the plane through the anchor that
//! is normal to the motion there. Each coordinate is measured in a unit of its own, which is how far it has moved from the anchor.

use super::coordinates::{change_in, constant, counts};
use crate::{
    kernel::{
        recorder::{Recorder, Vector},
        variables::{Form, Variable},
    },
    model::CoordinateKind,
    problem::{
        Feature,
        long_run::LEAST_MOTION,
        schema::{AnchorCells, PeriodCells, ReachCells},
    },
    tape::{Condition, Value},
};
use std::f64::consts::TAU;

/// The normal of the section through the start. The record keeps a section only if its anchor may be a later state.
pub const NORMAL: Variable = Variable::per_state("normal", Form::Real);

pub struct Section {
    anchor: Vector,
    /// The signed time from the start to the anchor.
    anchor_time: Value,
    /// How each coordinate moves at the anchor.
    normal: Vector,
    /// The reciprocal of each coordinate's unit, or 0 if the coordinate does not count.
    weights: Vector,
    /// Whether the orbit is more than round-off about a point of rest.
    pub has_moved: Condition,
}

/// Where a state is in relation to the section.
pub struct Position {
    /// How far the state is beyond the section, times the length of the normal.
    pub side: Value,
    /// The square of the *miss*, which is the largest distance of a coordinate from the anchor, in that coordinate's unit.
    pub miss: Value,
}

/// How `Position::side` changes with each state, and with the signed time.
pub struct Gradient {
    pub by_state: Vector,
    pub by_time: Value,
}

/// The time since the start at which the transient ended. It is 0 until then, and in a run without a transient.
pub fn end_of_transient(r: &Recorder) -> Value {
    if r.problem.layout.has(Feature::Transient) { r.read_event_of(Feature::Transient).first } else { Value::ZERO }
}

/// The signed time since the start, of a member that has the states `u`. In lockstep only a model that uses the time knows it.
pub fn time_of(r: &Recorder, u: &[Value]) -> Value {
    if r.problem.stepping.has_clock() {
        r.directed(r.clock().elapsed)
    } else {
        r.problem.system.time.map_or(Value::ZERO, |state| u[state])
    }
}

/// The signed length of time by which the field is multiplied to give a normal. That keeps the normal in range whatever the
/// unit of time, and turns it when going backward.
fn time_of_normal(r: &Recorder) -> Value {
    if r.problem.stepping.has_clock() { r.constant(r.problem.time_of_normal()) } else { r.dt() }
}

/// The normal of a section through `u`, in the states.
pub fn normal_at(r: &Recorder, u: &[Value]) -> Vector {
    r.all_renormalized(&r.scaled(time_of_normal(r), &r.field(u)))
}

/// The cells of each coordinate. A run that lacks them has the orbit's largest distance as every extent, and no forcing.
fn reaches(r: &Recorder, anchor: &[Value]) -> Vec<ReachCells<Value>> {
    let coordinates = &r.problem.system.coordinates.all;
    if r.problem.layout.has(Feature::Reach) {
        return (0..coordinates.len()).map(|k| r.read(k)).collect();
    }
    let (extent, _) = r.functions().sqrt(r.read::<PeriodCells<Value>>(0).farthest);
    let size = anchor.iter().fold(extent, |size, &x| r.max(size, r.size(x)));
    let unless_forcing = |is_forcing: bool, x: Value| if is_forcing { Value::ZERO } else { x };
    let reach = |is_forcing: bool| ReachCells {
        extent: unless_forcing(is_forcing, extent),
        size: unless_forcing(is_forcing, size),
    };
    coordinates.iter().map(|coordinate| reach(coordinate.is_forcing())).collect()
}

impl Section {
    pub fn read(r: &Recorder) -> Self {
        let system = &r.problem.system;
        let own = system.own_states();
        let (anchor, normal): (Vector, Vector) = if r.problem.layout.has(Feature::Anchor) {
            (0..own).map(|j| r.read::<AnchorCells<Value>>(j)).map(|cells| (cells.point, cells.normal)).unzip()
        } else {
            (r.start()[..own].to_vec(), r.vector(NORMAL)[..own].to_vec())
        };
        let coordinates = &system.coordinates.all;
        let normal =
            coordinates.iter().map(|coordinate| change_in(r, coordinate, &normal, time_of_normal(r))).collect();

        let reaches = reaches(r, &anchor);
        let least = r.constant(r.range.least());
        let mut most_motion = Value::ZERO;
        for (_, reach) in coordinates.iter().zip(&reaches).filter(|(coordinate, _)| !coordinate.is_forcing()) {
            most_motion = r.max(most_motion, r.div(r.word(reach.extent), r.max(r.word(reach.size), least)));
        }
        let least_motion = r.mul(r.constant(LEAST_MOTION), most_motion);
        let weight = |reach: &ReachCells<Value>| {
            let unit = r.max(r.word(reach.extent), r.mul(least_motion, r.word(reach.size)));
            r.functions().inverse_or_zero(unit)
        };
        Self {
            anchor,
            anchor_time: r.directed(end_of_transient(r)),
            normal,
            weights: reaches.iter().map(weight).collect(),
            has_moved: r.less(r.constant(r.problem.at_rest(r.precision).sqrt()), most_motion),
        }
    }

    /// How far each coordinate is from the anchor. A phase is taken less whole turns.
    fn offsets(&self, r: &Recorder, u: &[Value], time: Value) -> Vector {
        let change = r.all_renormalized(&r.difference(&u[..self.anchor.len()], &self.anchor));
        let time = r.renormalized(r.sub(time, self.anchor_time));
        let mut offsets = Vector::new();
        for coordinate in &r.problem.system.coordinates.all {
            let mut offset = change_in(r, coordinate, &change, time);
            if let CoordinateKind::Phase { .. } = coordinate.kind {
                let turns = r.functions().round(r.mul(r.word(offset), r.constant(1.0 / TAU)));
                offset = r.renormalized(r.mul_add(turns, r.constant(-TAU), offset));
            }
            offsets.push(offset);
        }
        offsets
    }

    /// The position of the states `u`, at this signed time since the start.
    pub fn position(&self, r: &Recorder, u: &[Value], time: Value) -> Position {
        let mut position = Position { side: Value::ZERO, miss: Value::ZERO };
        for (k, offset) in self.offsets(r, u, time).into_iter().enumerate() {
            let in_units = r.mul(self.weights[k], offset);
            position.side = r.mul_add(r.mul(self.weights[k], self.normal[k]), in_units, position.side);
            position.miss = r.max(position.miss, r.mul(r.word(in_units), r.word(in_units)));
        }
        Position { side: r.renormalized(position.side), ..position }
    }

    pub fn gradient(&self, r: &Recorder) -> Gradient {
        let mut gradient = Gradient { by_state: vec![Value::ZERO; self.anchor.len()], by_time: Value::ZERO };
        for (k, coordinate) in r.problem.system.coordinates.all.iter().enumerate() {
            let factor = r.mul(r.mul(self.weights[k], self.normal[k]), self.weights[k]);
            gradient.by_time = r.mul_add(factor, constant(r, &coordinate.per_time), gradient.by_time);
            for (state, coefficient) in &coordinate.terms {
                gradient.by_state[*state] = r.mul_add(factor, constant(r, coefficient), gradient.by_state[*state]);
            }
        }
        gradient
    }

    /// Raises the extents and the sizes to those of the present state, and returns the section in the new units.
    pub fn extended(&self, r: &Recorder) -> Self {
        let system = &r.problem.system;
        let u = r.state();
        let no_angles = (0..self.anchor.len()).filter(|&j| !system.coordinates.is_angle[j]);
        let change: Vector = no_angles.map(|j| r.renormalized(r.sub(u[j], self.anchor[j]))).collect();
        let distance = r.renormalized(r.dot(&change, &change));
        r.update(0, |period: &mut PeriodCells<Value>| period.farthest = r.max(period.farthest, distance));

        let offsets = self.offsets(r, &u, time_of(r, &u));
        for (k, coordinate) in system.coordinates.all.iter().enumerate().take(r.problem.layout.sets(Feature::Reach)) {
            let ReachCells { extent, mut size } = r.read(k);
            let mut distance = r.size(offsets[k]);
            match coordinate.kind {
                CoordinateKind::State(j) if system.is_plain(j) => size = r.max(r.word(size), r.size(u[j])),
                CoordinateKind::State(_) => {}
                CoordinateKind::Phase { .. } => distance = r.mul(r.word(size), distance),
            }
            r.write(k, ReachCells { extent: r.max(r.word(extent), distance), size });
        }
        Self::read(r)
    }
}

/// Lays the section through the present state. The states' sizes count from the start, so they stay unless the member `is_new`.
pub fn anchor_here(r: &Recorder, is_new: bool) {
    let system = &r.problem.system;
    let u = r.state();
    for (k, coordinate) in system.coordinates.all.iter().enumerate().take(r.problem.layout.sets(Feature::Reach)) {
        let size = match &coordinate.kind {
            CoordinateKind::State(j) if system.is_logged(*j) => Value::ONE,
            CoordinateKind::State(j) if is_new => r.size(u[*j]),
            CoordinateKind::State(_) => r.read::<ReachCells<Value>>(k).size,
            CoordinateKind::Phase { amplitude, .. } => r.indicator(counts(r, amplitude)),
        };
        r.write(k, ReachCells { extent: Value::ZERO, size });
    }
    if r.problem.layout.has(Feature::Anchor) {
        let normal = normal_at(r, &u);
        for (j, point) in r.own_state().into_iter().enumerate() {
            r.write(j, AnchorCells { point, normal: normal[j] });
        }
    }
}
