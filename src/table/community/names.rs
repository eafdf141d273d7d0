//! Recognises and matches the names of a Lotka-Volterra table's rows and columns.

use rustc_hash::FxHashSet;

pub fn means_growth(name: &str) -> bool {
    let name = name.to_lowercase();
    name.contains("growth") || ["r", "r_i", "ri", "rate", "rates", "mu", "μ"].contains(&name.as_str())
}

pub fn means_capacity(name: &str) -> bool {
    let name = name.to_lowercase();
    // The stem covers "capacity" and "capacities".
    name.contains("capacit") || ["k", "k_i", "ki"].contains(&name.as_str())
}

/// Compares names without regard to case or punctuation, because R rewrites `E. coli` as `E..coli` in a header. A name
/// without a letter or a digit matches nothing.
pub fn same_name(a: &str, b: &str) -> bool {
    let simplified = |name: &str| name.to_lowercase().replace(|c: char| !c.is_alphanumeric(), "");
    let a = simplified(a);
    !a.is_empty() && a == simplified(b)
}

/// The position among `names` of each of `wanted`. Returns `None` if one is missing, or if two match the same name.
pub fn match_names(wanted: &[String], names: &[String]) -> Option<Vec<usize>> {
    let mut positions = Vec::new();
    let mut taken = FxHashSet::default();
    for name in wanted {
        let exact = names.iter().position(|other| other == name && !name.is_empty());
        let position = exact.or_else(|| names.iter().position(|other| same_name(name, other)))?;
        if !taken.insert(position) {
            return None;
        }
        positions.push(position);
    }
    Some(positions)
}

/// The values at these positions, in the order of the positions.
pub fn reordered(values: &[f64], positions: &[usize]) -> Vec<f64> {
    positions.iter().map(|&position| values[position]).collect()
}
