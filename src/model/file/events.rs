//! Reads the `[[events]]` tables of a model file.

use super::{
    entry::{Entry, find, switch},
    forcing::read_column,
    scope::Scope,
};
use crate::{
    base::limits,
    model::{
        events::{Assignment, Column, Event, Inequality, When},
        expr::Expr,
        fault::Fault,
        parse::is_name,
    },
};

/// The keys that an event's table may have.
const KEYS: [&str; 11] =
    ["name", "at", "values", "every", "from", "until", "when", "initially", "set", "stop", "record"];
/// Keys that make sense only beside another, each with that other.
const DEPENDENT_KEYS: [(&str, &str); 4] =
    [("values", "at"), ("from", "every"), ("until", "every"), ("initially", "when")];
/// A list of more numbers than this becomes a table. Looking through a shorter one costs no more than fetching a row.
const SHORT_LIST: usize = 16;

/// Reads the events from the entry `events`, which is a list of tables.
pub fn read(scope: &mut Scope, list: &Entry) -> Result<Vec<Event>, Fault> {
    let Some(tables) = list.items() else {
        return Err(list.wrong_type("each event a table that starts with [[events]], in double brackets"));
    };
    let mut events = Vec::new();
    for table in &tables {
        let event = read_event(scope, table, &events)?;
        events.push(event);
        validate_size(&events, table)?;
    }
    Ok(events)
}

/// Refuses the events so far if they pass a limit. `latest` is the table of the last one.
fn validate_size(events: &[Event], latest: &Entry) -> Result<(), Fault> {
    let validate = |count: usize, limit: usize, what: &str| {
        if count > limit {
            let problem = format!("the events pass the limit of {limit} {what} here");
            return Err(latest.key_fault(problem, "Use fewer or shorter events, and `every` for regular times"));
        }
        Ok(())
    };
    let lengths = |of_tables: bool| {
        let length = |event: &Event| match &event.when {
            When::At(times) => times.len(),
            When::Listed(times) if of_tables => times.len(),
            _ => 0,
        };
        events.iter().map(length).sum()
    };
    let sizes = events.iter().flat_map(Event::expressions).map(|expr| expr.size);
    validate(events.len(), limits::EVENTS, "events")?;
    validate(lengths(true), limits::EVENT_TIMES, "listed times")?;
    validate(
        lengths(false),
        limits::EVENT_TIMES_BY_FORMULA,
        "listed times that are not in long lists of plain numbers",
    )?;
    validate(sizes.sum(), limits::EVENT_TERMS, "numbers, names and operations")
}

fn read_event(scope: &mut Scope, table: &Entry, earlier: &[Event]) -> Result<Event, Fault> {
    let keys = table.table("a table that starts with [[events]]")?;
    if let Some(stray) = keys.iter().find(|entry| !KEYS.contains(&entry.name)) {
        return Err(stray.unknown("key of an event", KEYS));
    }
    for (key, needed) in DEPENDENT_KEYS {
        if let (Some(stray), None) = (find(&keys, key), find(&keys, needed)) {
            return Err(
                stray.key_fault(format!("`{key}` belongs to `{needed}`"), format!("Give `{needed}`, or remove this"))
            );
        }
    }
    let name = read_name(table, &keys, earlier)?;
    let when = read_when(scope, table, &keys)?;
    let lists = find(&keys, "values").map_or(Ok(Vec::new()), lists_of_values)?;
    let times = find(&keys, "at").and_then(Entry::items).map_or(1, |items| items.len());
    let column = |(state, list)| Ok(Column { state, numbers: read_column(scope, list, times)?.into() });
    let values = lists.iter().enumerate().map(column).collect::<Result<_, Fault>>()?;
    let set = match find(&keys, "set") {
        Some(set) => scope.with_values(&lists, |scope| read_assignments(scope, set))?,
        None => Vec::new(),
    };
    Ok(Event { name, when, values, set, stop: switch(&keys, "stop")?, record: switch(&keys, "record")?, moment: None })
}

/// The entries of `values`, each of which names a list.
fn lists_of_values<'a>(values: &Entry<'a>) -> Result<Vec<Entry<'a>>, Fault> {
    let lists = values.table("a table of lists, such as { amount = [100, 50] }")?;
    if let Some(list) = lists.get(limits::EVENT_VALUES) {
        return Err(
            list.key_fault(format!("`values` passes the limit of {} lists here", limits::EVENT_VALUES), "Use fewer")
        );
    }
    match lists.iter().find(|list| !is_name(list.name)) {
        Some(list) => Err(list
            .key_fault("this cannot be a name", "Start with a letter, and go on with letters, digits and underscores")),
        None => Ok(lists),
    }
}

fn read_name(table: &Entry, keys: &[Entry], earlier: &[Event]) -> Result<String, Fault> {
    let fault_at = |entry: &Entry| {
        let remedy = "Give it one that no other event has, of letters, digits and underscores: name = \"dose\"";
        entry.value_fault("this event needs a name for its columns", remedy)
    };
    let Some(entry) = find(keys, "name") else { return Err(fault_at(table)) };
    let is_taken = |name: &str| earlier.iter().any(|event| event.name == name);
    match entry.value.get_ref().as_str() {
        Some(name) if is_name(name) && !is_taken(name) => Ok(name.to_owned()),
        _ => Err(fault_at(entry)),
    }
}

fn read_when(scope: &Scope, table: &Entry, keys: &[Entry]) -> Result<When, Fault> {
    let at = find(keys, "at");
    let every = find(keys, "every");
    let when = find(keys, "when");
    let from = find(keys, "from");
    let until = find(keys, "until");
    match (at, every, when) {
        (Some(at), None, None) => read_times(scope, at),
        (None, Some(every), None) => Ok(When::Every {
            period: scope.constant(every)?,
            from: read_optional_time(scope, from)?,
            until: read_optional_time(scope, until)?,
        }),
        (None, None, Some(when)) => {
            Ok(When::Condition(Inequality { fires_at_start: switch(keys, "initially")?, ..scope.inequality(when)? }))
        }
        _ => {
            Err(table
                .key_fault("this event must say when it fires, in one way", "Give one of `at`, `every` and `when`"))
        }
    }
}

/// Reads `at`, which is one time or a list of times.
fn read_times(scope: &Scope, at: &Entry) -> Result<When, Fault> {
    let Some(items) = at.items() else { return Ok(When::At(vec![scope.constant(at)?])) };
    let times: Vec<Expr> = items.iter().map(|time| scope.constant(time)).collect::<Result<_, _>>()?;
    match times.iter().map(Expr::fixed_value).collect() {
        Some(numbers) if times.len() > SHORT_LIST => Ok(When::Listed(numbers)),
        _ => Ok(When::At(times)),
    }
}

fn read_optional_time(scope: &Scope, entry: Option<&Entry>) -> Result<Option<Expr>, Fault> {
    let Some(entry) = entry else { return Ok(None) };
    Ok(Some(scope.constant(entry)?))
}

fn read_assignments(scope: &Scope, set: &Entry) -> Result<Vec<Assignment>, Fault> {
    let mut assignments = Vec::new();
    for entry in set.table("a table, such as { x = \"x + 1\" }")? {
        let Some(target) = scope.state_or_parameter(entry.name) else {
            let settable = scope.states_and_parameters().map(|(name, _)| name);
            return Err(entry.unknown("state or parameter, so no event can set it", settable));
        };
        assignments.push(Assignment { target, value: scope.expression(&entry)? });
    }
    Ok(assignments)
}
