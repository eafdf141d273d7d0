//! Puts names, numbers and sizes into words for messages.

/// The most characters of a user's text that a message repeats: the width of a traditional terminal.
const EXCERPT_CHARS: usize = 80;

/// The most names that a message lists. The number is a judgement: it shows all names of a small model, and keeps the
/// message about a large one to a line or two.
const LISTED_NAMES: usize = 8;

/// A user's text made fit for a message: cut short, and with blanks for control characters.
pub fn excerpt(text: &str) -> String {
    let mut short: String = text.chars().take(EXCERPT_CHARS).map(|c| if c.is_control() { ' ' } else { c }).collect();
    let was_cut = text.chars().nth(EXCERPT_CHARS).is_some();
    if was_cut {
        short.push('…');
    }
    short
}

/// A number that is rounded to three digits.
pub fn three_digits(value: f64) -> String {
    format!("{value:.2e}").parse().map_or(String::new(), number)
}

/// The shortest form that reads back exactly, without a needless `.0`.
pub fn number(value: f64) -> String {
    let mut buffer = ryu::Buffer::new();
    // Adding 0 turns -0 into 0, and changes no other number.
    let text = buffer.format(value + 0.0);
    text.strip_suffix(".0").unwrap_or(text).to_owned()
}

/// An amount with a noun whose plural is regular: "1 member", "2 members".
pub fn count(amount: u64, noun: &str) -> String {
    let ending = if amount == 1 { "" } else { "s" };
    format!("{amount} {noun}{ending}")
}

/// A number of bytes in decimal units, such as "1.5 MB".
pub fn bytes(amount: f64) -> String {
    const UNITS: [&str; 6] = ["bytes", "kB", "MB", "GB", "TB", "PB"];
    let power_of_1000 = (amount.max(1.0).log10() / 3.0) as usize;
    let unit = power_of_1000.min(UNITS.len() - 1);
    format!("{:.1} {}", amount / 1000f64.powi(unit as i32), UNITS[unit])
}

/// The first few names in backticks, and how many more there are.
pub fn list<S: AsRef<str>>(names: &[S]) -> String {
    let shown: Vec<String> =
        names.iter().take(LISTED_NAMES).map(|name| format!("`{}`", excerpt(name.as_ref()))).collect();
    match names.len() - shown.len() {
        0 => shown.join(", "),
        more => format!("{} and {more} more", shown.join(", ")),
    }
}
