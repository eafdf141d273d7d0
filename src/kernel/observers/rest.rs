//! Whether a member is at rest: its states are still, and its tangent shows that they will stay so.

use super::{AcceptedStep, Observer};
use crate::{
    kernel::recorder::Recorder,
    problem::{
        Feature,
        long_run::{DIED_AWAY, HALVINGS_AT_REST, Stillness},
    },
    tape::{Condition, Value},
};

pub struct Rest;

/// Whether a state is still, where it holds x and its equation gives `slope`.
fn is_still(r: &Recorder, state: usize, [x, slope]: [Value; 2], limit: Value) -> Condition {
    let (system, size) = (&r.problem.system, r.abs(r.word(r.shown(state, x))));
    let largest = r.max(r.word(r.cells::<1>(Feature::Extent, state)[0]), size);
    r.set_cells(Feature::Extent, state, [largest]);
    let has_died = r.at_most(size, r.mul(r.constant(DIED_AWAY.max(r.problem.stillness().noise)), largest));
    let allowed = r.mul(limit, r.select(has_died, largest, size));
    // A rare species that grows is on its way back, however small it is.
    if system.is_logged(state) {
        return r.and(r.at_most(r.mul(size, r.abs(slope)), allowed), r.at_most(slope, limit));
    }
    let outward = r.select(r.less(r.word(x), Value::ZERO), -slope, slope);
    let stays = if system.is_own_factor(state) { r.at_most(outward, r.mul(limit, size)) } else { Condition::TRUE };
    r.and(r.at_most(r.abs(slope), allowed), stays)
}

impl Observer for Rest {
    fn begin(&self, r: &Recorder) {
        r.set_cells(Feature::Rest, 0, [Value::ZERO; 2]);
        for (j, x) in r.own_state().into_iter().enumerate() {
            r.set_cells(Feature::Extent, j, [r.abs(r.word(r.shown(j, x)))]);
        }
    }

    fn across_step(&self, r: &Recorder, step: &AcceptedStep) {
        let (Some(control), system, u) = (r.problem.clocked, &r.problem.system, r.state()) else { return };
        let slopes = r.scaled(r.constant(control.direction()), &r.words(&r.field(&u)));
        let (Stillness { rate, noise }, own) = (r.problem.stillness(), 0..system.own_states());
        // A step that an event has cut short must not pass for a quiet one.
        let usual = r.max(r.word(step.length), r.word(r.cells::<7>(Feature::Clock, 0)[2]));
        let limit =
            if noise > 0.0 { r.max(r.constant(rate), r.div(r.constant(noise), usual)) } else { r.constant(rate) };
        let are_still = r.all(Vec::from_iter(own.clone().map(|j| is_still(r, j, [u[j], slopes[j]], limit))));
        let ([doublings, ..], [earlier, _]) = (r.cells::<3>(Feature::Lyapunov, 0), r.cells(Feature::Rest, 0));
        let earlier = r.select(are_still, earlier, doublings);
        let stays = r.any([
            r.at_most(r.constant(HALVINGS_AT_REST), r.word(r.sub(earlier, doublings))),
            r.all(system.tangent(0).map(|j| r.at_most(r.abs(slopes[j]), limit))),
            r.all(own.map(|j| r.equal(slopes[j], Value::ZERO))),
        ]);
        let is_over = |event: usize| {
            r.less(r.constant(1.000_001 * control.duration()), r.word(r.cells::<4>(Feature::Event, event)[3]))
        };
        let reached = r.all([are_still, stays, r.all(r.problem.timed_events().map(is_over))]);
        r.set_cells(Feature::Rest, 0, [earlier, r.select(reached, Value::ONE, Value::ZERO)]);
        if r.problem.layout.sets(Feature::Steady) > 0 {
            let ([count, first, latest, next], now) = (r.cells(Feature::Steady, 0), r.cells::<7>(Feature::Clock, 0)[0]);
            r.set_cells(Feature::Steady, 0, [count, first, latest, r.select(reached, now, next)]);
        }
    }
}
