//! Whether a step stays within the room that the gates give it. `problem/gates.rs` has the rules.
//! Counterpart: `kernel/gates.rs`.

use super::{
    Rounding, Trajectory,
    dense::Dense,
    linear::{Vector, dot},
};
use crate::{
    model::{
        Gate, GateKind,
        expr::{Expr, Rounded},
    },
    problem::gates::{
        AFTER_REFUSAL, ERRORS_AT_ZERO, LEAST_EXPONENT, MOST_ROOM, PEAK_HEIGHT, PLANNED_SHARE, PLANNED_WIDTH,
        SWEEP_PER_DISTANCE, SWITCH_WIDTH, WAVE_SWEEP,
    },
};

/// The states at the start, the middle and the end of a step, and their slopes at the ends.
pub struct Path<'a> {
    pub first: &'a [f64],
    pub middle: Vector,
    pub last: &'a [f64],
    /// The slopes are in units of the step. They come from the step's polynomial, since in a stiff system the field would magnify
    /// the errors of the fast states.
    pub first_slope: Vector,
    pub last_slope: Vector,
}

impl<'a> Path<'a> {
    pub fn of(first: &'a [f64], dense: &Dense, last: &'a [f64]) -> Self {
        Self {
            first,
            middle: dense.at(dense.middle()),
            last,
            first_slope: dense.slope_at(dense.from),
            last_slope: dense.slope_at(dense.to),
        }
    }
}

/// What some gates make of a step.
pub struct Passage {
    pub is_allowed: bool,
    /// The longest step that the gates plan to follow this one, divided by this one's length.
    room: f64,
}

impl Passage {
    /// `wanted`, or less if the gates plan a shorter step to follow this one, which has the length h.
    pub fn planned(&self, h: f64, wanted: f64) -> f64 {
        wanted.min(h * self.room)
    }
}

/// How one gate moves in a step.
struct Motion {
    first: f64,
    control: f64,
    last: f64,
}

impl Motion {
    /// The sweep may be `width`, plus a part that grows with the distance from 0 if `distance_counts`.
    fn by_sweep(&self, width: f64, distance_counts: bool) -> Passage {
        let lowest = self.first.min(self.control).min(self.last);
        let highest = self.first.max(self.control).max(self.last);
        let sweep = highest - lowest;
        let mut allowed = width;
        let mut planned = PLANNED_WIDTH * width;
        if distance_counts {
            allowed += SWEEP_PER_DISTANCE * lowest.max(-highest).max(0.0);
            planned += PLANNED_SHARE * self.last.abs();
        }
        let room = if sweep > 0.0 { (planned / sweep).clamp(AFTER_REFUSAL, MOST_ROOM) } else { MOST_ROOM };
        Passage { is_allowed: sweep <= allowed && self.control.is_finite(), room }
    }
}

impl<R: Rounding> Trajectory<'_, R> {
    /// `tolerances` are those of the controlled states. With equal steps there are none.
    pub(super) fn passage_through(&self, gates: &[Gate], path: &Path, tolerances: &[f64]) -> Passage {
        let mut passage = Passage { is_allowed: true, room: f64::INFINITY };
        for gate in gates {
            let of_gate = self.passage_through_gate(gate, path, tolerances);
            passage.is_allowed &= of_gate.is_allowed;
            passage.room = passage.room.min(of_gate.room);
        }
        passage
    }

    fn passage_through_gate(&self, gate: &Gate, path: &Path, tolerances: &[f64]) -> Passage {
        let value_at = |u: &[f64]| gate.argument.evaluate(&self.problem.system.symbols(u, self.inputs));
        let first = value_at(path.first);
        let last = value_at(path.last);
        let control = 2.0 * value_at(&path.middle) - f64::midpoint(first, last);
        let motion = Motion { first, control, last };
        let slack = || ERRORS_AT_ZERO * self.error_of(&gate.argument, path.first, tolerances);
        let slope_at =
            |u: &[f64], slope: &[f64]| dot(&self.problem.system.gradient(&gate.argument, u, self.inputs), slope);
        let peak = |height: fn(f64) -> f64| {
            let by_first = first + slope_at(path.first, &path.first_slope) / 2.0;
            let by_last = last - slope_at(path.last, &path.last_slope) / 2.0;
            height(control).max(height(by_first)).max(height(by_last))
        };
        match gate.kind {
            GateKind::Switch => motion.by_sweep(SWITCH_WIDTH, true),
            GateKind::Exponent => {
                let passage = motion.by_sweep(SWITCH_WIDTH, true);
                let peak = peak(|point| point);
                let hides_peak = peak > first.max(last) + PEAK_HEIGHT && peak >= LEAST_EXPONENT;
                Passage { is_allowed: passage.is_allowed && !hides_peak, ..passage }
            }
            GateKind::Wave => motion.by_sweep(WAVE_SWEEP, false),
            GateKind::Trough => motion.by_sweep(0.0, true),
            GateKind::Zero => {
                let passage = motion.by_sweep(slack(), true);
                Passage { is_allowed: passage.is_allowed || first == 0.0, ..passage }
            }
            GateKind::Base(exponent) => {
                let larger_end = first.abs().max(last.abs());
                let excess = peak(f64::abs) - larger_end - slack();
                Passage {
                    is_allowed: exponent.of(self.inputs).abs() * excess <= PEAK_HEIGHT * larger_end,
                    room: f64::INFINITY,
                }
            }
        }
    }

    /// How far off an expression may be at `u`, by round-off and by the `errors` of the first states.
    pub(super) fn error_of(&self, expr: &Expr, u: &[f64], errors: &[f64]) -> f64 {
        let value_of = self.problem.system.symbols(u, self.inputs);
        let rounded = expr.round_off_from(&|symbol| {
            let error = symbol.state().and_then(|j| errors.get(j)).copied().unwrap_or(0.0);
            Rounded { value: value_of(symbol), error: error / f64::EPSILON }
        });
        f64::EPSILON * rounded.error
    }
}
