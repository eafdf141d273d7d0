//! Where the members ended: a histogram for each state, or for many states a box for each.

use super::{
    axis::{Axis, Tick},
    chart::{Bar, Panel, Plot, Point},
    colours::{BLUE, DARK_GREY, SKY_BLUE, VERMILION},
    numbers::scientific,
};
use crate::analysis::{
    distribution::{Distribution, Extremes, quantile},
    maps::{MOST_MAPPED, Measure},
    tally::Tally,
};

/// The bars of a histogram. The number is odd, so that values that are all alike get a bar in the very middle.
const BARS: usize = 41;
/// A state has died out if it ends at less than this share of its initial size, as docs/results.md states.
const SHARE_OF_START: f64 = 1e-9;
/// A state whose start is 0 or unknown has died out if it ends at less than this share of the largest state. The share is
/// tiny, because states may have very different units.
const SHARE_OF_LARGEST: f64 = 1e-30;
const ALL_FAILED: &str = "Every member failed.";

/// If the state has died out in every member, a sentence that says so.
pub fn extinction(tally: &Tally, state: usize, name: &str) -> Option<String> {
    let final_size = |j: usize| tally.distribution(Measure::Final(j))?.extent.map(Extremes::largest_size);
    let size = final_size(state)?;
    if size == 0.0 {
        return Some(format!("{name} is 0 in every member."));
    }
    let limit = match tally.initial_sizes.get(state) {
        Some(&initial) if initial > 0.0 => SHARE_OF_START * initial,
        _ => {
            // Each state has a distribution, so there are no more states than distributions.
            let final_sizes = (0..tally.distributions.len()).filter_map(final_size);
            SHARE_OF_LARGEST * final_sizes.chain(tally.initial_sizes.iter().copied()).fold(0.0, f64::max)
        }
    };
    (size < limit).then(|| format!("{name} has died out in every member: at most {} is left.", scientific(size, 0)))
}

/// Fills a panel with the histogram of values that lie within the extremes.
fn add_bars(panel: &mut Panel, values: &[f64], extremes: Extremes) {
    // Values that agree to seven digits get one narrow bar, whose width is 0.5% of their size.
    const ALIKE: f64 = 1e-7;
    const HALF_RANGE_IF_ALIKE: f64 = 0.1025;

    let range = extremes.most - extremes.least;
    let margin = if range > ALIKE * extremes.largest_size() { 0.0 } else { HALF_RANGE_IF_ALIKE * extremes.most.abs() };
    let start = extremes.least - margin;
    let width = (range + 2.0 * margin) / BARS as f64;
    let mut counts = [0.0; BARS];
    for value in values {
        counts[(((value - start) / width) as usize).min(BARS - 1)] += 1.0;
    }

    let edge = |bar: usize| start + bar as f64 * width;
    let tallest = counts.into_iter().fold(1.0, f64::max);
    panel.x = Axis::around(&panel.x.label, [edge(0), edge(BARS)]);
    panel.y = Axis::counts(tallest);
    let filled = (0..BARS).filter(|&bar| counts[bar] > 0.0);
    let bars = filled.map(|bar| Bar::upright(edge(bar), edge(bar + 1), counts[bar]).visible_beside(tallest));
    panel.add(Plot::Bars(bars.collect()), BLUE);
}

/// The histogram of one state. A state that has died out gets the sentence `extinction` and no bars.
fn histogram(name: &str, distribution: &Distribution, extinction: Option<String>) -> Panel {
    let mut panel = Panel::new(format!("Final {name}"), Axis::bare(format!("final {name}")), Axis::bare("members"));
    if let Some(sentence) = extinction {
        panel.set_notice(sentence);
    } else if let Some(extremes) = distribution.extent {
        add_bars(&mut panel, &distribution.sorted(), extremes);
    } else {
        panel.set_notice(ALL_FAILED);
    }
    panel
}

/// A box plot with a row for each state, the first state at the top.
fn boxes(names: &[String], distributions: &[&Distribution]) -> Panel {
    // A longer name would not fit in the figure's left margin.
    const NAME_CHARACTERS: usize = 30;
    // The rows are 1 apart.
    const HALF_BOX_HEIGHT: f64 = 0.3;

    let row_of = |state: usize| -(state as f64);
    let tick =
        |state: usize| Tick { position: row_of(state), text: names[state].chars().take(NAME_CHARACTERS).collect() };
    let ticks = (0..names.len()).map(tick).collect();
    let y = Axis { label: String::new(), lo: 0.5 - names.len() as f64, hi: 0.5, ticks };
    let extremes = distributions.iter().filter_map(|distribution| distribution.extent);
    let x = Axis::around("final value", extremes.flat_map(Extremes::both));
    let mut panel = Panel::new("Final states", x, y).with_height(height_of_boxes(names.len() as u32));
    if panel.x.is_bare() {
        panel.set_notice(ALL_FAILED);
    }

    let mut middle_halves = Vec::new();
    let mut medians = Vec::new();
    for (state, distribution) in distributions.iter().enumerate() {
        let Some(extremes) = distribution.extent else { continue };
        let row = row_of(state);
        let ends = vec![Point::new(extremes.least, row), Point::new(extremes.most, row)];
        panel.add(Plot::Line(ends.clone()), DARK_GREY);
        panel.add(Plot::Dots { points: ends, radius: 4 }, DARK_GREY);
        let values = distribution.sorted();
        if let [Some(lower), Some(median), Some(upper)] = [0.25, 0.5, 0.75].map(|share| quantile(&values, share)) {
            let foot = Point::new(lower, row - HALF_BOX_HEIGHT);
            let top = Point::new(upper, row + HALF_BOX_HEIGHT);
            middle_halves.push(Bar { foot, top });
            medians.push(Point::new(median, row));
        }
    }
    panel.add_to_legend("least to most", DARK_GREY);
    if !medians.is_empty() {
        panel.add_named(Plot::Bars(middle_halves), SKY_BLUE, "middle half");
        panel.add_named(Plot::Dots { points: medians, radius: 8 }, VERMILION, "median");
    }
    panel
}

/// The rows are roomy until the panel is square. They then shrink, but never to less than a line of text.
fn height_of_boxes(states: u32) -> u32 {
    const ROOMY_ROW: u32 = 76;
    const TIGHT_ROW: u32 = 36;
    const ROWS_OF_SQUARE_PANEL: u32 = 840;
    const AROUND_ROWS: u32 = 300;
    AROUND_ROWS + (ROOMY_ROW * states).min(ROWS_OF_SQUARE_PANEL).max(TIGHT_ROW * states)
}

/// The histograms share the height of a square panel, as far as each stays readable and wider than it is high.
fn height_of_histogram(states: u32) -> u32 {
    const TOGETHER: u32 = 1140;
    const LOWEST: u32 = 330;
    const HIGHEST: u32 = 760;
    (TOGETHER / states).clamp(LOWEST, HIGHEST)
}

pub struct FinalStates {
    pub panels: Vec<Panel>,
    /// How many members the panels are drawn from. It is 0 for an early tally, which has extremes and no sample.
    pub sampled: usize,
}

/// The panels of the states with these names, unless the tally is too old to hold final states.
pub fn final_states(tally: &Tally, names: &[String]) -> Option<FinalStates> {
    let distributions: Vec<&Distribution> =
        (0..names.len()).map(|state| tally.distribution(Measure::Final(state))).collect::<Option<_>>()?;
    let sample = distributions.first()?.sample.as_ref();
    let panels = if names.len() > MOST_MAPPED || sample.is_none() {
        vec![boxes(names, &distributions)]
    } else {
        let height = height_of_histogram(names.len() as u32);
        let panel = |(state, name): (usize, &String)| {
            histogram(name, distributions[state], extinction(tally, state, name)).with_height(height)
        };
        names.iter().enumerate().map(panel).collect()
    };
    Some(FinalStates { panels, sampled: sample.map_or(0, |sample| sample.values.len()) })
}
