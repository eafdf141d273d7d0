//! Python's words for the flags and commands that the library's messages name.

use driftgrid::binding::{self, Kind, Mention};

/// The keywords that are no settings of the library's table. Those of the first list take a mapping from names.
const MAPPINGS: [&str; 3] = ["set", "grid", "range"];
const OTHER_KEYWORDS: [&str; 9] =
    ["members", "encoding", "delimiter", "decimal", "sample", "count", "seed", "subset", "tolerance"];

/// Returns `None` for what only the command has.
pub fn in_python(mention: Mention<'_>) -> Option<String> {
    match mention {
        Mention::Setting { name, value } => keyword(&name, value),
        Mention::Phrase("`driftgrid models`") => Some("Model.built_in()".to_owned()),
        Mention::Phrase("`driftgrid check`") => Some("driftgrid.check".to_owned()),
        Mention::Phrase("`driftgrid sweep --out`") => Some("a sweep with out".to_owned()),
        Mention::Phrase("the same command") => Some("the same call".to_owned()),
        _ => None,
    }
}

fn keyword(name: &str, value: Option<&str>) -> Option<String> {
    let kind = binding::kind_of(name);
    let is_mapping = MAPPINGS.contains(&name);
    if kind.is_none() && !is_mapping && !OTHER_KEYWORDS.contains(&name) {
        return None;
    }
    let Some(value) = value else {
        return Some(if kind == Some(Kind::Switch) { format!("{name}=True") } else { name.to_owned() });
    };
    Some(match (name, value) {
        ("members", "FILE") => "a path as members".to_owned(),
        ("range", "NAME=LO:HI") => "entries in range".to_owned(),
        // The value is a whole entry, or else the name of one.
        _ if is_mapping && value.contains('=') => format!("{name} {value}"),
        _ if is_mapping => format!("{name}['{value}']"),
        _ if matches!(kind, Some(Kind::Times | Kind::Shard)) => format!("{name} {value}"),
        _ if value.parse::<f64>().is_ok() => format!("{name}={value}"),
        _ => format!("{name}='{value}'"),
    })
}
