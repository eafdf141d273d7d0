//! A model file's TOML to a checked [`Model`].

use super::{
    Definition, Model,
    expr::{Expr, Fault, Kind, Symbol},
    hints,
    lower::Lowering,
    parse::{is_name, parse},
};
use crate::{
    base::{limits, text},
    tape::Tape,
};
use indexmap::IndexMap;
use std::ops::Range;
use toml::{
    Spanned,
    de::{DeTable, DeValue},
};

/// The keys that stand before the first table.
const SETTINGS: [&str; 3] = ["name", "description", "positive"];
const TABLES: [&str; 5] = ["state", "parameters", "equations", "invariants", "run"];
const RUN_KEYS: [&str; 2] = ["t_end", "dt"];

/// A `key = value` line.
struct Entry<'a> {
    name: &'a str,
    span: Range<usize>,
    value: &'a Spanned<DeValue<'a>>,
}

fn entries<'a>(table: &'a DeTable<'a>) -> Vec<Entry<'a>> {
    let mut entries: Vec<Entry> =
        table.iter().map(|(key, value)| Entry { name: key.get_ref(), span: key.span(), value }).collect();
    entries.sort_by_key(|entry| entry.span.start);
    entries
}

impl Entry<'_> {
    fn wrong_type(&self, wanted: &str) -> Fault {
        let problem =
            format!("`{}` cannot be of the type {}", text::excerpt(self.name), self.value.get_ref().type_str());
        Fault::new(self.value.span(), problem, format!("Give {wanted}"))
    }

    fn unknown<'a>(&self, what: &str, known: impl IntoIterator<Item = &'a str>) -> Fault {
        Fault::new(
            self.span.clone(),
            format!("`{}` is no {what}", text::excerpt(self.name)),
            text::suggestion(self.name, known),
        )
    }

    /// Moves a fault in this entry's string to its place in the file. Escapes shift the places, and
    /// then the whole string is marked.
    fn place(&self, source: &str, fault: Fault) -> Fault {
        let whole = self.value.span();
        let start = self
            .value
            .get_ref()
            .as_str()
            .and_then(|inner| source.get(whole.clone())?.find(inner))
            .map(|offset| whole.start + offset);
        Fault { span: start.map_or(whole, |start| start + fault.span.start..start + fault.span.end), ..fault }
    }

    fn expression(&self, source: &str, symbols: &IndexMap<String, Symbol>) -> Result<Expr, Fault> {
        let number = match self.value.get_ref() {
            DeValue::String(inner) => return parse(inner, symbols).map_err(|fault| self.place(source, fault)),
            DeValue::Integer(whole) if whole.radix() == 10 => whole.as_str().parse().ok(),
            DeValue::Integer(whole) => {
                i64::from_str_radix(whole.as_str(), whole.radix()).ok().map(|whole| whole as f64)
            }
            DeValue::Float(real) => real.as_str().parse().ok(),
            _ => return Err(self.wrong_type("a number, or an expression in quotes")),
        };
        match number {
            Some(value) if f64::is_finite(value) => Ok(Expr::new(Kind::Number(value), 0..0)),
            _ => Err(Fault::new(self.value.span(), "this is not a finite number", "Write numbers as 2, 0.5 or 1e-3")),
        }
    }
}

struct Reader<'a> {
    source: &'a str,
    top: Vec<Entry<'a>>,
    symbols: IndexMap<String, Symbol>,
}

pub fn read(source: &str, default_name: &str) -> Result<Model, Fault> {
    let document = DeTable::parse(source).map_err(|error| {
        let span = error.span().unwrap_or(0..0);
        Fault::new(span.clone(), error.message(), hints::for_toml(source, span.start, error.message()))
    })?;
    let reader = || Reader { source, top: entries(document.get_ref()), symbols: IndexMap::new() };
    read_tables(reader(), default_name).map_err(|fault| reader().misplaced_setting(&fault).unwrap_or(fault))
}

fn read_tables(mut reader: Reader, default_name: &str) -> Result<Model, Fault> {
    if let Some(stray) =
        reader.top.iter().find(|entry| !TABLES.contains(&entry.name) && !SETTINGS.contains(&entry.name))
    {
        let mut fault = stray.unknown("key or table of a model file", TABLES.into_iter().chain(SETTINGS));
        match text::nearest(stray.name, TABLES) {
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
        parameter_order: dependency_order(&definitions, &parameters)?,
        equations: reader.equations(&states, parameters.len())?,
        parameters: definitions,
        invariants: reader.invariants(&invariants)?,
        symbols: reader.symbols,
        t_end,
        dt,
    })
}

fn name_taken(entry: &Entry) -> Fault {
    Fault::new(
        entry.span.clone(),
        format!("the name `{}` is used twice", entry.name),
        "Give each state, parameter and invariant its own name",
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

    fn define(&self, entry: &Entry) -> Result<Definition, Fault> {
        Ok(Definition { name: entry.name.to_owned(), expr: entry.expression(self.source, &self.symbols)? })
    }

    /// Initial values or parameters: expressions in the parameters alone.
    fn constants(&self, entries: &[Entry]) -> Result<Vec<Definition>, Fault> {
        let define = |entry: &Entry| match self.define(entry)? {
            definition if !definition.expr.has_state => Ok(definition),
            _ => Err(Fault::new(
                entry.value.span(),
                format!("`{}` depends on a state", entry.name),
                "Use numbers and parameters alone here",
            )),
        };
        entries.iter().map(define).collect()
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
            let expr = entry.expression(self.source, &self.symbols)?;
            lowering.lower(&expr).map_err(|fault| entry.place(self.source, fault))?;
            Ok(expr)
        };
        states.iter().map(equation).collect()
    }

    fn invariants(&self, entries: &[Entry]) -> Result<Vec<Definition>, Fault> {
        let mut terms = 0;
        let define = |entry: &Entry| {
            let definition = self.define(entry)?;
            definition.expr.walk(&mut |_| terms += 1);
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
            let value = entry.expression(self.source, &self.symbols)?.evaluate(&|_| f64::NAN);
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

/// An order in which each parameter follows those that it is derived from.
fn dependency_order(parameters: &[Definition], entries: &[Entry]) -> Result<Vec<usize>, Fault> {
    let mut needs = vec![Vec::new(); parameters.len()];
    let mut needed_by = needs.clone();
    for (index, parameter) in parameters.iter().enumerate() {
        parameter.expr.walk(&mut |part| {
            if let Kind::Symbol(Symbol::Parameter(other)) = part.kind {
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
                1 => format!("the parameter {} is defined by itself", text::list(&names)),
                _ => format!("the parameters {} are defined by each other, in a cycle", text::list(&names)),
            };
            return Err(Fault::new(entries[index].value.span(), problem, "Give one of them a number"));
        }
        next = needs[index].iter().copied().find(|&other| waiting[other] > 0);
    }
    Ok(order)
}
