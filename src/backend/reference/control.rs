//! Step control, as `docs/method.md` states it. Twin: `kernel/control.rs`.

use super::{
    Rounding, Trajectory,
    dense::Dense,
    linear::{Pole, Vector, add, axpy, combine, horner, scale},
};
use crate::{
    base::limits,
    method::{
        Control, Rodas, Scheme,
        control::{
            AFTER_FAILURE, AFTER_OVERFLOW, LAST_TERM_LIMIT, NEGLIGIBLE_STEP, SAFETY, SERIES_CHANGE, STEP_CHANGE,
            STIFF_STEPS, STIFF_STEPS_AHEAD, STRETCH,
        },
    },
    problem::{Controlled, Feature, Precision, Progress},
};
use std::sync::LazyLock;

static STIFF_SCHEME: LazyLock<Scheme> = LazyLock::new(|| Scheme::Rosenbrock(Rodas::new()));

/// A step that a method offers. Lengths are positive, in either direction.
struct Proposal {
    length: f64,
    next: Vector,
    acceptable: bool,
    /// The length of the next attempt.
    after_success: f64,
    after_failure: f64,
    stiff: bool,
    dense: Dense,
}

/// The binary logarithm, in straight lines from each power of two to the next.
fn rough_log(x: f64) -> f64 {
    let x = if x.is_nan() { f64::MAX } else { x.clamp(f64::MIN_POSITIVE, f64::MAX / 2.0) };
    let exponent = x.log2().floor();
    to_20_bits(exponent + x / exponent.exp2() - 1.0, f64::floor)
}

/// Its inverse.
fn rough_exp(y: f64) -> f64 {
    let y = to_20_bits(y, f64::round);
    (1.0 + y - y.floor()) * y.floor().exp2()
}

/// Few bits make it rare for round-off to change a step's length.
fn to_20_bits(x: f64, round: fn(f64) -> f64) -> f64 {
    round(x * f64::from(1 << 20)) / f64::from(1 << 20)
}

/// The largest of |x_j| over its tolerance, or NaN.
fn largest_ratio(x: &[f64], tolerances: &[f64]) -> f64 {
    x.iter().zip(tolerances).map(|(x, tolerance)| (x / tolerance).abs()).max_by(f64::total_cmp).unwrap_or(0.0)
}

/// The tolerances where the states have also been as large as `next`.
fn widened(tolerances: &[f64], next: &[f64], control: &Controlled) -> Vector {
    tolerances.iter().zip(next).map(|(tolerance, x)| tolerance.max(control.settings.rtol * x.abs())).collect()
}

impl<'a, R: Rounding> Trajectory<'a, R> {
    fn scheme(&self, progress: Progress) -> &'a Scheme {
        if progress.has(Progress::STIFF) { &STIFF_SCHEME } else { &self.problem.scheme }
    }

    pub(super) fn begin_control(&self, control: &Controlled, u: &[f64], cells: &mut [f64]) {
        let (layout, length) = (&self.problem.layout, control.first_length(&self.problem.scheme, Precision::F64));
        layout.set(cells, Feature::Control, 0, [0.0, 0.0, length, 0.0, 0.0, 0.0, 0.0]);
        (0..layout.sets(Feature::Size)).for_each(|j| layout.set(cells, Feature::Size, j, [u[j].abs()]));
    }

    /// The series in `unit` at x, with its highest term from the defect there. Returns that term too.
    fn sum_series(&mut self, series: Vec<Vector>, unit: f64, x: f64) -> (Vector, Vector, Dense) {
        let (order, end) = (series.len(), horner(&series, x));
        let mut dense = Dense { coefficients: series, from: 0.0, to: x };
        let defect = axpy(-1.0, &dense.derivative().at(x), &scale(unit, &self.field.f(&end)));
        let last = scale(x / order as f64, &defect);
        let power = x.powi(order as i32);
        dense.coefficients.push(scale(if power > 1e-290 { 1.0 / power } else { 0.0 }, &last));
        (add(&end, &last), last, dense)
    }

    fn propose_series(
        &mut self,
        control: &Controlled,
        order: usize,
        u: &[f64],
        tolerances: &[f64],
        [unit, reach]: [f64; 2],
    ) -> Proposal {
        let series = self.field.series(u, control.direction() * unit, order - 1);
        let sizes = [1, order - 2, order - 1].map(|k| largest_ratio(&series[k], tolerances));
        let in_range = sizes[1] < 1e300 && sizes[2] < 1e300;
        let [before_last, last] = [rough_log(sizes[1]), rough_log(sizes[2])];
        let exponent = f64::min(
            (control.settings.term_ratio(order) - before_last) / (order - 2) as f64,
            -last / (order - 1) as f64,
        );
        let natural = rough_exp(exponent.min(SERIES_CHANGE[1]));
        let length = reach.min(natural * unit);
        let (next, last_term, dense) = self.sum_series(series, control.direction() * unit, length / unit);
        let rate = (order - 1) as f64 * (last - before_last + exponent).exp2();
        Proposal {
            length: if in_range { length } else { unit },
            acceptable: in_range && largest_ratio(&last_term, &widened(tolerances, &next, control)) <= LAST_TERM_LIMIT,
            after_success: unit * natural.max(SERIES_CHANGE[0].exp2()),
            after_failure: if in_range {
                AFTER_FAILURE * length / SERIES_CHANGE[1].exp2()
            } else {
                unit * AFTER_OVERFLOW
            },
            stiff: control.settings.switches
                && rate > Control::stiff_rate(order)
                && natural * sizes[0] < control.settings.slow_change(),
            next,
            dense,
        }
    }

    /// The state after a step of `dt`, the estimates of its error, and the state inside it.
    fn estimate(
        &mut self,
        control: &Controlled,
        scheme: &Scheme,
        u: &[f64],
        dt: f64,
    ) -> Result<(Vector, Vec<Vector>, Dense), Pole> {
        let step = self.field.step(scheme, u, dt)?;
        let (slope, weight) = (self.field.f(u), self.problem.defect_weight(control));
        let sums = |rows: &[Vec<f64>], factor: f64| {
            rows.iter().map(|row| scale(factor, &combine(row, &step.parts))).collect::<Vec<_>>()
        };
        let (defect, mut coefficients, from) = match scheme {
            Scheme::Cdc { weights, .. } => {
                let h = dt / weights.node_slope.len() as f64;
                (axpy(-h, &slope, &combine(&weights.node_slope[0], &step.parts)), sums(&weights.dense(), 1.0), -1.0)
            }
            Scheme::Sdc { gauss, .. } => (
                scale(dt, &axpy(-1.0, &slope, &combine(&gauss.start_slope(), &step.parts))),
                sums(&gauss.dense(), dt),
                -1.0,
            ),
            Scheme::Rosenbrock(rodas) => (Vector::new(), [vec![scale(0.0, u)], sums(&rodas.dense, 1.0)].concat(), 0.0),
            Scheme::Composition(_) | Scheme::Taylor(_) => unreachable!("these estimate no error in this way"),
        };
        coefficients[0] = add(u, &coefficients[0]);
        Ok((
            add(u, &step.increment),
            vec![step.last_change, scale(weight, &defect)],
            Dense { coefficients, from, to: 1.0 },
        ))
    }

    fn propose_planned(
        &mut self,
        control: &Controlled,
        scheme: &Scheme,
        u: &[f64],
        tolerances: &[f64],
        [planned, reach]: [f64; 2],
    ) -> Proposal {
        let length = planned.min(reach);
        let across_pole = |_| {
            (
                Vector::from_slice(u),
                vec![Vector::from_elem(f64::NAN, 1)],
                Dense { coefficients: Vec::new(), from: 0.0, to: 1.0 },
            )
        };
        let (next, errors, dense) =
            self.estimate(control, scheme, u, control.direction() * length).unwrap_or_else(across_pole);
        let tolerances = widened(tolerances, &next, control);
        let error = errors.iter().map(|error| largest_ratio(error, &tolerances)).max_by(f64::total_cmp).unwrap_or(0.0);
        let exponent = SAFETY.log2() - rough_log(error) / scheme.estimate_order() as f64;
        let suggested = length * rough_exp(exponent.clamp(STEP_CHANGE[0], STEP_CHANGE[1]));
        Proposal {
            length,
            next,
            acceptable: error < 1.0,
            after_success: if length == reach { suggested.max(planned) } else { suggested },
            after_failure: if error < 1.0 { AFTER_FAILURE * length } else { suggested },
            stiff: false,
            dense,
        }
    }

    /// The state after one step of this length from `u`, whatever its error.
    pub fn forced_step(&mut self, progress: Progress, u: &[f64], dt: f64) -> Option<Vector> {
        let next = match self.scheme(progress) {
            Scheme::Taylor(reciprocals) => {
                let series = self.field.series(u, dt, reciprocals.len() - 1);
                self.sum_series(series, dt, 1.0).0
            }
            scheme => add(u, &self.field.step(scheme, u, dt).ok()?.increment),
        };
        Some(self.field.rounding.state(next))
    }

    /// Makes one attempt towards the elapsed time `stop`. Returns whether the member has arrived there.
    pub fn attempt(&mut self, control: &Controlled, progress: &mut Progress, cells: &mut [f64], stop: f64) -> bool {
        self.start_if_new(progress, cells);
        let (layout, settings, n) = (self.problem.layout, &control.settings, self.start.len());
        let [elapsed, rest, planned, steps, rejected, unmeasured, stiff_steps] = layout.get(cells, Feature::Control, 0);
        let left = (stop - elapsed) - rest;
        if left <= 0.0 {
            return true;
        }
        let u = Vector::from_slice(&cells[..n]);
        let size = |j: usize| {
            if self.problem.is_held_to_largest_size(j) { cells[layout.first(Feature::Size, j)] } else { u[j].abs() }
        };
        let tolerances: Vector =
            (0..n).map(|j| control.error_floor(Precision::F64).max(settings.rtol * size(j))).collect();
        let reach = settings.longest_step.filter(|&longest| left > STRETCH * longest).unwrap_or(left);
        let proposal = match self.scheme(*progress) {
            Scheme::Taylor(reciprocals) => {
                self.propose_series(control, reciprocals.len(), &u, &tolerances, [planned, reach])
            }
            scheme => self.propose_planned(control, scheme, &u, &tolerances, [planned, reach]),
        };
        let (h, mut next) = (proposal.length, self.field.rounding.state(proposal.next));
        let mut negative = false;
        for (&before, x) in u.iter().zip(&mut next).filter(|(_, x)| self.problem.system.model.positive && **x < 0.0) {
            negative |= -*x > before.min(Precision::F64.negligible());
            *x = 0.0;
        }
        let (good, arrives) = (proposal.acceptable && !negative && next.iter().all(|x| x.is_finite()), h == left);
        let too_short = h < Precision::F64.smallest() && !arrives;
        progress.flags |= match () {
            () if negative && (too_short || h < NEGLIGIBLE_STEP * elapsed) => Progress::NEGATIVE,
            () if too_short || steps >= f64::from(settings.max_steps) => Progress::STALLED,
            () if good && next.iter().any(|x| x.abs() >= limits::MAGNITUDE) => Progress::DIVERGED,
            () => 0,
        };
        if progress.has(Progress::FAILED) {
            return false;
        }
        if !good {
            layout.set(
                cells,
                Feature::Control,
                0,
                [elapsed, rest, proposal.after_failure, steps, rejected + 1.0, unmeasured, stiff_steps],
            );
            return false;
        }

        cells[..n].copy_from_slice(&next);
        self.note_underflow(progress, &next);
        for (j, x) in next.iter().enumerate().take(layout.sets(Feature::Size)) {
            let largest = &mut cells[layout.first(Feature::Size, j)];
            *largest = largest.max(x.abs());
        }
        self.observe_across(control, &proposal.dense, [&u, &next], [elapsed, h], cells);
        let unmeasured = unmeasured + f64::from(self.problem.monitor_every > 1);
        let due = (arrives && stop >= control.duration())
            || self.problem.monitor_every == 1
            || (unmeasured > 0.0 && unmeasured >= f64::from(self.problem.monitor_every));
        if due {
            self.measure(&next, h / control.duration(), cells);
        }
        let far = left > STIFF_STEPS_AHEAD[0] * h && control.duration() - elapsed > STIFF_STEPS_AHEAD[1] * h;
        let stiff_steps =
            if proposal.stiff && h < reach && far { stiff_steps + 1.0 } else { (stiff_steps - 2.0).max(0.0) };
        if stiff_steps >= STIFF_STEPS {
            progress.flags |= Progress::STIFF;
        }
        let now = elapsed + (h + rest);
        let (now, rest) = if arrives { (stop, 0.0) } else { (now, (h + rest) - (now - elapsed)) };
        let (length, unmeasured) = (proposal.after_success.min(control.duration()), if due { 0.0 } else { unmeasured });
        layout.set(cells, Feature::Control, 0, [now, rest, length, steps + 1.0, rejected, unmeasured, stiff_steps]);
        arrives
    }
}
