//! Whether a step stays within the room that the gates give it. `problem/gates.rs` has the rules.
//! Counterpart: `reference/gates.rs`.

use super::{
    dense::Dense,
    expansion::Expansion,
    recorder::{Recorder, Vector},
};
use crate::{
    model::{Gate, GateKind},
    problem::gates::{
        AFTER_REFUSAL, ERRORS_AT_ZERO, LEAST_EXPONENT, MOST_ROOM, PEAK_HEIGHT, PLANNED_SHARE, PLANNED_WIDTH,
        SWEEP_PER_DISTANCE, SWITCH_WIDTH, WAVE_SWEEP,
    },
    tape::{Condition, Value},
};

/// The states at the start, the middle and the end of a step, and their slopes at the ends.
pub struct Path {
    pub first: Vector,
    pub middle: Vector,
    pub last: Vector,
    /// The slopes are words, in units of the step. They come from the step's polynomial, since in a stiff system the field would
    /// magnify the errors of the fast states.
    pub first_slope: Vector,
    pub last_slope: Vector,
}

impl Path {
    /// The path of a step from the present state to `next`.
    pub fn of(r: &Recorder, dense: &Dense, next: &[Value]) -> Self {
        Self {
            first: r.state(),
            middle: r.all_renormalized(&dense.at(r, dense.middle(r))),
            last: next.to_vec(),
            first_slope: r.words(&dense.slope_at(r, dense.from)),
            last_slope: r.words(&dense.slope_at(r, dense.to)),
        }
    }
}

/// What some gates make of a step.
pub struct Passage {
    pub is_allowed: Condition,
    /// The longest step that the gates plan to follow this one, divided by this one's length. Some gates plan nothing.
    pub room: Option<Value>,
}

impl Passage {
    pub const FREE: Self = Self { is_allowed: Condition::TRUE, room: None };

    /// `tolerances` are those of the controlled states. With equal steps there are none.
    pub fn through(r: &Recorder, gates: &[Gate], path: &Path, tolerances: &[Value]) -> Self {
        let program = r.problem.system.program(gates.iter().map(|gate| &gate.argument), true);
        let [mut first, middle, mut last] =
            [&path.first, &path.middle, &path.last].map(|u| Expansion::new(r.functions(), &program, u, &r.given));
        let mut state_errors = tolerances.to_vec();
        state_errors.resize(path.first.len(), Value::ZERO);
        let errors = first.errors(&state_errors);

        let mut passage = Self { is_allowed: middle.defined, ..Self::FREE };
        let values = [&first, &middle, &last].map(Expansion::outputs);
        let slopes = [first.along(&path.first_slope), last.along(&path.last_slope)];
        for (number, gate) in gates.iter().enumerate() {
            let motion = Motion::new(
                r,
                values.each_ref().map(|of_all| of_all[number]),
                slopes.each_ref().map(|of_all| of_all[number]),
            );
            let of_gate = motion.passage(r, gate.kind, errors[number]);
            passage.is_allowed = r.and(passage.is_allowed, of_gate.is_allowed);
            passage.room = passage.room.into_iter().chain(of_gate.room).reduce(|a, b| r.min(a, b));
        }
        passage
    }

    /// `wanted`, or less if the gates plan a shorter step to follow this one, which has the length h.
    pub fn planned(&self, r: &Recorder, h: Value, wanted: Value) -> Value {
        self.room.map_or(wanted, |room| r.min(wanted, r.mul(h, room)))
    }
}

/// How one gate moves in a step. All numbers are words.
struct Motion {
    first: Value,
    last: Value,
    /// The last value and the control point, each less the first value.
    to_last: Value,
    to_control: Value,
    /// The points that the tangents at the two ends reach at the middle, each less the first value.
    to_tangents: [Value; 2],
}

impl Motion {
    fn new(r: &Recorder, [first, middle, last]: [Value; 3], [first_slope, last_slope]: [Value; 2]) -> Self {
        let from_first = |x: Value| r.word(r.renormalized(r.sub(x, first)));
        let to_last = from_first(last);
        let to_control = r.mul_add(r.constant(2.0), from_first(middle), r.mul(r.constant(-0.5), to_last));
        let half = r.constant(0.5);
        let to_tangents = [r.mul(half, r.word(first_slope)), r.mul_add(-half, r.word(last_slope), to_last)];
        Self {
            to_tangents,
            first: r.word(r.renormalized(first)),
            last: r.word(r.renormalized(last)),
            to_last,
            to_control,
        }
    }

    /// The highest `height` that any of the points for a peak has. Each point is given less the first value.
    fn peak(&self, r: &Recorder, height: impl Fn(Value) -> Value) -> Value {
        self.to_tangents.iter().fold(height(self.to_control), |highest, &point| r.max(highest, height(point)))
    }

    fn passage(&self, r: &Recorder, kind: GateKind, error: Value) -> Passage {
        let slack = r.mul(r.constant(ERRORS_AT_ZERO), error);
        match kind {
            GateKind::Switch => self.by_sweep(r, r.constant(SWITCH_WIDTH), Value::ONE),
            GateKind::Exponent => {
                let passage = self.by_sweep(r, r.constant(SWITCH_WIDTH), Value::ONE);
                let to_peak = self.peak(r, |point| point);
                let is_low = r.at_most(r.sub(to_peak, r.max(self.to_last, Value::ZERO)), r.constant(PEAK_HEIGHT));
                let vanishes = r.less(r.add(self.first, to_peak), r.constant(LEAST_EXPONENT));
                Passage { is_allowed: r.and(passage.is_allowed, r.or(is_low, vanishes)), ..passage }
            }
            GateKind::Wave => self.by_sweep(r, r.constant(WAVE_SWEEP), Value::ZERO),
            GateKind::Trough => self.by_sweep(r, Value::ZERO, Value::ONE),
            GateKind::Zero => {
                let passage = self.by_sweep(r, slack, Value::ONE);
                Passage { is_allowed: r.or(passage.is_allowed, r.equal(self.first, Value::ZERO)), ..passage }
            }
            GateKind::Base(exponent) => {
                let larger_end = r.max(r.abs(self.first), r.abs(self.last));
                let excess = r.sub(r.sub(self.peak(r, |point| r.abs(r.add(self.first, point))), larger_end), slack);
                let height = r.mul(r.size(exponent.record(r, &r.given)), excess);
                Passage { is_allowed: r.at_most(height, r.mul(r.constant(PEAK_HEIGHT), larger_end)), ..Passage::FREE }
            }
        }
    }

    /// The sweep may be `width`, plus a part that grows with the distance from 0 if `distance_counts` is 1.
    fn by_sweep(&self, r: &Recorder, width: Value, distance_counts: Value) -> Passage {
        let to_lowest = r.min(r.min(self.to_last, self.to_control), Value::ZERO);
        let to_highest = r.max(r.max(self.to_last, self.to_control), Value::ZERO);
        let sweep = r.sub(to_highest, to_lowest);
        let distance = r.max(r.max(r.add(self.first, to_lowest), -r.add(self.first, to_highest)), Value::ZERO);
        let allowed = r.mul_add(r.mul(distance_counts, r.constant(SWEEP_PER_DISTANCE)), distance, width);

        let planned_share = r.mul(distance_counts, r.constant(PLANNED_SHARE));
        let planned = r.mul_add(planned_share, r.abs(self.last), r.mul(r.constant(PLANNED_WIDTH), width));
        let planned = r.max(planned, r.constant(MOST_ROOM * r.precision.negligible()));
        let counted_sweep = r.max(sweep, r.mul(planned, r.constant(1.0 / MOST_ROOM)));
        let room = r.max(r.div(planned, counted_sweep), r.constant(AFTER_REFUSAL));
        Passage { is_allowed: r.at_most(sweep, allowed), room: Some(room) }
    }
}
