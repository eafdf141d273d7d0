//! Events, as a model file declares them.

use super::{
    entry::{Entry, entries},
    expr::{Expr, Fault, Symbol},
    file::{DEFINED, Reader},
    parse::{is_name, parse_condition},
};
use crate::base::limits;

const KEYS: [&str; 9] = ["name", "at", "every", "from", "until", "when", "set", "stop", "record"];

/// Holds where `margin` is over 0, and if `inclusive` also where it is 0.
#[derive(Debug, Clone)]
pub struct Condition {
    pub margin: Expr,
    pub inclusive: bool,
    /// Whether its event fires if it holds at the start.
    pub fires_at_start: bool,
    /// Whether it is watched only after the transient.
    pub waits_for_transient: bool,
}

#[derive(Debug, Clone)]
pub enum When {
    At(Vec<Expr>),
    Every { period: Expr, from: Option<Expr>, until: Option<Expr> },
    Condition(Condition),
}

#[derive(Debug, Clone)]
pub struct Event {
    pub name: String,
    pub when: When,
    pub set: Vec<(Symbol, Expr)>,
    pub stop: bool,
    pub record: bool,
}

impl Event {
    /// The expressions that say when it fires.
    pub fn timing(&self) -> Vec<&Expr> {
        match &self.when {
            When::At(times) => times.iter().collect(),
            When::Every { period, from, until } => [period].into_iter().chain(from).chain(until).collect(),
            When::Condition(condition) => vec![&condition.margin],
        }
    }

    pub fn expressions(&self) -> impl Iterator<Item = &Expr> {
        self.timing().into_iter().chain(self.set.iter().map(|(_, value)| value))
    }
}

/// The entries of a list, each under the list's name.
fn items<'a>(list: &Entry<'a>) -> Option<Vec<Entry<'a>>> {
    Some(
        list.value
            .get_ref()
            .as_array()?
            .iter()
            .map(|value| Entry { name: list.name, span: value.span(), value })
            .collect(),
    )
}

fn when(reader: &Reader, table: &Entry, keys: &[Entry]) -> Result<When, Fault> {
    let get = |key: &str| keys.iter().find(|entry| entry.name == key);
    if let Some(stray) = get("from").or(get("until")).filter(|_| get("every").is_none()) {
        return Err(Fault::new(
            stray.span.clone(),
            format!("`{}` belongs to `every`", stray.name),
            "Give `every`, or remove this",
        ));
    }
    let optional = |key: &str| get(key).map(|entry| reader.constant(entry)).transpose();
    match ["at", "every", "when"].map(get) {
        [Some(at), None, None] => match items(at) {
            Some(times) => times.iter().map(|time| reader.constant(time)).collect::<Result<_, _>>().map(When::At),
            None => Ok(When::At(vec![reader.constant(at)?])),
        },
        [None, Some(every), None] => {
            Ok(When::Every { period: reader.constant(every)?, from: optional("from")?, until: optional("until")? })
        }
        [None, None, Some(entry)] => {
            let text = entry
                .value
                .get_ref()
                .as_str()
                .ok_or_else(|| entry.wrong_type("a condition in quotes, such as \"x > 1\""))?;
            let (margin, inclusive) =
                parse_condition(text, &reader.symbols).map_err(|fault| entry.place(reader.source, fault))?;
            let margin = reader.with_definitions(&margin, entry)?;
            Ok(When::Condition(Condition { margin, inclusive, fires_at_start: false, waits_for_transient: false }))
        }
        _ => Err(Fault::new(
            table.span.clone(),
            "this event must say when it fires, in one way",
            "Give one of `at`, `every` and `when`",
        )),
    }
}

fn assignments(reader: &Reader, set: &Entry) -> Result<Vec<(Symbol, Expr)>, Fault> {
    let table = set.value.get_ref().as_table().ok_or_else(|| set.wrong_type("a table, such as { x = \"x + 1\" }"))?;
    let settable = || reader.symbols.iter().filter(|(_, symbol)| !matches!(symbol, Symbol::Parameter(DEFINED..)));
    let assignment = |entry: &Entry| match settable().find(|(name, _)| *name == entry.name) {
        Some((_, &symbol)) => Ok((symbol, reader.expression(entry)?)),
        None => {
            Err(entry.unknown("state or parameter, so no event can set it", settable().map(|(name, _)| name.as_str())))
        }
    };
    entries(table).iter().map(assignment).collect()
}

fn event(reader: &Reader, table: &Entry, earlier: &[Event]) -> Result<Event, Fault> {
    let keys = table
        .value
        .get_ref()
        .as_table()
        .map(entries)
        .ok_or_else(|| table.wrong_type("a table that starts with [[events]]"))?;
    if let Some(stray) = keys.iter().find(|entry| !KEYS.contains(&entry.name)) {
        return Err(stray.unknown("key of an event", KEYS));
    }
    let get = |key: &str| keys.iter().find(|entry| entry.name == key);
    let switch = |key: &str| {
        get(key)
            .map_or(Ok(false), |entry| entry.value.get_ref().as_bool().ok_or_else(|| entry.wrong_type("true or false")))
    };
    let name = get("name").and_then(|entry| entry.value.get_ref().as_str());
    let Some(name) = name.filter(|name| is_name(name) && earlier.iter().all(|event| event.name != *name)) else {
        let remedy = "Give it one that no other event has, of letters, digits and underscores: name = \"dose\"";
        return Err(Fault::new(
            get("name").unwrap_or(table).value.span(),
            "this event needs a name for its columns",
            remedy,
        ));
    };
    Ok(Event {
        name: name.to_owned(),
        when: when(reader, table, &keys)?,
        set: get("set").map_or(Ok(Vec::new()), |set| assignments(reader, set))?,
        stop: switch("stop")?,
        record: switch("record")?,
    })
}

pub fn read(reader: &Reader, list: &Entry) -> Result<Vec<Event>, Fault> {
    let (mut events, mut times, mut terms) = (Vec::new(), 0, 0);
    for table in items(list)
        .ok_or_else(|| list.wrong_type("each event a table that starts with [[events]], in double brackets"))?
    {
        let event = event(reader, &table, &events)?;
        times += if let When::At(listed) = &event.when { listed.len() } else { 0 };
        terms += event.expressions().map(|expr| expr.size).sum::<usize>();
        events.push(event);
        let counts = [
            (events.len(), limits::EVENTS, "events"),
            (times, limits::EVENT_TIMES, "listed times"),
            (terms, limits::EVENT_TERMS, "numbers, names and operations"),
        ];
        if let Some((_, limit, what)) = counts.into_iter().find(|(count, limit, _)| count > limit) {
            let problem = format!("the events pass the limit of {limit} {what} here");
            return Err(Fault::new(table.span, problem, "Use fewer or shorter events, and `every` for regular times"));
        }
    }
    Ok(events)
}
