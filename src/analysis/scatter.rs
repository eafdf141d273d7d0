//! Recorded events as a picture: which cells of a grid hold any. It is small for any ensemble, and merges exactly.

use super::maps::Canvas;
use crate::{
    backend::LoggedEvent,
    base::packed,
    model::{PEAK, System},
    problem::Record,
};
use serde::{Deserialize, Serialize};

/// Cells along each side. Their widths are powers of two, so half of them or more span the points.
const SIDE: usize = 1024;
/// The events that get a section.
const SECTIONS: usize = 3;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum View {
    /// A state at its peaks, against the cell of the first swept quantity.
    Peaks { event: usize, state: usize },
    /// Likewise its final value, in members that have no peaks.
    WithoutPeaks { event: usize, state: usize },
    /// Two states at an event.
    Section { event: usize, states: [usize; 2] },
}

/// Tallies store it.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Scatter {
    pub view: View,
    /// The least and the most along each side, once there is a point.
    pub extent: Option<[[f64; 2]; 2]>,
    /// A bit for each cell. The first side varies slowest.
    #[serde(with = "packed")]
    bits: Vec<u64>,
}

/// The width of the cells that span these ends, and the number of the first. Neither ever shrinks as the ends widen.
fn cells([least, most]: [f64; 2]) -> (f64, f64) {
    let mut width = (least.abs().max(most.abs()).max(1e-280).log2().floor() - 20.0).exp2();
    while (most / width).floor() - (least / width).floor() >= SIDE as f64 {
        width *= 2.0;
    }
    (width, (least / width).floor())
}

/// The two states that tell the most at an event. One that its condition pins, and that one's rate, come last.
fn free_states(system: &System, event: usize) -> Option<[usize; 2]> {
    let n = system.own_states();
    let margin = system.events[event].trigger.condition().map(|condition| &condition.margin);
    let watched = Vec::from_iter(
        (0..n).filter(|&j| margin.is_some_and(|margin| margin.mentions(|symbol| symbol.state() == Some(j)))),
    );
    let pinned = if let [only] = watched[..] { Some(only) } else { None };
    let mut states = Vec::from_iter(0..n);
    states.sort_by_key(|&j| (pinned == Some(j), pinned.is_some_and(|pinned| system.field.dependencies(pinned) == [j])));
    states.first_chunk().map(|&[a, b]| [a.min(b), a.max(b)])
}

impl Scatter {
    /// The empty pictures of a sweep.
    pub fn all(system: &System, canvas: &Canvas) -> Vec<Self> {
        let (model, mut views) = (&system.model, Vec::new());
        let peaked = model.options.asked.peaks.as_ref().and_then(|name| model.symbol(name).ok()?.state());
        if let Some(state) = peaked.filter(|_| !canvas.coordinates.is_empty()) {
            let event = model.events.len() - 1;
            views.extend([View::Peaks { event, state }, View::WithoutPeaks { event, state }]);
        }
        let recorded = model
            .events
            .iter()
            .enumerate()
            .filter(|(_, event)| event.record && (peaked.is_none() || event.name != PEAK));
        let section = |(event, _): (usize, _)| Some(View::Section { event, states: free_states(system, event)? });
        views.extend(recorded.filter_map(section).take(SECTIONS));
        views.into_iter().map(|view| Self { view, extent: None, bits: Vec::new() }).collect()
    }

    /// The middle of each cell that holds a point.
    pub fn points(&self) -> Vec<[f64; 2]> {
        let Some(sides) = self.extent.map(|extent| extent.map(cells)) else { return Vec::new() };
        let filled = (0..64 * self.bits.len()).filter(|cell| self.bits[cell / 64] >> (cell % 64) & 1 == 1);
        let middle = |(width, first): (f64, f64), cell: usize| width * (first + cell as f64 + 0.5);
        filled.map(|cell| [middle(sides[0], cell / SIDE), middle(sides[1], cell % SIDE)]).collect()
    }

    /// Enters points that lie within `extent`, or in a cell with one that does.
    fn enter(&mut self, extent: [[f64; 2]; 2], points: Vec<[f64; 2]>) {
        let known = self.extent.unwrap_or(extent);
        let whole = [0, 1].map(|side| [known[side][0].min(extent[side][0]), known[side][1].max(extent[side][1])]);
        let (sides, mut moved) = (whole.map(cells), Vec::new());
        if self.bits.len() != SIDE * SIDE / 64 || sides != known.map(cells) {
            moved = self.points();
            self.bits = vec![0; SIDE * SIDE / 64];
        }
        self.extent = Some(whole);
        for point in points.into_iter().chain(moved) {
            let [x, y] =
                [0, 1].map(|side| (((point[side] / sides[side].0).floor() - sides[side].1) as usize).min(SIDE - 1));
            self.bits[(x * SIDE + y) / 64] |= 1 << (y % 64);
        }
    }

    /// Adds members, each with the rows of its log. They are `finished`, or a lone one whose rows are written as they come.
    pub fn add<'a>(
        &mut self,
        members: impl Iterator<Item = (Record<'a>, impl Iterator<Item = LoggedEvent<'a>> + Clone)>,
        canvas: &Canvas,
        finished: bool,
    ) {
        let mut points: Vec<[f64; 2]> = Vec::new();
        for (member, log) in members.filter(|(member, _)| !member.failed()) {
            let system = &member.problem.system;
            let rows = |event: usize| log.clone().filter(move |row| row.event == event).map(|row| row.states);
            let column = || (canvas.cell(&member) / canvas.coordinates.get(1).map_or(1, |second| second.cells)) as f64;
            match self.view {
                View::Peaks { event, state } => {
                    let column = column();
                    points.extend(rows(event).map(|u| [column, system.shown(state, u[state])]));
                }
                View::WithoutPeaks { event, state } if finished && member.event_count(event) == 0.0 => {
                    points.push([column(), member.final_value(state)]);
                }
                View::WithoutPeaks { .. } => {}
                View::Section { event, states } => {
                    points.extend(rows(event).map(|u| states.map(|j| system.shown(j, u[j]))))
                }
            }
        }
        points.retain(|point| point.iter().all(|x| x.is_finite()));
        let ends = |side: usize| {
            points.iter().fold([f64::MAX, f64::MIN], |[lo, hi], point| [lo.min(point[side]), hi.max(point[side])])
        };
        if !points.is_empty() {
            self.enter([ends(0), ends(1)], points);
        }
    }

    pub fn merge(&mut self, other: &Self) {
        other.extent.inspect(|&extent| self.enter(extent, other.points()));
    }

    pub fn fits(&self, states: usize) -> bool {
        match self.view {
            View::Peaks { state, .. } | View::WithoutPeaks { state, .. } => state < states,
            View::Section { states: shown, .. } => shown.iter().all(|&j| j < states),
        }
    }
}
