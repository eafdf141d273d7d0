//! A model file's TOML to a checked [`Model`].

use super::{
    Definition, Model, Options,
    entry::{Entry, entries},
    events,
    expr::{Expr, Fault, Kind, Symbol},
    hints,
    lower::Lowering,
    parse::is_name,
};
use crate::{
    base::{limits, text},
    tape::Tape,
};
use indexmap::IndexMap;
use std::cell::Cell;
use toml::de::{DeTable, DeValue};

/// The keys that stand before the first table.
const SETTINGS: [&str; 3] = ["name", "description", "positive"];
const TABLES: [&str; 7] = ["state", "parameters", "definitions", "equations", "invariants", "events", "run"];
pub const DEFINED: usize = limits::PARAMETERS;
const RUN_KEYS: [&str; 2] = ["t_end", "dt"];

pub struct Reader<'a> {
    pub source: &'a str,
    top: Vec<Entry<'a>>,
    /// While the file is read, a definition is a parameter from `DEFINED` on.
    pub symbols: IndexMap<String, Symbol>,
    definitions: Vec<Expr>,
    /// The terms that definitions have added so far.
    inserted: Cell<usize>,
}

pub fn read(source: &str, default_name: &str) -> Result<Model, Fault> {
    let document = DeTable::parse(source).map_err(|error| {
        let span = error.span().unwrap_or(0..0);
        Fault::new(span.clone(), error.message(), hints::for_toml(source, span.start, error.message()))
    })?;
    let reader = || Reader {
        source,
        top: entries(document.get_ref()),
        symbols: IndexMap::new(),
        definitions: Vec::new(),
        inserted: Cell::new(0),
    };
    read_tables(reader(), default_name).map_err(|fault| reader().misplaced_setting(&fault).unwrap_or(fault))
}

fn read_tables(mut reader: Reader, default_name: &str) -> Result<Model, Fault> {
    if let Some(stray) =
        reader.top.iter().find(|entry| !TABLES.contains(&entry.name) && !SETTINGS.contains(&entry.name))
    {
        let mut fault = stray.unknown("key or table of a model file", TABLES.into_iter().chain(SETTINGS));
        match text::nearest(stray.name, TABLES) {
            Some("events") => fault.remedy = "The nearest name is `[[events]]`".to_owned(),
            Some(table) => fault.remedy = format!("The nearest name is `[{table}]`"),
            None if RUN_KEYS.contains(&stray.name) => fault.remedy = "Put this line under [run]".to_owned(),
            None => {}
        }
        return Err(fault);
    }
    let states = reader.names("state", limits::STATES)?;
    let parameters = reader.names("parameters", limits::PARAMETERS)?;
    let invariants = reader.names("invariants", limits::INVARIANTS)?;
    if states.is_empty() {
        return Err(Fault::new(
            0..0,
            "the model has no states",
            "Add a [state] table with each state's initial value, such as x = 1.0",
        ));
    }
    reader.declare(&states, Symbol::State)?;
    reader.declare(&parameters, Symbol::Parameter)?;
    reader.read_definitions()?;
    if let Some(entry) = invariants.iter().find(|entry| reader.symbols.contains_key(entry.name)) {
        return Err(name_taken(entry));
    }
    let definitions = reader.constants(&parameters)?;
    let positive = reader
        .get("positive")
        .map(|entry| entry.value.get_ref().as_bool().ok_or_else(|| entry.wrong_type("true or false")));
    let [t_end, dt] = reader.run()?;
    Ok(Model {
        name: reader.string("name")?.unwrap_or(default_name).to_owned(),
        description: reader.string("description")?.unwrap_or_default().to_owned(),
        origin: String::new(),
        source: String::new(),
        note: None,
        positive: positive.transpose()?.unwrap_or(false),
        states: reader.constants(&states)?,
        parameter_order: dependency_order(&definitions, &parameters, 0, "parameter")?,
        equations: reader.equations(&states, parameters.len())?,
        parameters: definitions,
        invariants: reader.invariants(&invariants)?,
        events: reader.get("events").map_or(Ok(Vec::new()), |entry| events::read(&reader, entry))?,
        symbols: reader.symbols.into_iter().take(states.len() + parameters.len()).collect(),
        options: Options::default(),
        peak: None,
        logged: vec![false; states.len()],
        hidden: 0,
        t_end,
        dt,
    })
}

fn name_taken(entry: &Entry) -> Fault {
    Fault::new(
        entry.span.clone(),
        format!("the name `{}` is used twice", entry.name),
        "Give each state, parameter, definition and invariant its own name",
    )
}

impl<'a> Reader<'a> {
    fn get(&self, key: &str) -> Option<&Entry<'a>> {
        self.top.iter().find(|entry| entry.name == key)
    }

    /// The fault, if it lies in one of the model's own settings that has slipped into a table.
    fn misplaced_setting(&self, fault: &Fault) -> Option<Fault> {
        let mut all = TABLES
            .into_iter()
            .flat_map(|key| self.table(key).unwrap_or_default().into_iter().map(move |entry| (key, entry)));
        let (table, entry) = all.find(|(_, entry)| {
            let is_setting = SETTINGS.contains(&entry.name)
                && matches!(entry.value.get_ref(), DeValue::Boolean(_) | DeValue::String(_));
            is_setting && (entry.span.start..entry.value.span().end).contains(&fault.span.start)
        })?;
        let problem = format!("`{}` stands under [{table}], and so is read as a part of that table", entry.name);
        Some(Fault::new(entry.span, problem, "Move this line to the top of the file, above the first table"))
    }

    fn string(&self, key: &str) -> Result<Option<&'a str>, Fault> {
        self.get(key)
            .map(|entry| entry.value.get_ref().as_str().ok_or_else(|| entry.wrong_type("text in quotes")))
            .transpose()
    }

    fn table(&self, key: &str) -> Result<Vec<Entry<'a>>, Fault> {
        let Some(entry) = self.get(key) else { return Ok(Vec::new()) };
        entry
            .value
            .get_ref()
            .as_table()
            .map(entries)
            .ok_or_else(|| entry.wrong_type(&format!("a table that starts with [{key}]")))
    }

    /// A table whose keys are the user's names.
    fn names(&self, key: &str, limit: usize) -> Result<Vec<Entry<'a>>, Fault> {
        let entries = self.table(key)?;
        if let Some(entry) = entries.get(limit) {
            let problem = format!("[{key}] has {} entries, and the limit is {limit}", entries.len());
            return Err(Fault::new(entry.span.clone(), problem, "Use a smaller model"));
        }
        if let Some(entry) = entries.iter().find(|entry| !is_name(entry.name)) {
            let remedy = format!(
                "Start with a letter, and go on with up to {} letters, digits and underscores",
                limits::NAME_CHARS
            );
            return Err(Fault::new(
                entry.span.clone(),
                format!("`{}` cannot be a name", text::excerpt(entry.name)),
                remedy,
            ));
        }
        Ok(entries)
    }

    fn declare(&mut self, entries: &[Entry], symbol: fn(usize) -> Symbol) -> Result<(), Fault> {
        for (index, entry) in entries.iter().enumerate() {
            if self.symbols.insert(entry.name.to_owned(), symbol(index)).is_some() {
                return Err(name_taken(entry));
            }
        }
        Ok(())
    }

    fn read_definitions(&mut self) -> Result<(), Fault> {
        let entries = self.names("definitions", limits::DEFINITIONS)?;
        self.declare(&entries, |index| Symbol::Parameter(DEFINED + index))?;
        let written =
            |entry: &Entry| Ok(Definition { name: String::new(), expr: entry.expression(self.source, &self.symbols)? });
        let written: Vec<Definition> = entries.iter().map(written).collect::<Result<_, Fault>>()?;
        self.definitions = vec![Expr::number(0.0); entries.len()];
        for index in dependency_order(&written, &entries, DEFINED, "definition")? {
            self.definitions[index] = self.with_definitions(&written[index].expr, &entries[index])?;
        }
        Ok(())
    }

    /// The entry's expression, with each definition in the place of its name.
    pub fn with_definitions(&self, expr: &Expr, entry: &Entry) -> Result<Expr, Fault> {
        let whole = expr.map(&mut |part| {
            let Kind::Symbol(Symbol::Parameter(index @ DEFINED..)) = part.kind else { return None };
            let definition = &self.definitions[index - DEFINED];
            self.inserted.update(|inserted| inserted.saturating_add(definition.size));
            (self.inserted.get() <= limits::INSERTED_TERMS).then(|| definition.clone())
        });
        if self.inserted.get() > limits::INSERTED_TERMS || whole.depth > limits::DEPTH {
            let (terms, depth) = (limits::INSERTED_TERMS, limits::DEPTH);
            let problem =
                format!("written out, the definitions pass the limit of {terms} terms or {depth} levels here");
            return Err(Fault::new(entry.value.span(), problem, "Use fewer definitions within each other"));
        }
        Ok(whole)
    }

    pub fn expression(&self, entry: &Entry) -> Result<Expr, Fault> {
        self.with_definitions(&entry.expression(self.source, &self.symbols)?, entry)
    }

    /// An expression in the parameters alone.
    pub fn constant(&self, entry: &Entry) -> Result<Expr, Fault> {
        Some(self.expression(entry)?).filter(|expr| !expr.has_state).ok_or_else(|| {
            let remedy = "Use numbers and parameters alone here. What changes on the way belongs in [definitions]";
            Fault::new(entry.value.span(), format!("`{}` depends on a state or on time", entry.name), remedy)
        })
    }

    /// Initial values or parameters: expressions in the parameters alone.
    fn constants(&self, entries: &[Entry]) -> Result<Vec<Definition>, Fault> {
        entries
            .iter()
            .map(|entry| Ok(Definition { name: entry.name.to_owned(), expr: self.constant(entry)? }))
            .collect()
    }

    fn equations(&self, states: &[Entry], parameters: usize) -> Result<Vec<Expr>, Fault> {
        let entries = self.table("equations")?;
        if let Some(stray) =
            entries.iter().find(|entry| !matches!(self.symbols.get(entry.name), Some(Symbol::State(_))))
        {
            let fault = stray.unknown("state, so it can have no equation", states.iter().map(|state| state.name));
            return Err(Fault {
                remedy: hints::differentiated(stray.name).map_or(fault.remedy, hints::for_derivative),
                ..fault
            });
        }
        let tape = Tape::default();
        let parameters = tape.inputs(0..parameters);
        let mut lowering = Lowering::new(&tape, &parameters);
        let equation = |state: &Entry| {
            let entry = entries.iter().find(|entry| entry.name == state.name).ok_or_else(|| {
                let remedy = format!("Add its time derivative under [equations]: {} = \"...\"", state.name);
                Fault::new(state.span.clone(), format!("the state `{}` has no equation", state.name), remedy)
            })?;
            let expr = self.expression(entry)?;
            lowering.lower(&expr).map_err(|fault| entry.place(self.source, fault))?;
            Ok(expr)
        };
        states.iter().map(equation).collect()
    }

    fn invariants(&self, entries: &[Entry]) -> Result<Vec<Definition>, Fault> {
        let mut terms = 0;
        let define = |entry: &Entry| {
            let definition = Definition { name: entry.name.to_owned(), expr: self.expression(entry)? };
            terms += definition.expr.size;
            if terms > limits::INVARIANT_TERMS {
                let problem = format!(
                    "the invariants pass the limit of {} numbers, names and operations here",
                    limits::INVARIANT_TERMS
                );
                return Err(Fault::new(entry.span.clone(), problem, "Declare fewer or shorter invariants"));
            }
            Ok(definition)
        };
        entries.iter().map(define).collect()
    }

    /// The defaults for `t_end` and `dt`.
    fn run(&self) -> Result<[Option<f64>; 2], Fault> {
        let mut values = [None; 2];
        for entry in self.table("run")? {
            let place = RUN_KEYS
                .iter()
                .position(|&key| key == entry.name)
                .ok_or_else(|| entry.unknown("key of [run]", RUN_KEYS))?;
            let value = self.expression(&entry)?.evaluate(&|_| f64::NAN);
            if value.is_nan() || (entry.name == "dt" && value <= 0.0) {
                return Err(Fault::new(
                    entry.value.span(),
                    format!("`{}` cannot have this value", entry.name),
                    "Give a finite number, and a positive one for dt",
                ));
            }
            values[place] = Some(value);
        }
        Ok(values)
    }
}

/// An order in which each parameter or definition follows those that it is derived from. Their symbols count from `first`.
fn dependency_order(
    parameters: &[Definition],
    entries: &[Entry],
    first: usize,
    noun: &str,
) -> Result<Vec<usize>, Fault> {
    let mut needs = vec![Vec::new(); parameters.len()];
    let mut needed_by = needs.clone();
    for (index, parameter) in parameters.iter().enumerate() {
        parameter.expr.walk(&mut |part| {
            if let Kind::Symbol(Symbol::Parameter(other)) = part.kind
                && let Some(other) = other.checked_sub(first)
            {
                needs[index].push(other);
                needed_by[other].push(index);
            }
        });
    }
    let mut waiting: Vec<usize> = needs.iter().map(Vec::len).collect();
    let mut order: Vec<usize> = (0..parameters.len()).filter(|&index| waiting[index] == 0).collect();
    let mut done = 0;
    while let Some(&ready) = order.get(done) {
        done += 1;
        for &next in &needed_by[ready] {
            waiting[next] -= 1;
            if waiting[next] == 0 {
                order.push(next);
            }
        }
    }
    // Whatever still waits needs something else that waits, so following such needs ends in a circle.
    let mut path = indexmap::IndexSet::new();
    let mut next = waiting.iter().position(|&count| count > 0);
    while let Some(index) = next {
        if let (start, false) = path.insert_full(index) {
            let names: Vec<&str> = path[start..].iter().map(|&index| entries[index].name).collect();
            let problem = match names.len() {
                1 => format!("the {noun} {} is defined by itself", text::list(&names)),
                _ => format!("the {noun}s {} are defined by each other, in a cycle", text::list(&names)),
            };
            return Err(Fault::new(entries[index].value.span(), problem, "Give one of them a number"));
        }
        next = needs[index].iter().copied().find(|&other| waiting[other] > 0);
    }
    Ok(order)
}
