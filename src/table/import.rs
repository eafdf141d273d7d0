//! A Lotka-Volterra table as a model file.

use super::{
    community::{Community, Options},
    sheet::Sheet,
};
use crate::{
    base::{
        error::{Result, refuse},
        limits,
        notes::Notes,
        text::{self, Unique},
    },
    model::{Model, parse::continues_name},
};

/// The nearest thing to `wanted` that a model file takes as a name.
fn identifier(wanted: &str) -> String {
    let mut name: String = wanted
        .split(|c| !continues_name(c))
        .filter(|word| !word.is_empty())
        .collect::<Vec<_>>()
        .join("_")
        .chars()
        .take(190)
        .collect();
    if !name.starts_with(|c: char| c.is_alphabetic() || c == '_') {
        name.insert(0, 'u');
    }
    name
}

/// How the table was read, in sentences. `names` are those of the model's states.
fn reading(community: &Community, names: &[String], sheet: &Sheet, options: &Options) -> Vec<String> {
    let Community { species, rates, capacities, .. } = community;
    let (equation, meaning) = match capacities {
        Some((_, place)) => (
            "u_i' = r_i u_i (1 - sum_j a_ij u_j / K_i)",
            format!(
                "r_X is the growth rate of X, K_X its carrying capacity from {place}, and a_X_Y the competition that it meets from Y."
            ),
        ),
        None => (
            "u_i' = u_i (r_i + sum_j a_ij u_j)",
            "r_X is the growth rate of X, and a_X_Y the effect of Y on X.".to_owned(),
        ),
    };
    let mut lines = vec![
        format!(
            "Read {} species from {}, with the growth rates from {}.",
            names.len(),
            text::excerpt(&sheet.name),
            rates.1
        ),
        format!("The equation is {equation}, and every density starts at 0.1."),
        meaning,
    ];
    if let Some(((_, place), (_, (from, until)))) = community.perturbation.as_ref().zip(options.perturbation) {
        let [from, until] = [from, until].map(text::number);
        lines.push(format!("From t = {from} to {until}, s_X from {place} is added to the rate at which X grows."));
    }
    let mut pairs = (0..names.len()).flat_map(|i| (0..names.len()).map(move |j| (i, j)));
    let entry = |(i, j): (usize, usize)| community.interactions[i][j];
    lines.extend(pairs.find(|&(i, j)| entry((i, j)) != entry((j, i))).map(|(i, j)| {
        let (value, flag) = (text::number(entry((i, j))), if options.transpose { "leave out" } else { "give" });
        format!(
            "The effect of {1} on {0} is {value}. If that is the effect of {0} on {1}, {flag} --transpose.",
            names[i], names[j]
        )
    }));
    let renamed = species.iter().zip(names).filter(|(old, new)| old != new && !old.is_empty());
    let renamed: Vec<String> = renamed.map(|(old, new)| format!("{} is {new}", old.trim_start_matches('#'))).collect();
    lines
        .extend((!renamed.is_empty()).then(|| format!("Names were made fit for equations: {}.", text::list(&renamed))));
    lines
}

/// The text of the model file. How the table was read goes to `notes` and into its first lines.
pub fn import(sheet: &Sheet, options: &Options, notes: &Notes) -> Result<String> {
    if options.perturbation.is_some_and(|(_, (from, until))| !(from < until && (until - from).is_finite())) {
        refuse!("--from and --until must be finite times, and --from the earlier one");
    }
    let (community, mut namer) = (Community::read(sheet, options, notes)?, Unique::after(&[]));
    let name = |(name, number): (&String, usize)| {
        namer.name(identifier(&if name.is_empty() { number.to_string() } else { name.clone() }))
    };
    let species: Vec<String> = community.species.iter().zip(1..).map(name).collect();
    let reading = reading(&community, &species, sheet, options);
    reading.iter().for_each(|line| notes.inform(line));

    let file = model_file(&community, &species, &reading, options.perturbation.map(|(_, times)| times), namer);
    Model::parse(&file)
        .map_err(|error| error.at("the imported model would not open; shorter species names may help"))?;
    Ok(file)
}

/// `namer` has given the `species` their names. `perturbed` are the times of the community's perturbation.
fn model_file(
    community: &Community,
    species: &[String],
    comments: &[String],
    perturbed: Option<(f64, f64)>,
    mut namer: Unique,
) -> String {
    let key = |name: &str| if name.is_ascii() { name.to_owned() } else { format!("\"{name}\"") };
    let mut file: Vec<String> = comments.iter().map(|line| format!("# {line}")).collect();
    file.push("\npositive = true\n\n[state]".to_owned());
    file.extend(species.iter().map(|name| format!("{} = 0.1", key(name))));
    file.push("\n[parameters]".to_owned());
    let mut equations = vec!["\n[equations]".to_owned()];
    let (mut switch, mut events) = (String::new(), Vec::new());
    if let Some((from, until)) = perturbed {
        switch = namer.name("perturbed".to_owned());
        file.push(format!("{switch} = 0"));
        for (name, time, value) in [("from", from, 1), ("until", until, 0)] {
            let parameter = namer.name(format!("t_{name}"));
            file.push(format!("{parameter} = {time:?}"));
            events.push(format!(
                "\n[[events]]\nname = \"perturbed_{name}\"\nat = \"{parameter}\"\nset = {{ {switch} = {value} }}"
            ));
        }
    }
    for (i, name) in species.iter().enumerate() {
        let mut parameter = |wanted: String, value: f64| {
            let name = namer.name(identifier(&wanted));
            file.push(format!("{} = {value:?}", key(&name)));
            name
        };
        let rate = parameter(format!("r_{name}"), community.rates.0[i]);
        let capacity = community.capacities.as_ref().map(|(values, _)| parameter(format!("K_{name}"), values[i]));
        let effect = community.perturbation.as_ref().map(|(values, _)| parameter(format!("s_{name}"), values[i]));
        let effect = effect.map(|effect| format!(" + {effect}*{switch}*{name}")).unwrap_or_default();
        let term =
            |(other, &value): (&String, &f64)| format!("{}*{other}", parameter(format!("a_{name}_{other}"), value));
        let sum = species.iter().zip(&community.interactions[i]).map(term).collect::<Vec<_>>().join(" + ");
        let equation = match capacity {
            Some(capacity) => format!("{rate}*{name}*(1 - ({sum})/{capacity})"),
            None => format!("{name}*({rate} + {sum})"),
        };
        equations.push(format!("{} = \"{equation}{effect}\"", key(name)));
    }
    [file, equations, events].concat().join("\n") + "\n"
}

impl Model {
    /// The system x_i' = x_i (r_i + sum_j a_ij x_j), with `interactions` as the rows of a, end to end.
    ///
    /// The states are `x1`, `x2` and so on, and start at 0.1. The parameters are `r_x1`, and `a_x1_x2` for the effect of `x2` on `x1`.
    ///
    /// # Errors
    /// If the sizes do not match, a number is not finite, or there are too many species.
    pub fn lotka_volterra(growth: &[f64], interactions: &[f64]) -> Result<Self> {
        let n = growth.len();
        if !(1..=limits::STATES).contains(&n) {
            refuse!("there are {n} growth rates. Give from 1 to {}", limits::STATES);
        }
        if interactions.len() != n * n {
            refuse!("there are {} interactions for {n} species. Give {n} rows of {n}", interactions.len());
        }
        if let Some(value) = growth.iter().chain(interactions).find(|value| !value.is_finite()) {
            refuse!("a growth rate or an interaction is {value}. Give finite numbers");
        }
        let community = Community {
            species: (1..=n).map(|number| format!("x{number}")).collect(),
            rates: (growth.to_vec(), String::new()),
            interactions: interactions.chunks(n).map(<[f64]>::to_vec).collect(),
            capacities: None,
            perturbation: None,
        };
        let file = model_file(&community, &community.species, &[], None, Unique::after(&[]));
        Self::parse(&format!("name = \"lotka-volterra\"{file}"))
    }
}
