//! The settings of a run that change its model, and the checks that they suit the model.

use super::{
    Model,
    events::{Event, Fall, Inequality, When},
    expr::{Expr, Symbol},
};
use crate::base::{
    error::{Result, refuse},
    flags::{EXTINCTION, LOG_STATES, PEAKS, T_END, TRANSIENT, UNTIL_STEADY},
    limits, text,
};
use serde::{Deserialize, Serialize};

/// The name of the event that `--peaks` adds.
pub const PEAK: &str = "peak";

/// The least value of `--extinction` and `--until-steady`. It is a round number that keeps clear of the least normal
/// f64, which is 2.2e-308.
const LEAST_THRESHOLD: f64 = 1e-300;

/// The event that `--peaks` adds, which fires at each local maximum of one state.
#[derive(Debug, Clone, Copy)]
pub struct Peak {
    /// The event's number, in both `Model::events` and `System::events`.
    pub event: usize,
    /// The state whose maxima the event records.
    pub state: usize,
}

/// The changes to a model that the user asks for. Each field has the name of its flag. A stored setup holds this value.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Transforms {
    /// Whether to integrate the logarithm of each density that allows it.
    pub log_states: bool,
    /// The density below which a species becomes 0.
    pub extinction: Option<f64>,
    /// How long after the start the measurements begin.
    pub transient: Option<f64>,
    /// The relative rate of change below which a member stops as being at rest.
    pub until_steady: Option<f64>,
    /// The state whose local maxima are recorded.
    pub peaks: Option<String>,
    /// The parameters and initial values that the states are differentiated by.
    pub sensitivity: Vec<String>,
}

impl Transforms {
    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }
}

/// All that the rewriting of a model needs to know about a run.
#[derive(Debug, Clone, Default)]
pub struct Options {
    pub t_start: f64,
    pub t_end: f64,
    pub asked: Transforms,
    /// How many Lyapunov exponents are wanted.
    pub exponents: usize,
    /// How far the errors of the steps alone can move a member at rest, relative to the size of its states.
    pub noise: f64,
}

impl Options {
    /// The length of the span, whichever way it runs.
    pub fn duration(&self) -> f64 {
        (self.t_end - self.t_start).abs()
    }

    /// 1 if time runs forwards, and -1 if it runs backwards.
    pub(super) fn direction(&self) -> f64 {
        1f64.copysign(self.t_end - self.t_start)
    }

    /// An elapsed time that no member reaches. The doubling keeps it past the end in any precision, and the 1 does so
    /// for a span of length 0.
    pub fn never(&self) -> f64 {
        2.0 * self.duration() + 1.0
    }

    /// The number of tangent vectors whose growth is followed. Each exponent needs one. `--until-steady` needs at least
    /// one, to tell rest from a slow passage by a saddle.
    pub fn vectors(&self) -> usize {
        let for_rest = usize::from(self.asked.until_steady.is_some());
        self.exponents.max(for_rest)
    }

    /// The number of all tangents: the vectors, and then one for each name of `--sensitivity`.
    pub fn tangents(&self) -> usize {
        self.vectors() + self.asked.sensitivity.len()
    }

    /// Whether results are read from the tangents, which must then be right across events too.
    pub fn shows_tangents(&self) -> bool {
        self.exponents > 0 || !self.asked.sensitivity.is_empty()
    }

    fn validate_numbers(&self) -> Result<()> {
        validate_threshold(EXTINCTION, self.asked.extinction)?;
        validate_threshold(UNTIL_STEADY, self.asked.until_steady)?;
        // A transient of 0 is allowed even for a span of length 0.
        if let Some(length) = self.asked.transient
            && length != 0.0
            && !(0.0..self.duration()).contains(&length)
        {
            refuse!(
                "{TRANSIENT} is {}, and must be from 0 to under the span's length of {}. Lower it, or raise {T_END}",
                text::number(length),
                text::number(self.duration())
            );
        }
        Ok(())
    }
}

fn validate_threshold(flag: &str, value: Option<f64>) -> Result<()> {
    if let Some(value) = value
        && !(LEAST_THRESHOLD..limits::MAGNITUDE).contains(&value)
    {
        refuse!(
            "{flag} is {}, and must be from {LEAST_THRESHOLD:e} to under {:e}",
            text::number(value),
            limits::MAGNITUDE
        );
    }
    Ok(())
}

impl Model {
    /// This model with a run's options, which are checked against it. `System::new` does the rewriting that they ask
    /// for.
    pub(crate) fn with(&self, options: Options) -> Result<Self> {
        options.validate_numbers()?;
        self.validate_transforms(&options.asked)?;
        for forcing in &self.forcings {
            forcing.validate_span(&options)?;
        }
        let logged = if options.asked.log_states { self.loggable() } else { vec![false; self.states.len()] };
        let mut model = Self { options, logged, ..self.clone() };
        if let Some(name) = &model.options.asked.peaks {
            let peak = model.new_peak(name).map_err(|error| error.at(PEAKS))?;
            model.events.push(model.event_at_peaks(peak.state));
            model.peak = Some(peak);
        }
        model.validate_tangents()?;
        Ok(model)
    }

    fn validate_transforms(&self, asked: &Transforms) -> Result<()> {
        if asked.extinction.is_some() && !self.positive {
            refuse!(
                "{EXTINCTION} is for densities. If the states are such, put `positive = true` at the top of the model file"
            );
        }
        if asked.log_states && !self.loggable().contains(&true) {
            refuse!(
                "{LOG_STATES} is for a density that is a factor of its own equation, as in x*(1 - y), and the model has none. Leave it out"
            );
        }
        let is_forced = |equation: &Expr| {
            equation.mentions_time()
                || equation.mentions(|symbol| (0..self.forcings.len()).any(|k| symbol == Symbol::forcing(k)))
        };
        if asked.until_steady.is_some() && self.equations.iter().any(is_forced) {
            refuse!(
                "{UNTIL_STEADY} cannot tell that a member will stay at rest, since the equations depend on t. Leave it out"
            );
        }
        Ok(())
    }

    /// Whether the state is a factor of each term of its own equation, as the user wrote the equation.
    pub(super) fn is_own_factor(&self, state: usize) -> bool {
        self.equations[state].without_factor(state).is_some()
    }

    /// Whether every state is a density that is a factor of its own equation.
    pub(crate) fn has_only_species(&self) -> bool {
        self.positive && (0..self.states.len()).all(|j| self.is_own_factor(j))
    }

    /// For each state, whether `--log-states` would integrate its logarithm. The state must be a factor of its own
    /// equation, and the file must not give it a negative number as its initial value.
    pub(crate) fn loggable(&self) -> Vec<bool> {
        let starts_negative = |j: usize| self.states[j].expr.fixed_value().is_some_and(|value| value < 0.0);
        (0..self.states.len()).map(|j| !starts_negative(j) && self.is_own_factor(j)).collect()
    }

    /// If the state x is logged, the derivative of its logarithm: x'/x, in terms of the user's densities.
    pub(super) fn rate_of_logarithm(&self, state: usize) -> Option<Expr> {
        if self.logged[state] { self.equations[state].without_factor(state) } else { None }
    }

    /// The `Peak` for the state `name`, whose event is yet to be added after the model's own.
    fn new_peak(&self, name: &str) -> Result<Peak> {
        let Symbol::State(state) = self.symbol(name)? else { refuse!("`{name}` is a parameter. Name a state") };
        if self.events.iter().any(|event| event.name == PEAK) {
            refuse!("the model has an event `{PEAK}` of its own. Rename that");
        }
        Ok(Peak { event: self.events.len(), state })
    }

    /// The event that fires when a state starts to fall, faster than the errors of the steps could explain.
    fn event_at_peaks(&self, state: usize) -> Event {
        let slope = self.rate_of_logarithm(state).unwrap_or_else(|| self.equations[state].clone());
        let noise = Expr::number(self.options.noise) * slope.size_of_terms();
        let fall = Expr::number(-self.options.direction()) * slope;
        let marked = Some(Fall { state, band: Expr::number(2.0) * noise.clone() });
        let is_falling = Inequality { waits_for_transient: true, fall: marked, ..Inequality::positive(fall - noise) };
        Event { name: PEAK.to_owned(), record: true, ..Event::unnamed(When::Condition(is_falling)) }
    }

    /// Whether the system of this bound model has any event. That counts the events of the model file, the hidden ones, and
    /// those that `--peaks`, `--extinction`, `--transient` and `--until-steady` add. A transient of 0 counts too.
    pub(crate) fn has_events(&self) -> bool {
        let asked = &self.options.asked;
        !self.events.is_empty()
            || self.hidden_events > 0
            || asked.extinction.is_some()
            || asked.transient.is_some()
            || asked.until_steady.is_some()
    }
}
