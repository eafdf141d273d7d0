//! From the text of a model file to the system of ODEs that back ends integrate.
//!
//! 1. `file` reads the text into a [`Model`], whose formulas are the trees of `expr`.
//! 2. `Model::with`, in `options.rs`, adds the settings of a run that change the model.
//! 3. `System::new`, in `bind.rs`, binds the model to an ensemble. On the way, `transform.rs` turns time, tangents, forcings,
//!    switches and the parameters that events set into states, `singular` gives terms their limits, and `lower.rs` multiplies out
//!    quadratic equations, unless `cancellation.rs` objects.
//! 4. `gates.rs` and `loops.rs` find in the bound equations what step control must know of them.

mod bind;
mod cancellation;
pub(crate) mod columns;
mod coordinates;
mod derivative;
mod elimination;
mod events;
pub(crate) mod expr;
mod extinction;
mod fault;
mod field;
mod file;
pub(crate) mod forcing;
mod gates;
mod loops;
mod lower;
mod options;
pub(crate) mod parse;
mod saltation;
mod scaled;
mod singular;
mod start;
mod substitute;
mod switches;
mod system;
mod tangent;
#[cfg(test)]
mod tests;
mod timetable;
mod transform;
mod validate;
mod waves;

pub(crate) use coordinates::{Awaited, Coordinate, CoordinateKind};
pub(crate) use events::{Consequence, Inequality, Updates};
pub(crate) use field::{Field, Operations, nonlinear_operations};
pub(crate) use gates::{Gate, GateKind};
pub(crate) use lower::Monomial;
pub(crate) use options::{Options, Transforms};
pub(crate) use system::{BoundEvent, Jump, Quantity, System, Trigger};
pub(crate) use timetable::Timetable;

use crate::base::{
    error::{Result, refuse},
    flags::MODELS_COMMAND,
    limits, text,
};
use expr::{Expr, Symbol};
use indexmap::IndexMap;
use std::{path::Path, sync::Arc};

/// Pairs each name with the text of `models/<name>.toml`.
macro_rules! embedded {
    ($($name:literal),*) => { [$(($name, include_str!(concat!("../../models/", $name, ".toml")))),*] };
}

/// The name and the text of each built-in model.
const BUILT_IN: [(&str, &str); 14] = embedded!(
    "lv-bihamiltonian",
    "lv-reversible",
    "predator-prey",
    "chua",
    "euler-top",
    "henon-heiles",
    "lorenz",
    "pendulum",
    "robertson",
    "rosenzweig-macarthur",
    "rossler",
    "seasonal-sir",
    "sir",
    "volterra-lattice"
);

/// A name with its formula: a state with its initial value, a parameter, an invariant or an output.
#[derive(Debug, Clone)]
pub(crate) struct Definition {
    pub name: String,
    pub expr: Expr,
}

/// A system of ODEs, with its invariants and its events.
///
/// `docs/models.md` describes the file format.
#[derive(Debug, Clone)]
pub struct Model {
    name: String,
    pub(crate) description: String,
    /// The built-in name or the path that the model was opened by.
    pub(crate) origin: String,
    /// The text of the file.
    pub(crate) source: String,
    /// Notes for the user, on what had to be assumed in reading the files.
    pub(crate) notes: Vec<String>,
    /// Whether the states are densities, which cannot be negative.
    pub(crate) positive: bool,
    /// The states, each with its initial value.
    pub(crate) states: Vec<Definition>,
    /// Clones share the parts that are large in a large model.
    pub(crate) parameters: Arc<[Definition]>,
    /// The numbers of the parameters, in an order in which each follows those that it is derived from.
    parameter_order: Vec<usize>,
    /// The derivative of each state.
    equations: Arc<[Expr]>,
    pub(crate) invariants: Vec<Definition>,
    pub(crate) outputs: Vec<Definition>,
    pub(crate) forcings: Vec<forcing::Forcing>,
    /// The digest of the numbers that forcings have read from files, if any has.
    pub(crate) forcing_digest: Option<String>,
    /// The name of each state and each parameter, with its symbol.
    pub(crate) symbols: Arc<IndexMap<String, Symbol>>,
    /// The file's default for `--t-end`.
    pub(crate) t_end: Option<f64>,
    /// The file's default for `--dt`.
    pub(crate) dt: Option<f64>,
    /// The file's events, and then the event of `--peaks`.
    pub(crate) events: Vec<events::Event>,
    /// The options that `Model::with` was given.
    pub(crate) options: Options,
    /// The event that `--peaks` adds, if that is asked for.
    pub(crate) peak: Option<options::Peak>,
    /// For each state, whether `--log-states` replaces it by its logarithm.
    pub(crate) logged: Vec<bool>,
    /// The number of states that binding has added after the user's own. It is 0 for a model that is not bound.
    pub(crate) hidden: usize,
    /// The number of events that binding has added for forcings and switches. It is 0 for a model that is not bound.
    pub(crate) hidden_events: usize,
    /// The number of the bound system's coordinates. It is 0 for a model that is not bound.
    pub(crate) coordinates: usize,
}

impl Model {
    /// `Model::open`, without reading the files of forcings. `table/forcing.rs` does that, and has the public functions.
    pub(crate) fn open_alone(path: &Path) -> Result<Self> {
        let origin = path.display().to_string();
        if let Some((name, source)) = BUILT_IN.iter().find(|(name, _)| *name == origin) {
            return Self::read(source, name, name);
        }
        if path.extension().is_none() {
            validate_bare_name(path, &origin)?;
        }
        let bytes = text::read_file(path, limits::MODEL_BYTES)?;
        let decoded = text::decode(bytes, None, text::SAVE_AS_UTF8).map_err(|error| error.at(&origin))?;
        let default_name = path.file_stem().unwrap_or_default().to_string_lossy();
        let mut model = Self::read(&decoded.text, &origin, &default_name)?;
        if decoded.assumed {
            model.notes.push(format!("{origin}: {}", text::ASSUMED_ENCODING));
        }
        Ok(model)
    }

    /// `Model::parse`, without reading the files of forcings.
    pub(crate) fn parse_alone(source: &str) -> Result<Self> {
        // The text takes the same path as a file's bytes, and so meets the same limit and the same checks.
        let bytes = text::read_all(source.as_bytes(), Path::new("the model"), limits::MODEL_BYTES)?;
        let decoded = text::decode(bytes, Some("utf-8"), text::SAVE_AS_UTF8)?;
        Self::read(&decoded.text, "model.toml", "model")
    }

    /// Reads the text of the file `origin`. The model is called `default_name` unless the text names it.
    fn read(source: &str, origin: &str, default_name: &str) -> Result<Self> {
        // The text is first read as it stands, so that a valid file keeps its names letter for letter. Only if that
        // fails are pasted dashes, quotes and spaces replaced by typed ones.
        let model = file::read(source, default_name).or_else(|_| {
            let plain = text::typed_plainly(source);
            file::read(&plain, default_name).map_err(|fault| fault.to_error(origin, &plain))
        })?;
        Ok(Self { origin: origin.to_owned(), source: source.to_owned(), ..model })
    }

    /// The names of the built-in models.
    pub fn built_in() -> impl Iterator<Item = &'static str> {
        BUILT_IN.iter().map(|(name, _)| *name)
    }

    /// The name that the file gives the model, or else the file's name without its extension.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The text of the model's file, which [`Model::parse`] reads.
    pub fn source(&self) -> &str {
        &self.source
    }

    /// The states' names, in the order of every list of states.
    pub fn states(&self) -> impl Iterator<Item = &str> {
        self.states.iter().map(|state| state.name.as_str())
    }

    /// The parameters' names.
    pub fn parameters(&self) -> impl Iterator<Item = &str> {
        self.parameters.iter().map(|parameter| parameter.name.as_str())
    }

    /// The invariants' names, in the order of every list of invariants.
    pub fn invariants(&self) -> impl Iterator<Item = &str> {
        self.invariants.iter().map(|invariant| invariant.name.as_str())
    }

    /// The outputs' names.
    pub fn outputs(&self) -> impl Iterator<Item = &str> {
        self.outputs.iter().map(|output| output.name.as_str())
    }

    /// The state or parameter with this name. Accents match whether they are typed as one character or as two.
    pub(crate) fn symbol(&self, name: &str) -> Result<Symbol> {
        if let Some(&symbol) = self.symbols.get(name).or_else(|| self.symbols.get(&text::composed(name))) {
            return Ok(symbol);
        }
        let nearest = text::suggestion(name, self.symbols.keys().map(String::as_str));
        refuse!("`{}` is no state or parameter of {}. {nearest}", text::excerpt(name), text::excerpt(&self.name))
    }

    pub(crate) fn name_of(&self, symbol: Symbol) -> &str {
        &self.definition(symbol).name
    }

    fn definition(&self, symbol: Symbol) -> &Definition {
        match symbol {
            Symbol::State(j) => &self.states[j],
            Symbol::Parameter(k) => &self.parameters[k],
        }
    }
}

/// Refuses a name that has no extension and is no file. The user has probably left out `.toml`, or mistyped the name of
/// a built-in model. `origin` is the path as text.
fn validate_bare_name(path: &Path, origin: &str) -> Result<()> {
    if !path.is_file() && path.with_extension("toml").is_file() {
        refuse!("`{origin}` is no built-in model and no file. Give {origin}.toml");
    }
    if !path.exists() {
        let hint = match text::nearest(origin, Model::built_in()) {
            Some(name) => format!("The nearest name is `{name}`. "),
            None => String::new(),
        };
        refuse!("`{origin}` is no built-in model and no file. {hint}{MODELS_COMMAND} lists the built-in ones");
    }
    Ok(())
}
