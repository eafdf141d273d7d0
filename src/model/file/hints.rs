//! Guesses what the user meant by a line that is not valid TOML, and words the remedy.

use crate::base::text;

/// The state in a key that is written as a derivative, such as `dx/dt`, `x'` or `x_dot`.
pub fn differentiated(key: &str) -> Option<&str> {
    let as_quotient = key.strip_suffix("/dt").and_then(|rest| rest.strip_prefix('d'));
    let with_prime = key.strip_suffix(['\'', '′']);
    let with_dot = key.strip_suffix("_dot");
    as_quotient.or(with_prime).or(with_dot).map(str::trim)
}

/// The remedy for a key that is written as the derivative of `state`.
pub fn for_derivative(state: &str) -> String {
    format!("Under [equations], the key is the state's name alone: {} = \"...\"", text::excerpt(state))
}

/// The remedy for the TOML parser's `message` about the byte `at` of `source`.
pub fn for_toml(source: &str, at: usize, message: &str) -> String {
    if message.contains("duplicate") {
        return "A name can stand only once in a table, and a table only once in the file. Remove one of the two"
            .to_owned();
    }
    let line_number = text::line_at(source.as_bytes(), at);
    let line = source.lines().nth(line_number - 1).unwrap_or_default().trim();
    let is_heading = line.starts_with('[');
    match line.split_once('=') {
        Some((key, rest)) if !is_heading => {
            let key = key.trim();
            let value_without_comment = rest.split('#').next().unwrap_or_default().trim();
            for_key(key).unwrap_or_else(|| for_value(key, value_without_comment))
        }
        _ => "Each line is `name = value`, a heading such as [state], or a comment that starts with #".to_owned(),
    }
}

/// The remedy for a key, if the key is what is wrong.
fn for_key(key: &str) -> Option<String> {
    // These are the characters of TOML's bare keys, and the dot that joins keys.
    let needs_no_quotes = key.chars().all(|c| c.is_ascii_alphanumeric() || "_-.".contains(c));
    // A closing single quote must not be taken for the prime of a derivative.
    if needs_no_quotes || key.starts_with('\'') {
        return None;
    }
    if let Some(state) = differentiated(key) {
        return Some(for_derivative(state));
    }
    if key.starts_with('"') {
        return None;
    }
    let name = key.replace(' ', "_");
    Some(format!(
        "A name has no spaces, and needs quotes if it has letters beyond A to Z: \"{}\"",
        text::excerpt(&name)
    ))
}

/// The remedy for a value. Where it can, the remedy shows the corrected line.
fn for_value(key: &str, value: &str) -> String {
    let finite = |text: &str| text.parse::<f64>().ok().filter(|number| number.is_finite());
    let line_with = |value: &str| format!("{} = {}", text::excerpt(key), text::excerpt(value));
    if let Some(bare) = value.strip_suffix([';', ',']) {
        format!("Leave out the mark at the end: {}", line_with(bare))
    } else if let Some(number) = finite(value) {
        // Rust reads `.5`, `5.` and `05`, which TOML does not.
        format!("Write a digit on each side of the point, and no zeros in front: {}", line_with(&format!("{number:?}")))
    } else if let Some(number) = finite(&value.replace(',', ".")) {
        format!("Write decimals with a point: {}", line_with(&format!("{number:?}")))
    } else if let Some(truth) = truth_value(value) {
        format!("Write true or false, in small letters: {}", line_with(&truth.to_string()))
    } else if value.is_empty() {
        "Give a number or an expression after the `=`, on the same line".to_owned()
    } else if value.starts_with(['[', '{']) {
        "Put commas between the entries and quotes around each expression, and close the bracket".to_owned()
    } else {
        let quoted = format!("\"{}\"", value.replace(['"', '\''], ""));
        format!("Put text or an expression in one pair of straight quotes: {}", line_with(&quoted))
    }
}

/// What a word such as `True` or `no` means.
fn truth_value(word: &str) -> Option<bool> {
    match word.to_lowercase().as_str() {
        "true" | "yes" => Some(true),
        "false" | "no" => Some(false),
        _ => None,
    }
}
