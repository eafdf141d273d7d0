//! Step control, as `docs/method.md` states it. Twin: `kernel/control.rs`.

use super::{
    Rounding, Trajectory,
    dense::Dense,
    linear::{Pole, Vector, add, axpy, combine, horner, scale},
};
use crate::{
    method::{
        Control, Rodas, Scheme, Stop,
        control::{
            AFTER_FAILURE, AFTER_OVERFLOW, LAST_TERM_LIMIT, NEGLIGIBLE_STEP, SAFETY, SERIES_CHANGE, STEP_CHANGE,
            STIFF_STEPS, STIFF_STEPS_FORGOTTEN, STIFF_STEPS_TO_END, STIFF_STEPS_TO_STOP, STRETCH,
        },
    },
    problem::{Clocked, Feature, Precision, Progress, long_run::VECTOR_SLACK, schema::Clock},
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

/// A step that was taken.
struct Taken {
    arrives: bool,
    /// The weight of its drift, and whether that is to be measured.
    weight: f64,
    is_measured: bool,
}

impl<'a, R: Rounding> Trajectory<'a, R> {
    fn scheme(&self, progress: Progress) -> &'a Scheme {
        if progress.has(Progress::STIFF) { &STIFF_SCHEME } else { &self.problem.scheme }
    }

    /// The error that each of the controlled states may have, where they are or have been as large as these. A tangent vector
    /// has a size of about 1.
    fn tolerances(&self, control: &Clocked, size: impl Fn(usize) -> f64) -> Vector {
        let (system, rtol) = (&self.problem.system, control.settings.rtol);
        let plain = |j: usize| control.settings.error_floor(Precision::F64).max(rtol * size(j));
        let tolerance = |j: usize| match system.differentiated_state(j) {
            Some(own) => plain(own).max(rtol * size(j)),
            None if system.is_plain(j) => plain(j),
            None if j < system.own_states() => rtol,
            None => VECTOR_SLACK * rtol,
        };
        (0..system.controlled_states()).map(tolerance).collect()
    }

    /// The tolerances where the states have also been as large as `next`.
    fn widened(&self, control: &Clocked, tolerances: &[f64], next: &[f64]) -> Vector {
        let relative =
            |j: usize| if self.problem.system.is_logged(j) { 0.0 } else { control.settings.rtol * next[j].abs() };
        tolerances.iter().enumerate().map(|(j, tolerance)| tolerance.max(relative(j))).collect()
    }

    pub(super) fn begin_control(&self, control: &Clocked, u: &[f64], cells: &mut [f64]) {
        let (layout, length) = (&self.problem.layout, control.first_length(&self.problem.scheme, Precision::F64));
        layout.write(cells, 0, Clock { length, ..Clock::default() });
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
        control: &Clocked,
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
        let natural = rough_exp(exponent.min(SERIES_CHANGE.most));
        let length = reach.min(natural * unit);
        let (next, last_term, dense) = self.sum_series(series, control.direction() * unit, length / unit);
        let rate = (order - 1) as f64 * (last - before_last + exponent).exp2();
        Proposal {
            length: if in_range { length } else { unit },
            acceptable: in_range
                && largest_ratio(&last_term, &self.widened(control, tolerances, &next)) <= LAST_TERM_LIMIT,
            after_success: unit * natural.max(SERIES_CHANGE.least.exp2()),
            after_failure: if in_range {
                AFTER_FAILURE * length / SERIES_CHANGE.most.exp2()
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
        control: &Clocked,
        scheme: &Scheme,
        u: &[f64],
        dt: f64,
    ) -> Result<(Vector, Vec<Vector>, Dense), Pole> {
        let step = self.field.step(scheme, u, dt)?;
        let (slope, weight) = (self.field.f(u), self.problem.defect_weight(control.settings.rtol));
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
        control: &Clocked,
        scheme: &Scheme,
        u: &[f64],
        tolerances: &[f64],
        [planned, reach]: [f64; 2],
    ) -> Proposal {
        let length = planned.min(reach);
        let across_pole = |_| {
            (
                scale(f64::NAN, u),
                vec![Vector::from_elem(f64::NAN, 1)],
                Dense { coefficients: Vec::new(), from: 0.0, to: 1.0 },
            )
        };
        let (next, errors, dense) =
            self.estimate(control, scheme, u, control.direction() * length).unwrap_or_else(across_pole);
        let tolerances = self.widened(control, tolerances, &next);
        let error = errors.iter().map(|error| largest_ratio(error, &tolerances)).max_by(f64::total_cmp).unwrap_or(0.0);
        let exponent = SAFETY.log2() - rough_log(error) / scheme.estimate_order() as f64;
        let suggested = length * rough_exp(exponent.clamp(STEP_CHANGE.least, STEP_CHANGE.most));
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

    /// An equal step, of which `left` remains, or the part of it that ends at an event.
    fn propose_equal(&mut self, control: &Clocked, u: &[f64], [left, reach]: [f64; 2]) -> Proposal {
        let dt = control.direction() * reach;
        let change = self.field.step(&self.problem.scheme, u, dt).map_or(scale(f64::NAN, u), |step| step.increment);
        let next = add(u, &change);
        let parts = [change, scale(dt, &self.field.f(u)), scale(dt, &self.field.f(&next))];
        let cubic = [[0.0, 1.0, 0.0], [3.0, -2.0, -1.0], [-2.0, 1.0, 1.0]].map(|row| combine(&row, &parts));
        Proposal {
            length: reach,
            next,
            acceptable: true,
            after_success: if reach == left { control.steps.dt().abs() } else { left - reach },
            after_failure: left,
            stiff: false,
            dense: Dense {
                coefficients: [Vector::from_slice(u)].into_iter().chain(cubic).collect(),
                from: 0.0,
                to: 1.0,
            },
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

    /// Makes one attempt towards `stop`, and then fires an event if one is due. Returns whether the member has arrived there.
    pub fn attempt(&mut self, progress: &mut Progress, cells: &mut [f64], stop: Stop) -> bool {
        let Some(control) = &self.problem.clocked else { unreachable!("lockstep makes no attempts") };
        let stop = stop.number();
        self.start_if_new(progress, cells);
        let [elapsed, rest, length, steps, ..] = self.problem.layout.get::<f64, 7>(cells, Feature::Clock, 0);
        let (has_way, left) =
            if control.is_equal() { (steps < stop, length) } else { (stop - elapsed > rest, (stop - elapsed) - rest) };
        let may_step = has_way && self.due_event(control, cells).is_none();
        let taken = may_step.then(|| self.try_step(control, progress, cells, [stop, left])).flatten();
        let due = self.due_event(control, cells).filter(|_| !progress.has(Progress::FAILED));
        self.fired = None;
        due.inspect(|&event| self.fire(control, event, progress, cells));
        if progress.has(Progress::STOPPED) || taken.as_ref().is_some_and(|taken| taken.is_measured) {
            let u = Vector::from_slice(&cells[..self.start.len()]);
            self.measure(&u, taken.as_ref().map_or(0.0, |taken| taken.weight), cells);
        }
        due.is_none() && (!has_way || taken.is_some_and(|taken| taken.arrives))
    }

    fn propose(&mut self, control: &Clocked, progress: Progress, cells: &[f64], left: f64) -> (Proposal, f64) {
        let (layout, u) = (self.problem.layout, &cells[..self.start.len()]);
        let size = |j: usize| {
            if self.problem.is_held_to_largest_size(j) { cells[layout.first(Feature::Size, j)] } else { u[j].abs() }
        };
        let (tolerances, planned) = (self.tolerances(control, size), layout.get::<f64, 7>(cells, Feature::Clock, 0)[2]);
        let reach = control.settings.longest_step.filter(|&longest| left > STRETCH * longest).unwrap_or(left);
        let reach = reach.min(self.room(cells));
        let proposal = match self.scheme(progress) {
            _ if control.is_equal() => self.propose_equal(control, u, [left, reach]),
            Scheme::Taylor(reciprocals) => {
                self.propose_series(control, reciprocals.len(), u, &tolerances, [planned, reach])
            }
            scheme => self.propose_planned(control, scheme, u, &tolerances, [planned, reach]),
        };
        (proposal, reach)
    }

    /// Takes a step, unless it is rejected or the member fails. `left` is the time to the stop, or to the end of an equal step.
    fn try_step(
        &mut self,
        control: &Clocked,
        progress: &mut Progress,
        cells: &mut [f64],
        [stop, left]: [f64; 2],
    ) -> Option<Taken> {
        let (system, layout, n, is_equal) =
            (&self.problem.system, self.problem.layout, self.start.len(), control.is_equal());
        let [elapsed, rest, planned, steps, rejected, unmeasured, stiff_steps] = layout.get(cells, Feature::Clock, 0);
        let (u, (proposal, reach)) = (Vector::from_slice(&cells[..n]), self.propose(control, *progress, cells, left));
        let (h, mut next) = (proposal.length, self.field.rounding.state(proposal.next));
        // With equal steps, only one that is complete is counted and measured. The count of the others is `rejected`.
        let (is_counted, sum) = (h == left || !is_equal, elapsed + (h + rest));
        let counted = steps + f64::from(is_counted);
        let end = if is_equal { counted * control.steps.dt().abs() } else { stop };
        let [now, now_rest] = if h == left { [end, 0.0] } else { [sum, (h + rest) - (sum - elapsed)] };
        system.time.inspect(|&time| next[time] = control.direction() * now);
        let mut negative = false;
        for j in (0..n).filter(|&j| system.is_positive(j)) {
            negative |= -next[j] > u[j].min(Precision::F64.negligible());
            next[j] = if next[j] < 0.0 { 0.0 } else { next[j] };
        }
        let crossings = self.crossings(control, [&u, &next], h, cells);
        let defined = crossings.defined && next.iter().all(|x| x.is_finite());
        let good = proposal.acceptable && defined && !negative;
        let too_short = h < Precision::F64.smallest() && h != left;
        let is_final = is_equal || too_short || h < NEGLIGIBLE_STEP * elapsed;
        progress.flags |= match () {
            () if !defined && is_final && (is_equal || !system.is_quadratic() || system.has_events()) => {
                Progress::DIVERGED
            }
            () if negative && is_final => Progress::NEGATIVE,
            () if too_short || (if is_equal { rejected } else { steps }) >= f64::from(control.settings.max_steps) => {
                Progress::STALLED
            }
            () if good && crossings.allow_step && crossings.have_piled_up => Progress::STALLED,
            () if good => self.failure_at(&next),
            () => 0,
        };
        if progress.has(Progress::FAILED) {
            return None;
        }
        if good {
            self.store_crossings(&crossings, cells);
        }
        if !good || !crossings.allow_step {
            let length = if good { planned } else { proposal.after_failure };
            layout.update(cells, 0, |clock: &mut Clock| {
                clock.length = length;
                clock.other_attempts += 1.0;
            });
            return None;
        }

        cells[..n].copy_from_slice(&next);
        self.note_underflow(progress, &next);
        self.keep_largest_sizes(&next, cells);
        self.observe_across(control, &proposal.dense, [&u, &next], [elapsed, h], cells);
        let (every, arrives) = (f64::from(self.problem.monitor_every), h == left && (!is_equal || counted >= stop));
        let unmeasured = unmeasured + f64::from(every > 1.0 && is_counted);
        let is_measured = is_counted
            && ((arrives && stop >= control.last_stop()) || every == 1.0 || (every > 1.0 && unmeasured >= every));
        let far = left > STIFF_STEPS_TO_STOP * h && control.duration() - elapsed > STIFF_STEPS_TO_END * h;
        let stiff_steps = if proposal.stiff && h < reach && far {
            stiff_steps + 1.0
        } else {
            (stiff_steps - STIFF_STEPS_FORGOTTEN).max(0.0)
        };
        if stiff_steps >= STIFF_STEPS {
            progress.flags |= Progress::STIFF;
        }
        let (length, unmeasured) =
            (proposal.after_success.min(control.duration()), if is_measured { 0.0 } else { unmeasured });
        layout.set(
            cells,
            Feature::Clock,
            0,
            [now, now_rest, length, counted, rejected + f64::from(!is_counted), unmeasured, stiff_steps],
        );
        self.watch_rest(control, h, cells);
        Some(Taken {
            arrives,
            weight: if is_equal { control.steps.dt().abs() } else { h } / control.duration(),
            is_measured,
        })
    }

    pub(super) fn keep_largest_sizes(&self, u: &[f64], cells: &mut [f64]) {
        for (j, x) in u.iter().enumerate().take(self.problem.layout.sets(Feature::Size)) {
            let largest = &mut cells[self.problem.layout.first(Feature::Size, j)];
            *largest = largest.max(x.abs());
        }
    }
}
