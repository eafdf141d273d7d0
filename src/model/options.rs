//! The settings of a run that change its model, and whether they suit it.

use super::{
    Model,
    events::{Condition, Event, When},
    expr::{Expr, Symbol, TIME},
};
use crate::base::{
    error::{Result, refuse},
    limits, text,
};
use serde::{Deserialize, Serialize};

/// The event of `--peaks`.
pub const PEAK: &str = "peak";

/// The event that `--peaks` adds, which fires at each local maximum of one state.
#[derive(Debug, Clone, Copy)]
pub struct Peak {
    /// The event's number, in both `Model::events` and `System::events`.
    #[allow(dead_code)]
    pub event: usize,
    /// The state whose maxima the event records.
    pub state: usize,
}

/// What the user asks for, under the names of the flags. Setups store it.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Transforms {
    pub log_states: bool,
    pub extinction: Option<f64>,
    pub transient: Option<f64>,
    pub until_steady: Option<f64>,
    pub peaks: Option<String>,
    pub sensitivity: Vec<String>,
}

impl Transforms {
    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }
}

#[derive(Debug, Clone, Default)]
pub struct Options {
    pub t_start: f64,
    pub t_end: f64,
    pub asked: Transforms,
    /// How many Lyapunov exponents are wanted.
    pub exponents: usize,
    /// The relative size of what the steps' errors alone can do to a member at rest.
    pub noise: f64,
}

impl Options {
    pub fn duration(&self) -> f64 {
        (self.t_end - self.t_start).abs()
    }

    /// A time after the start that no member reaches.
    pub fn never(&self) -> f64 {
        2.0 * self.duration() + 1.0
    }

    /// The tangent vectors whose growth is followed. `--until-steady` needs one to tell rest from a saddle.
    pub fn vectors(&self) -> usize {
        self.exponents.max(self.asked.until_steady.is_some().into())
    }

    /// Those, and then one for each sensitivity.
    pub fn tangents(&self) -> usize {
        self.vectors() + self.asked.sensitivity.len()
    }

    /// Whether results are read from the tangents, which must then be right across events too.
    pub fn shows_tangents(&self) -> bool {
        self.exponents > 0 || !self.asked.sensitivity.is_empty()
    }

    fn validate_numbers(&self) -> Result<()> {
        let Transforms { extinction, transient, until_steady, .. } = self.asked;
        for (flag, value) in [("--extinction", extinction), ("--until-steady", until_steady)] {
            if let Some(value) = value.filter(|value| !(1e-300..limits::MAGNITUDE).contains(value)) {
                refuse!("{flag} is {}, and must be from 1e-300 to under {:e}", text::number(value), limits::MAGNITUDE);
            }
        }
        if let Some(time) = transient.filter(|&time| time != 0.0 && !(0.0..self.duration()).contains(&time)) {
            let [time, duration] = [time, self.duration()].map(text::number);
            refuse!(
                "--transient is {time}, and must be from 0 to under the span's length of {duration}. Lower it, or raise --t-end"
            );
        }
        Ok(())
    }
}

impl Model {
    /// For each state, whether it is a density that is a factor of its own equation.
    pub(crate) fn loggable(&self) -> Vec<bool> {
        let is_negative = |j: usize| self.states[j].expr.evaluate(&|_| f64::NAN) < 0.0;
        (0..self.states.len()).map(|j| !is_negative(j) && self.equations[j].without_factor(j).is_some()).collect()
    }

    pub(crate) fn with(&self, options: Options) -> Result<Self> {
        options.validate_numbers()?;
        let asked = &options.asked;
        if asked.extinction.is_some() && !self.positive {
            refuse!(
                "--extinction is for densities. If the states are such, put `positive = true` at the top of the model file"
            );
        }
        let logged = if asked.log_states { self.loggable() } else { vec![false; self.states.len()] };
        if asked.log_states && !logged.contains(&true) {
            refuse!(
                "--log-states is for a density that is a factor of its own equation, as in x*(1 - y), and the model has none. Leave it out"
            );
        }
        if asked.until_steady.is_some() && self.equations.iter().any(|expr| expr.mentions(|symbol| symbol == TIME)) {
            refuse!(
                "--until-steady cannot tell that a member will stay at rest, since the equations depend on t. Leave it out"
            );
        }
        let mut model = Self { logged, ..self.clone() };
        if let Some(name) = &asked.peaks {
            let peak = model.new_peak(name).map_err(|error| error.at("--peaks"))?;
            model.events.push(model.event_at_peaks(peak.state, &options));
            model.peak = Some(peak);
        }
        model.options = options;
        model.validate_tangents().map(|()| model)
    }

    fn new_peak(&self, name: &str) -> Result<Peak> {
        let Symbol::State(state) = self.symbol(name)? else { refuse!("`{name}` is a parameter. Name a state") };
        if self.events.iter().any(|event| event.name == PEAK) {
            refuse!("the model has an event `{PEAK}` of its own. Rename that");
        }
        Ok(Peak { event: self.events.len(), state })
    }

    /// The event at which a state's slope turns negative, by more than noise.
    fn event_at_peaks(&self, state: usize, options: &Options) -> Event {
        let equation = &self.equations[state];
        let slope = equation.without_factor(state).filter(|_| self.logged[state]).unwrap_or_else(|| equation.clone());
        let band = Expr::number(options.noise) * slope.size_of_terms();
        let margin = Expr::number(-(1f64.copysign(options.t_end - options.t_start))) * slope - band;
        let condition = Condition { margin, inclusive: false, fires_at_start: false, waits_for_transient: true };
        Event { name: PEAK.to_owned(), when: When::Condition(condition), set: Vec::new(), stop: false, record: true }
    }

    pub(crate) fn has_events(&self) -> bool {
        let Transforms { extinction, transient, until_steady, .. } = self.options.asked;
        !self.events.is_empty() || [extinction, transient, until_steady].iter().any(Option::is_some)
    }
}
