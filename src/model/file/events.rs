//! Reads the `[[events]]` tables of a model file.

use super::{
    entry::{Entry, find, switch},
    scope::Scope,
};
use crate::{
    base::limits,
    model::{
        events::{Assignment, Event, When},
        expr::Expr,
        fault::Fault,
        parse::is_name,
    },
};

/// The keys that an event's table may have.
const KEYS: [&str; 9] = ["name", "at", "every", "from", "until", "when", "set", "stop", "record"];

/// Reads the events from the entry `events`, which is a list of tables.
pub fn read(scope: &Scope, list: &Entry) -> Result<Vec<Event>, Fault> {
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
    let listed_times = events.iter().map(|event| if let When::At(times) = &event.when { times.len() } else { 0 });
    let sizes = events.iter().flat_map(Event::expressions).map(|expr| expr.size);
    validate(events.len(), limits::EVENTS, "events")?;
    validate(listed_times.sum(), limits::EVENT_TIMES, "listed times")?;
    validate(sizes.sum(), limits::EVENT_TERMS, "numbers, names and operations")
}

fn read_event(scope: &Scope, table: &Entry, earlier: &[Event]) -> Result<Event, Fault> {
    let keys = table.table("a table that starts with [[events]]")?;
    if let Some(stray) = keys.iter().find(|entry| !KEYS.contains(&entry.name)) {
        return Err(stray.unknown("key of an event", KEYS));
    }
    Ok(Event {
        name: read_name(table, &keys, earlier)?,
        when: read_when(scope, table, &keys)?,
        set: match find(&keys, "set") {
            Some(set) => read_assignments(scope, set)?,
            None => Vec::new(),
        },
        stop: switch(&keys, "stop")?,
        record: switch(&keys, "record")?,
    })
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
    if every.is_none()
        && let Some(stray) = from.or(until)
    {
        return Err(stray.key_fault(format!("`{}` belongs to `every`", stray.name), "Give `every`, or remove this"));
    }
    match (at, every, when) {
        (Some(at), None, None) => Ok(When::At(read_times(scope, at)?)),
        (None, Some(every), None) => Ok(When::Every {
            period: scope.constant(every)?,
            from: read_optional_time(scope, from)?,
            until: read_optional_time(scope, until)?,
        }),
        (None, None, Some(when)) => Ok(When::Condition(scope.inequality(when)?)),
        _ => {
            Err(table
                .key_fault("this event must say when it fires, in one way", "Give one of `at`, `every` and `when`"))
        }
    }
}

/// Reads `at`, which is one time or a list of times.
fn read_times(scope: &Scope, at: &Entry) -> Result<Vec<Expr>, Fault> {
    match at.items() {
        Some(times) => times.iter().map(|time| scope.constant(time)).collect(),
        None => Ok(vec![scope.constant(at)?]),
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
