//! The remedy for a line that is not valid TOML.

use crate::base::text;

/// The state in a key such as `dx/dt`, `x'` or `x_dot`.
pub fn differentiated(key: &str) -> Option<&str> {
    let leibniz = key.strip_suffix("/dt").and_then(|rest| rest.strip_prefix('d'));
    leibniz.or(key.strip_suffix(['\'', '′'])).or(key.strip_suffix("_dot")).map(str::trim)
}

pub fn for_derivative(state: &str) -> String {
    format!("Under [equations], the key is the state's name alone: {} = \"...\"", text::excerpt(state))
}

/// `message` is the parser's, about the byte `at`.
pub fn for_toml(source: &str, at: usize, message: &str) -> String {
    let line = source.lines().nth(text::line_at(source.as_bytes(), at) - 1).unwrap_or_default().trim();
    if message.contains("duplicate") {
        return "A name can stand only once in a table, and a table only once in the file. Remove one of the two"
            .to_owned();
    }
    let Some((key, value)) = line.split_once('=').filter(|_| !line.starts_with('[')) else {
        return "Each line is `name = value`, a heading such as [state], or a comment that starts with #".to_owned();
    };
    let (key, value) = (key.trim(), value.split('#').next().unwrap_or_default().trim());
    let number = |text: &str| text.parse::<f64>().ok().filter(|number| number.is_finite());
    let written = |value: &str| format!("{} = {}", text::excerpt(key), text::excerpt(value));
    let is_bare = key.chars().all(|c| c.is_ascii_alphanumeric() || "_-.".contains(c));
    if let Some(state) = differentiated(key).filter(|_| !is_bare && !key.starts_with('\'')) {
        for_derivative(state)
    } else if !is_bare && !key.starts_with(['"', '\'']) {
        format!(
            "A name has no spaces, and needs quotes if it has letters beyond A to Z: \"{}\"",
            text::excerpt(&key.replace(' ', "_"))
        )
    } else if let Some(bare) = value.strip_suffix([';', ',']) {
        format!("Leave out the mark at the end: {}", written(bare))
    } else if let Some(number) = number(value) {
        format!("Write a digit on each side of the point, and no zeros in front: {}", written(&format!("{number:?}")))
    } else if let Some(number) = number(&value.replace(',', ".")) {
        format!("Write decimals with a point: {}", written(&format!("{number:?}")))
    } else if ["true", "false", "yes", "no"].contains(&value.to_lowercase().as_str()) {
        format!(
            "Write true or false, in small letters: {}",
            written(if value.starts_with(['t', 'T', 'y', 'Y']) { "true" } else { "false" })
        )
    } else if value.is_empty() {
        "Give a number or an expression after the `=`, on the same line".to_owned()
    } else if value.starts_with(['[', '{']) {
        "Put commas between the entries and quotes around each expression, and close the bracket".to_owned()
    } else {
        format!(
            "Put text or an expression in one pair of straight quotes: {}",
            written(&format!("\"{}\"", value.replace(['"', '\''], "")))
        )
    }
}
