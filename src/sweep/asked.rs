//! What a sweep's settings ask for, before any pilot: the span, the steps, the method and the members. Settings that
//! contradict each other are refused here.

use crate::{
    base::{
        error::{Result, refuse},
        flags::{ATOL, DT, MAX_STEPS, RTOL, SAVE_AT, SAVE_INTERVAL, STEPS},
        notes::Notes,
    },
    ensemble::{Members, Shard},
    method::{Control, EqualSteps, Method, Saves, Span, Stepping, validate_dt},
    model::{Model, Options, Transforms},
    problem::{Precision, every_column},
    settings::{Settings, Sweep},
};

/// The end of the span if neither the user nor the model gives one, as `--help` says.
const DEFAULT_T_END: f64 = 100.0;

/// The derived values of this many members are checked before anything runs, so that most bad input is refused at once and a
/// huge ensemble still starts soon. Later members are checked as their turn comes.
const CHECKED_AHEAD: u64 = 1 << 21;
/// The inputs of this many members are in memory at a time during that check.
const CHECKED_AT_ONCE: u64 = 1 << 12;

// The noise is the relative size of the wiggles that the steps' errors give a member at rest. `--peaks` takes no wiggle for a
// peak. These are judgements: more noise hides small true peaks, and less noise records false ones.
/// The least noise in f32, which is about a hundred times its round-off.
const LEAST_NOISE_IN_F32: f64 = 1e-5;
/// The least noise in df64 and f64, which is about a hundred times the round-off of df64.
const LEAST_NOISE: f64 = 1e-12;
/// Under step control the noise is this many tolerances.
const NOISE_IN_TOLERANCES: f64 = 30.0;
const MOST_NOISE: f64 = 1e-2;

/// A stepping, and the longest step that was allowed in making it.
#[derive(Clone, Copy)]
pub struct LimitedStepping {
    pub stepping: Stepping,
    pub dt_limit: Option<f64>,
}

impl Settings {
    /// The method that the user has asked for, if any.
    pub(super) fn asked_method(&self) -> Result<Option<Method>> {
        self.tuning().method(self.rtol)
    }

    pub(super) fn names_method(&self) -> bool {
        !matches!(self.asked_method(), Ok(None))
    }

    fn names_steps_or_method(&self) -> bool {
        self.dt.is_some() || self.steps.is_some() || self.rtol.is_some() || self.names_method()
    }

    /// Whether neither the user nor the model has said anything about the steps.
    pub(super) fn leaves_steps_open(&self, model: &Model) -> bool {
        !self.names_steps_or_method() && self.max_drift.is_none() && model.dt.is_none()
    }

    /// Whether a pilot may turn on `--log-states`.
    pub(super) fn may_take_logarithms(&self, model: &Model) -> bool {
        !self.names_steps_or_method() && (self.max_drift.is_some() || model.dt.is_none())
    }

    /// The step control that was asked for.
    pub(super) fn control(&self, span: Span) -> Result<Option<Control>> {
        if let Some(rtol) = self.rtol {
            return Control::new(rtol, self.atol, self.max_steps, self.dt, span.length()).map(Some);
        }
        for (flag, is_given) in [(ATOL, self.atol.is_some()), (MAX_STEPS, self.max_steps.is_some())] {
            if is_given {
                refuse!("{flag} belongs to step control, and would have no effect. Give {RTOL} too, or leave it out");
            }
        }
        Ok(None)
    }

    pub(super) fn saves(&self, stepping: &Stepping) -> Result<Option<Saves>> {
        if self.save_interval.is_some() && self.save_at.is_some() {
            refuse!("{SAVE_INTERVAL} and {SAVE_AT} both say when to save. Give one of them");
        }
        Saves::new(stepping, self.save_interval, self.save_at.as_ref())
    }

    fn noise(&self, rtol: Option<f64>) -> f64 {
        let least = if self.precision == Precision::F32 { LEAST_NOISE_IN_F32 } else { LEAST_NOISE };
        rtol.map_or(least, |rtol| (NOISE_IN_TOLERANCES * rtol).clamp(least, MOST_NOISE))
    }
}

impl Sweep {
    pub(super) fn asked_span(&self) -> Result<Span> {
        if let Some(dt) = self.settings.dt {
            validate_dt(dt)?;
        }
        Span::new(self.settings.t_start, self.settings.t_end.or(self.model.t_end).unwrap_or(DEFAULT_T_END))
    }

    /// The steps that the user or the model asks for, or else steps of `default_dt`.
    pub(crate) fn asked_stepping(&self, default_dt: f64) -> Result<LimitedStepping> {
        let settings = &self.settings;
        let span = self.asked_span()?;
        if settings.steps.is_some() && (settings.dt.is_some() || settings.rtol.is_some()) {
            refuse!("{STEPS} takes the place of {DT} and {RTOL}. Give one or the other");
        }
        if let Some(control) = settings.control(span)? {
            return Ok(LimitedStepping { stepping: Stepping::controlled(control, span), dt_limit: settings.dt });
        }
        if let Some(count) = settings.steps {
            return Ok(LimitedStepping {
                stepping: Stepping::Equal(EqualSteps::counted(count, span)?),
                dt_limit: None,
            });
        }
        let dt = settings.dt.or(self.model.dt).unwrap_or(default_dt);
        Ok(LimitedStepping { stepping: Stepping::Equal(EqualSteps::no_longer_than(dt, span)?), dt_limit: Some(dt) })
    }

    /// The model as this sweep transforms it. A pilot may have chosen `log_states` and `rtol`, so they are arguments.
    pub(super) fn transformed_model(&self, log_states: bool, rtol: Option<f64>) -> Result<Model> {
        let settings = &self.settings;
        let span = self.asked_span()?;
        // Regimes are judged on the second half of the span, unless a transient is given.
        let default_transient = settings.observe.regime.then(|| span.duration() / 2.0);
        self.model.with(Options {
            t_start: span.t_start,
            t_end: span.t_end,
            asked: Transforms {
                log_states,
                transient: settings.transient.or(default_transient),
                ..settings.transforms()
            },
            exponents: settings.observe.completed().exponents(self.model.states.len()),
            noise: settings.noise(rtol),
        })
    }

    /// Binds the ensemble to the transformed model, and checks the inputs of the first members.
    pub(crate) fn members(&self, notes: &Notes) -> Result<Members> {
        for note in &self.model.notes {
            notes.inform(note);
        }
        let model = self.transformed_model(self.settings.log_states, self.settings.rtol)?;
        let members = Members::new(&model, &self.ensemble, &every_column(&model), notes)?;
        let indices = match self.settings.shard {
            Some(shard) => Shard::new(shard.index, shard.count)?.members(members.count),
            None => 0..members.count,
        };
        // Where nothing is derived by arithmetic, the ensemble's own checks have covered all members.
        let ahead = if members.system.derivation.arithmetic() > 0 { CHECKED_AHEAD } else { 1 };
        let end = indices.end.min(indices.start + ahead);
        for first in (indices.start..end).step_by(CHECKED_AT_ONCE as usize) {
            members.inputs(first..end.min(first + CHECKED_AT_ONCE))?;
        }
        Ok(members)
    }
}
