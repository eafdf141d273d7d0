//! Sorts parameters or definitions so that each follows those that its formula uses.

use super::entry::Entry;
use crate::{base::text, model::fault::Fault};
use indexmap::IndexSet;

/// The numbers of the entries, in an order in which entry k follows all the entries of `needs[k]`. This is Kahn's
/// algorithm. `noun` says what an entry is, for the fault that a cycle gives.
pub fn dependency_order(needs: &[Vec<usize>], entries: &[Entry], noun: &str) -> Result<Vec<usize>, Fault> {
    let mut needed_by = vec![Vec::new(); needs.len()];
    for (k, needed) in needs.iter().enumerate() {
        for &other in needed {
            needed_by[other].push(k);
        }
    }

    // An entry joins the order once all its needs are met. The order doubles as the queue of entries to visit.
    let mut unmet: Vec<usize> = needs.iter().map(Vec::len).collect();
    let mut order: Vec<usize> = (0..needs.len()).filter(|&k| unmet[k] == 0).collect();
    let mut visited = 0;
    while let Some(&ready) = order.get(visited) {
        visited += 1;
        for &dependent in &needed_by[ready] {
            unmet[dependent] -= 1;
            if unmet[dependent] == 0 {
                order.push(dependent);
            }
        }
    }

    match find_cycle(needs, &unmet) {
        Some(cycle) => Err(cycle_fault(&cycle, entries, noun)),
        None => Ok(order),
    }
}

/// Some entries that need each other in a cycle, if any entry has unmet needs.
///
/// An entry with unmet needs always needs another such entry, so following those needs leads into a cycle.
fn find_cycle(needs: &[Vec<usize>], unmet: &[usize]) -> Option<Vec<usize>> {
    let mut path = IndexSet::new();
    let mut current = unmet.iter().position(|&count| count > 0)?;
    while path.insert(current) {
        current = needs[current].iter().copied().find(|&other| unmet[other] > 0)?;
    }
    Some(path.into_iter().skip_while(|&k| k != current).collect())
}

fn cycle_fault(cycle: &[usize], entries: &[Entry], noun: &str) -> Fault {
    let names: Vec<&str> = cycle.iter().map(|&k| entries[k].name).collect();
    let problem = match names.len() {
        1 => format!("the {noun} {} is defined by itself", text::list(&names)),
        _ => format!("the {noun}s {} are defined by each other, in a cycle", text::list(&names)),
    };
    entries[cycle[0]].value_fault(problem, "Give one of them a number")
}
