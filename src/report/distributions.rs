//! Where the members ended: a histogram for each state, or for many states a box for each.

use super::{
    axis::{Axis, scientific},
    chart::{Mark, Panel, palette},
};
use crate::analysis::{
    distribution::{Distribution, quantile},
    maps::{MAPPED_STATES, Subject},
    tally::Tally,
};

const BINS: usize = 40;
/// A state has died out if it ends under this share of its initial size,
const GONE: f64 = 1e-9;
/// or if it began at 0 or its start is not known, under this share of the largest state's.
const NEGLIGIBLE: f64 = 1e-30;

/// If the state has died out in every member, a sentence that says so.
pub fn extinction(tally: &Tally, state: usize, name: &str) -> Option<String> {
    let size = |j: usize| tally.distribution(Subject::Final(j))?.extent.map(|(lo, hi)| lo.abs().max(hi.abs()));
    let others = (0..tally.distributions.len()).filter_map(size).chain(tally.initial_sizes.iter().copied());
    let limit = match tally.initial_sizes.get(state) {
        Some(&initial) if initial > 0.0 => GONE * initial,
        _ => NEGLIGIBLE * others.fold(0.0, f64::max),
    };
    match size(state)? {
        0.0 => Some(format!("{name} is 0 in every member.")),
        size => (size < limit)
            .then(|| format!("{name} has died out in every member: at most {} is left.", scientific(size, 0))),
    }
}

fn histogram(name: &str, distribution: &Distribution, notice: Option<String>) -> Panel {
    let (values, label) = (distribution.sorted(), format!("final {name}"));
    let Some((lo, hi)) = distribution.extent.filter(|_| notice.is_none()) else {
        let panel = Panel::new(format!("Final {name}"), Axis::bare(&label), Axis::bare("members"));
        return panel.notice(notice.as_deref().or(Some("Every member failed.")));
    };
    // Values that agree to seven digits get one narrow bar.
    let margin = if hi - lo > 1e-7 * hi.abs().max(lo.abs()) { 0.0 } else { 0.1025 * hi.abs() };
    let (lo, width) = (lo - margin, (hi - lo + 2.0 * margin) / (BINS + 1) as f64);
    let mut counts = [0.0; BINS + 1];
    values.iter().for_each(|x| counts[(((x - lo) / width) as usize).min(BINS)] += 1.0);
    let (edge, most) = (|bin: usize| lo + bin as f64 * width, counts.into_iter().fold(1.0, f64::max));
    let mut panel =
        Panel::new(format!("Final {name}"), Axis::around(&label, false, [edge(0), edge(BINS + 1)]), Axis::counts(most));
    let bars = (0..=BINS).filter(|&bin| counts[bin] > 0.0);
    let bars = bars.map(|bin| [(edge(bin), 0.0), (edge(bin + 1), counts[bin].max(most / 50.0))]);
    panel.add(Mark::Bars(bars.collect()), palette(0), None);
    panel
}

fn boxes(names: &[String], distributions: &[&Distribution]) -> Panel {
    let ticks = names.iter().zip(0..).map(|(name, j)| (-f64::from(j), name.chars().take(30).collect())).collect();
    let y = Axis { label: String::new(), lo: 0.5 - names.len() as f64, hi: 0.5, ticks };
    let ends = distributions.iter().filter_map(|distribution| distribution.extent).flat_map(<[f64; 2]>::from);
    let x = Axis::around("final value", false, ends);
    let notice = x.ticks.is_empty().then_some("Every member failed.");
    let mut panel = Panel::new("Final states", x, y).notice(notice);
    let (mut quartiles, mut medians) = (Vec::new(), Vec::new());
    for (distribution, row) in distributions.iter().zip((0..).map(|j| -f64::from(j))) {
        let (Some((lo, hi)), values) = (distribution.extent, distribution.sorted()) else { continue };
        panel.add(Mark::Line(vec![(lo, row), (hi, row)]), palette(6), None);
        panel.add(Mark::Dots(vec![(lo, row), (hi, row)], 4), palette(6), None);
        let [first, median, third] = [0.25, 0.5, 0.75].map(|share| quantile(&values, share));
        quartiles.extend(first.zip(third).map(|(first, third)| [(first, row - 0.3), (third, row + 0.3)]));
        medians.extend(median.map(|median| (median, row)));
    }
    panel.contents.legend.push(("least to most".to_owned(), palette(6)));
    if !medians.is_empty() {
        panel.add(Mark::Bars(quartiles), palette(5), Some("middle half".to_owned()));
        panel.add(Mark::Dots(medians, 8), palette(1), Some("median".to_owned()));
    }
    panel
}

/// The panels, and how many members they are drawn from.
pub fn final_states(tally: &Tally, names: &[String]) -> Option<(Vec<(Panel, u32)>, usize)> {
    let all: Vec<&Distribution> =
        (0..names.len()).map(|j| tally.distribution(Subject::Final(j))).collect::<Option<_>>()?;
    let sampled = all.first()?.sample.as_ref().map(|sample| sample.0.len());
    if names.len() > MAPPED_STATES || sampled.is_none() {
        return Some((
            vec![(boxes(names, &all), 300 + (76 * names.len() as u32).min(840).max(36 * names.len() as u32))],
            sampled.unwrap_or(0),
        ));
    }
    let height = (1140 / names.len() as u32).clamp(330, 760);
    let panel = |(j, name): (usize, &String)| (histogram(name, all[j], extinction(tally, j, name)), height);
    Some((names.iter().enumerate().map(panel).collect(), sampled?))
}
