//! Writes a Lotka-Volterra community as the text of a model file.

use super::community::{Community, Perturbation};
use crate::{
    base::{limits, text::Unique},
    model::parse::continues_name,
};

/// The density at which every species starts, since the tables give none. Any positive number would do, and users set
/// their own. `docs/tables.md` states this one.
pub const INITIAL_DENSITY: f64 = 0.1;

/// Names are cut to this many characters. The ten to spare are for a letter in front, and for the underscores that make
/// a name unique.
const KEPT_NAME_CHARS: usize = limits::NAME_CHARS - 10;

/// Names a community's states and parameters, and writes its model file.
pub struct ModelWriter<'a> {
    community: &'a Community,
    /// The name of each species' state.
    states: Vec<String>,
    names: Unique,
    /// The lines of `[parameters]` so far.
    parameters: Vec<String>,
    /// The `[[events]]` tables so far.
    events: Vec<String>,
}

impl<'a> ModelWriter<'a> {
    /// A species without a name is called after its position: `u1`, `u2` and so on.
    pub fn new(community: &'a Community) -> Self {
        let mut names = Unique::after(&[]);
        let mut states = Vec::new();
        for (species, number) in community.species.iter().zip(1..) {
            let state = if species.is_empty() { format!("u{number}") } else { identifier(species) };
            states.push(names.name(state));
        }
        Self { community, states, names, parameters: Vec::new(), events: Vec::new() }
    }

    pub fn states(&self) -> &[String] {
        &self.states
    }

    /// The text of the file, which starts with the `comments`.
    pub fn write(mut self, comments: &[String]) -> String {
        let switch = self.community.perturbation.as_ref().map(|perturbation| self.add_switch(perturbation));
        let mut equations = Vec::new();
        for species in 0..self.states.len() {
            let equation = self.equation(species, switch.as_deref());
            equations.push(format!("{} = \"{equation}\"", toml_key(&self.states[species])));
        }

        let mut lines: Vec<String> = comments.iter().map(|comment| format!("# {comment}")).collect();
        lines.push("\npositive = true".to_owned());
        lines.push("\n[state]".to_owned());
        lines.extend(self.states.iter().map(|state| format!("{} = {INITIAL_DENSITY}", toml_key(state))));
        lines.push("\n[parameters]".to_owned());
        lines.extend(self.parameters);
        lines.push("\n[equations]".to_owned());
        lines.extend(equations);
        lines.extend(self.events);
        lines.join("\n") + "\n"
    }

    /// Adds a parameter, and returns the name that it got.
    fn add_parameter(&mut self, wanted_name: &str, value: f64) -> String {
        let name = self.names.name(identifier(wanted_name));
        self.parameters.push(format!("{} = {value:?}", toml_key(&name)));
        name
    }

    /// Adds a parameter that two events set to 1 during the perturbation and to 0 after it, and returns its name.
    fn add_switch(&mut self, perturbation: &Perturbation) -> String {
        let switch = self.names.name("perturbed".to_owned());
        self.parameters.push(format!("{switch} = 0"));
        self.add_event("from", perturbation.from, &format!("{switch} = 1"));
        self.add_event("until", perturbation.until, &format!("{switch} = 0"));
        switch
    }

    /// Adds an event that makes an assignment. Its time becomes a parameter, so that a sweep can vary it.
    fn add_event(&mut self, suffix: &str, time: f64, assignment: &str) {
        let time = self.add_parameter(&format!("t_{suffix}"), time);
        self.events
            .push(format!("\n[[events]]\nname = \"perturbed_{suffix}\"\nat = \"{time}\"\nset = {{ {assignment} }}"));
    }

    /// Adds the parameters of one species, and returns the right-hand side of its equation. `switch` is the name that
    /// [`ModelWriter::add_switch`] gave, if there is a perturbation.
    fn equation(&mut self, species: usize, switch: Option<&str>) -> String {
        let community = self.community;
        let state = self.states[species].clone();

        let rate = self.add_parameter(&format!("r_{state}"), community.growth_rates.values[species]);
        let mut capacity = None;
        if let Some(capacities) = &community.capacities {
            capacity = Some(self.add_parameter(&format!("K_{state}"), capacities.values[species]));
        }
        let mut perturbation_term = String::new();
        if let Some(perturbation) = &community.perturbation
            && let Some(switch) = switch
        {
            let effect = self.add_parameter(&format!("s_{state}"), perturbation.effects.values[species]);
            perturbation_term = format!(" + {effect}*{switch}*{state}");
        }
        let interactions = self.interaction_sum(species);

        match capacity {
            Some(capacity) => format!("{rate}*{state}*(1 - ({interactions})/{capacity}){perturbation_term}"),
            None => format!("{state}*({rate} + {interactions}){perturbation_term}"),
        }
    }

    /// Adds the parameters a_ij for the species i = `target`, and returns the sum of a_ij u_j.
    fn interaction_sum(&mut self, target: usize) -> String {
        let mut terms = Vec::new();
        for (source, &value) in self.community.interactions[target].iter().enumerate() {
            let wanted_name = format!("a_{}_{}", self.states[target], self.states[source]);
            let coefficient = self.add_parameter(&wanted_name, value);
            terms.push(format!("{coefficient}*{}", self.states[source]));
        }
        terms.join(" + ")
    }
}

/// The nearest thing to `wanted` that a model file takes as a name: `E. coli` becomes `E_coli`, and `101` becomes `u101`.
fn identifier(wanted: &str) -> String {
    let words: Vec<&str> = wanted.split(|c| !continues_name(c)).filter(|word| !word.is_empty()).collect();
    let mut name: String = words.join("_").chars().take(KEPT_NAME_CHARS).collect();
    if !name.starts_with(|c: char| c.is_alphabetic() || c == '_') {
        name.insert(0, 'u');
    }
    name
}

/// TOML takes a key with letters beyond ASCII only in quotation marks.
fn toml_key(name: &str) -> String {
    if name.is_ascii() { name.to_owned() } else { format!("\"{name}\"") }
}
