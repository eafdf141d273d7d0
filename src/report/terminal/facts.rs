//! What was run and how it ended, in a line each.

use crate::{
    base::{
        text::{self, number},
        warning,
    },
    report::{layout::Fact, numbers::rounded},
    results::{BudgetSummary, ControlSummary},
    store::{Finished, Setup},
};

/// The equal steps or the tolerances, as words that follow the span.
fn steps_or_tolerances(setup: &Setup) -> String {
    if let Some(control) = setup.control {
        let atol = control.atol.map(|atol| format!(" and atol {atol:e}")).unwrap_or_default();
        return format!(" at rtol {:e}{atol}", control.rtol);
    }
    let steps = setup.span.equal_steps();
    if steps.count == 0 {
        return String::new();
    }
    format!(" in {} of {}", text::count(steps.count.into(), "step"), rounded(steps.dt().abs()))
}

/// The method, the span, and the equal steps or the tolerances.
pub fn method(setup: &Setup) -> String {
    let mut line = setup.method.to_string();
    if setup.transforms.log_states {
        line += " on logarithms";
    }
    line += &format!(", t = {} to {}", number(setup.span.t_start), number(setup.span.t_end));
    line += &steps_or_tolerances(setup);
    if let Some(transient) = setup.transforms.transient {
        line += &format!(", after a transient of {}", number(transient));
    }
    line
}

/// The footnote that says which run a figure of this many members comes from.
pub fn provenance(setup: &Setup, members: u64) -> String {
    let name = text::excerpt(&setup.model.name);
    format!("{name}, {}; {}; {}", text::count(members, "member"), method(setup), setup.placement.precision)
}

fn members(Finished { summary, setup, .. }: &Finished) -> String {
    let status = summary.status;
    let mut line = summary.members.to_string();
    if let Some(shard) = setup.shard {
        line += &format!(", shard {shard} of {}", setup.members);
    }
    line += &format!(": {} ok, {} diverged, {} negative", status.ok, status.diverged, status.negative);
    if status.can_stall {
        line += &format!(", {} stalled", status.stalled);
    }
    if status.can_stop {
        line += &format!(", {} stopped", status.stopped);
    }
    line
}

fn controlled_steps(control: &ControlSummary, most_steps: u64) -> String {
    format!(
        "{:.1} a member and {most_steps} at most; {:.1} more were rejected",
        control.mean_steps, control.mean_rejected
    )
}

/// `counts` are the members with no survivor, with one, and so on.
fn survivors(counts: &[u64], threshold: f64) -> String {
    let mut parts = Vec::new();
    for (survivors, &members) in counts.iter().enumerate().rev() {
        if members > 0 {
            parts.push(format!("{survivors} in {}", text::count(members, "member")));
        }
    }
    let outcome = if parts.is_empty() { "every member failed".to_owned() } else { parts.join(", ") };
    format!("{outcome} (extinct under {})", number(threshold))
}

fn budget(BudgetSummary { max_drift, refined, exceeded, .. }: &BudgetSummary) -> String {
    format!("{max_drift:e}: {refined} ran again with shorter steps, {exceeded} stayed over")
}

/// The list at the top of a sweep's tables and of its page.
pub fn facts(finished: &Finished) -> Vec<Fact> {
    let Finished { summary, setup, .. } = finished;
    let mut facts = Vec::new();
    let mut add = |heading: &'static str, text: String| facts.push(Fact::new(heading, text));
    add("model", text::excerpt(&setup.model.name));
    add("members", members(finished));
    add("method", method(setup));
    if let Some(control) = &summary.control {
        add("steps", controlled_steps(control, summary.steps));
        if control.stiff > 0 {
            add("stiff", format!("{} went on with rosenbrock", text::count(control.stiff, "member")));
        }
    }
    add("back end", setup.placement.to_string());
    if let Some(threshold) = setup.transforms.extinction {
        add("survivors", survivors(&summary.survivors, threshold));
    }
    if !summary.regimes.is_empty() {
        let counts: Vec<String> = summary.regimes.iter().map(|(name, count)| format!("{count} {name}")).collect();
        add("regimes", counts.join(", "));
    }
    if let Some(outcome) = &summary.budget {
        add("budget", budget(outcome));
    }
    if let Some(accuracy) = &summary.accuracy {
        add("accuracy", accuracy.sentence());
    }
    if summary.underflow > 0 {
        let least = warning::smallest(setup.placement.range().least());
        add("underflow", format!("{} had a state under {least}", text::count(summary.underflow, "member")));
    }
    if let Some(agreement) = &summary.verify {
        add("verified", agreement.sentence());
    }
    facts
}
