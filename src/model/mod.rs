//! Text to a field, its invariants and its events.

mod bind;
mod build;
pub(crate) mod columns;
mod diagnostic;
mod elimination;
mod entry;
mod events;
pub(crate) mod expr;
mod field;
mod file;
mod hints;
mod lower;
mod options;
pub(crate) mod parse;
mod system;
mod tangent;
#[cfg(test)]
mod tests;
mod transform;

pub(crate) use events::Condition;
pub(crate) use field::{Field, nonlinear_operations};
pub(crate) use lower::Monomial;
#[allow(unused_imports)]
pub(crate) use options::PEAK;
pub(crate) use options::{Options, Transforms};
pub(crate) use system::{BoundEvent, Quantity, System, Trigger};

use crate::base::{
    error::{Error, Result},
    limits, text,
};
use expr::{Expr, Symbol};
use indexmap::IndexMap;
use std::path::Path;

macro_rules! embedded {
    ($($name:literal),*) => { [$(($name, include_str!(concat!("../../models/", $name, ".toml")))),*] };
}

const BUILT_IN: [(&str, &str); 13] = embedded!(
    "lv-bihamiltonian",
    "lv-reversible",
    "predator-prey",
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
    /// The built-in name or the path that it was opened by.
    pub(crate) origin: String,
    pub(crate) source: String,
    /// What had to be assumed in reading the file.
    pub(crate) note: Option<String>,
    pub(crate) positive: bool,
    pub(crate) states: Vec<Definition>,
    pub(crate) parameters: Vec<Definition>,
    parameter_order: Vec<usize>,
    equations: Vec<Expr>,
    pub(crate) invariants: Vec<Definition>,
    pub(crate) symbols: IndexMap<String, Symbol>,
    pub(crate) t_end: Option<f64>,
    pub(crate) dt: Option<f64>,
    pub(crate) events: Vec<events::Event>,
    pub(crate) options: Options,
    /// The event that `--peaks` adds, if that is asked for.
    pub(crate) peak: Option<options::Peak>,
    /// For each state, whether those options make it a logarithm.
    pub(crate) logged: Vec<bool>,
    /// Once it is bound, the states that follow the user's own.
    pub(crate) hidden: usize,
}

impl Model {
    /// The built-in model of this name, or else the model file at this path.
    ///
    /// # Errors
    /// If there is neither, or the file has a fault; the message points at it.
    pub fn open(name_or_path: impl AsRef<Path>) -> Result<Self> {
        let path = name_or_path.as_ref();
        let origin = path.display().to_string();
        if let Some((name, source)) = BUILT_IN.iter().find(|(name, _)| *name == origin) {
            return Self::read(source, name, name);
        }
        if !path.is_file() && path.extension().is_none() && path.with_extension("toml").is_file() {
            return Err(Error::input(format!("`{origin}` is no built-in model and no file. Give {origin}.toml")));
        }
        if !path.exists() && path.extension().is_none() {
            let nearest =
                text::nearest(&origin, Self::built_in()).map(|name| format!("The nearest name is `{name}`. "));
            return Err(Error::input(format!(
                "`{origin}` is no built-in model and no file. {}`driftgrid models` lists the built-in ones",
                nearest.unwrap_or_default()
            )));
        }
        let decoded = text::decode(text::read_file(path, limits::MODEL_BYTES)?, None, text::SAVE_AS_UTF8)
            .map_err(|error| error.at(&origin))?;
        let model = Self::read(&decoded.text, &origin, &path.file_stem().unwrap_or_default().to_string_lossy())?;
        Ok(Self { note: decoded.assumed.then(|| format!("{origin}: {}", text::ASSUMED_ENCODING)), ..model })
    }

    /// Reads the text of a model file.
    ///
    /// # Errors
    /// If the text has a fault; the message points at it.
    pub fn parse(source: &str) -> Result<Self> {
        let bytes = text::read_all(source.as_bytes(), Path::new("the model"), limits::MODEL_BYTES)?;
        Self::read(&text::decode(bytes, Some("utf-8"), text::SAVE_AS_UTF8)?.text, "model.toml", "model")
    }

    fn read(source: &str, origin: &str, default_name: &str) -> Result<Self> {
        // Text that reads as it stands keeps its names letter for letter.
        let model = file::read(source, default_name).or_else(|_| {
            let plain = text::typed_plainly(source);
            file::read(&plain, default_name).map_err(|fault| diagnostic::locate(origin, &plain, &fault))
        })?;
        Ok(Self { origin: origin.to_owned(), source: source.to_owned(), ..model })
    }

    /// The names of the built-in models.
    pub fn built_in() -> impl Iterator<Item = &'static str> {
        BUILT_IN.iter().map(|(name, _)| *name)
    }

    /// The name that the file gives, or else the file's own.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The text of its file, which [`Model::parse`] reads.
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

    pub(crate) fn symbol(&self, name: &str) -> Result<Symbol> {
        self.symbols.get(name).or_else(|| self.symbols.get(&text::composed(name))).copied().ok_or_else(|| {
            let nearest = text::suggestion(name, self.symbols.keys().map(String::as_str));
            Error::input(format!(
                "`{}` is no state or parameter of {}. {nearest}",
                text::excerpt(name),
                text::excerpt(&self.name)
            ))
        })
    }

    pub(crate) fn name_of(&self, symbol: Symbol) -> &str {
        match symbol {
            Symbol::State(index) => &self.states[index].name,
            Symbol::Parameter(index) => &self.parameters[index].name,
        }
    }
}
