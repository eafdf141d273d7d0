//! Which features a run has, and where their cells are in a member's record.

use super::{
    cells::Cells,
    schema::{EventCells, Feature, Observe, Per, Scale, Storage},
};
use crate::{method::Stepping, model::Model};

impl Observe {
    /// Asks for those of the features that can be asked for.
    pub fn of(features: impl IntoIterator<Item = Feature>) -> Self {
        let mut observe = Self::default();
        for feature in features {
            if let Some(switch) = observe.switch(feature) {
                *switch = true;
            }
        }
        observe
    }

    pub fn all() -> Self {
        Self::of(Feature::ALL)
    }

    /// The same, with the features that these rest on.
    pub fn completed(self) -> Self {
        let period = self.period || self.regime;
        Self { period, returns: period, reach: period, lyapunov: self.lyapunov || self.regime, ..self }
    }

    /// How many Lyapunov exponents a model of this many states gets.
    pub fn exponents(self, states: usize) -> usize {
        if self.spectrum { states } else { self.lyapunov.into() }
    }

    /// Whether anything is read from inside the steps.
    pub fn looks_inside_steps(self) -> bool {
        self.range || self.period
    }

    /// The features that were asked for.
    pub fn chosen(mut self) -> impl Iterator<Item = Feature> {
        Feature::ALL.into_iter().filter(move |&feature| self.switch(feature).is_some_and(|switch| *switch))
    }
}

/// Where each feature's cells are in a member's record.
///
/// A feature has a *set* of cells and of columns for each state, invariant or event, or one for the member; see `Per`.
#[derive(Debug, Clone, Copy)]
pub struct Layout {
    extents: [Extent; Feature::ALL.len()],
    /// The cells of the whole record.
    pub width: usize,
}

/// One feature's part of a record.
#[derive(Debug, Clone, Copy)]
struct Extent {
    first_cell: usize,
    /// How many sets of cells the feature has.
    sets: usize,
    /// How many of those sets, from the first on, have columns.
    shown_sets: usize,
}

/// One cell of a record.
#[derive(Debug, Clone, Copy)]
pub struct Cell {
    pub feature: Feature,
    /// Which of the feature's sets it belongs to.
    pub set: usize,
    pub name: &'static str,
    pub storage: Storage,
}

/// One column of a member's outputs.
#[derive(Debug, Clone, Copy)]
pub struct OutputColumn {
    pub feature: Feature,
    /// Which of the feature's sets it belongs to: the number of its state, invariant or event.
    pub set: usize,
    /// How many columns of that set come before it.
    pub offset: usize,
    pub scale: Scale,
}

/// The features that hold the cells of events, in the order of `System::events`.
const EVENT_FEATURES: [Feature; 5] =
    [Feature::Event, Feature::Extinction, Feature::Transient, Feature::Steady, Feature::Hidden];

/// How many sets a feature of this model has, leaving out hidden states.
fn count_sets(model: &Model, per: Per) -> usize {
    match per {
        Per::State => model.states().count(),
        Per::LoggedState => model.logged.iter().filter(|&&is_logged| is_logged).count(),
        Per::Invariant => model.invariants().count(),
        Per::Event => model.events.len(),
        Per::Member => 1,
        Per::Vector => model.options.vectors(),
        Per::Sensitivity => model.sensitivity_columns().count(),
        Per::Coordinate => model.coordinates,
        Per::HiddenEvent => model.hidden_events,
        Per::Output => model.outputs.len(),
    }
}

impl Layout {
    /// `local_error` says whether records keep the indicator of local error.
    pub fn new(model: &Model, stepping: &Stepping, mut observe: Observe, local_error: bool) -> Self {
        let asked = &model.options.asked;
        let mut run_has = |feature: Feature| match feature {
            Feature::Clock | Feature::Pace => stepping.has_clock(),
            Feature::Size => {
                stepping.control().is_some_and(|control| control.atol.is_none() && !model.has_only_species())
            }
            Feature::LocalError => local_error,
            Feature::Extinction | Feature::Survivors => asked.extinction.is_some(),
            Feature::Locator => model.has_events(),
            Feature::Transient => asked.transient.is_some(),
            Feature::Steady => asked.until_steady.is_some(),
            Feature::Anchor => observe.period && asked.transient.is_some(),
            Feature::Returns => observe.period && observe.returns,
            Feature::Reach => observe.period && observe.reach,
            // The model has the vectors that are needed, for exponents or for rest.
            Feature::Lyapunov => true,
            Feature::Extent | Feature::Rest => observe.regime || asked.until_steady.is_some(),
            _ => observe.switch(feature).is_none_or(|is_asked_for| *is_asked_for),
        };
        let mut width = 0;
        let extents = Feature::ALL.map(|feature| {
            let own_sets = if run_has(feature) { count_sets(model, feature.schema().per) } else { 0 };
            let sets = if feature == Feature::State { own_sets + model.hidden } else { own_sets };
            let shown_sets = match feature {
                Feature::Clock => stepping.control().is_some().into(),
                Feature::Lyapunov => model.options.exponents,
                _ => own_sets,
            };
            let first_cell = width;
            width += sets * feature.schema().cells.len();
            Extent { first_cell, sets, shown_sets }
        });
        Self { extents, width }
    }

    /// How many sets of cells the feature has; 0 if the run lacks it.
    #[inline]
    pub fn sets(&self, feature: Feature) -> usize {
        self.extents[feature as usize].sets
    }

    #[inline]
    pub fn has(&self, feature: Feature) -> bool {
        self.sets(feature) > 0
    }

    /// Whether the feature's columns are among a member's outputs.
    pub fn shows(&self, feature: Feature) -> bool {
        self.extents[feature as usize].shown_sets > 0
    }

    /// The position of the first cell of one of a feature's sets.
    #[inline]
    pub fn first(&self, feature: Feature, set: usize) -> usize {
        self.extents[feature as usize].first_cell + set * feature.schema().cells.len()
    }

    /// The position in the record of each cell of a set.
    #[inline]
    pub fn positions<C: Cells<Number = usize>>(&self, set: usize) -> C {
        let first = self.first(C::FEATURE, set);
        C::from_offsets(|offset| first + offset)
    }

    /// Reads a set of cells from a record. A feature that has one set for the member has only set 0.
    #[inline]
    pub fn read<C: Cells>(&self, record: &[C::Number], set: usize) -> C {
        let first = self.first(C::FEATURE, set);
        C::from_offsets(|offset| record[first + offset])
    }

    #[inline]
    pub fn write<C: Cells>(&self, record: &mut [C::Number], set: usize, cells: C) {
        let first = self.first(C::FEATURE, set);
        cells.for_each(|offset, number| record[first + offset] = number);
    }

    /// Changes some cells of a set, and keeps the others.
    #[inline]
    pub fn update<C: Cells>(&self, record: &mut [C::Number], set: usize, change: impl FnOnce(&mut C)) {
        let mut cells = self.read(record, set);
        change(&mut cells);
        self.write(record, set, cells);
    }

    /// The position of the first cell of one of `System::events`.
    pub fn first_of_event(&self, event: usize) -> usize {
        let mut set = event;
        for feature in EVENT_FEATURES {
            if set < self.sets(feature) {
                return self.first(feature, set);
            }
            set -= self.sets(feature);
        }
        unreachable!("the system has no event {event}")
    }

    /// The position of each cell of one of `System::events`.
    pub fn positions_of_event(&self, event: usize) -> EventCells<usize> {
        let first = self.first_of_event(event);
        EventCells::from_offsets(|offset| first + offset)
    }

    /// Which of `System::events` is the one event of `Feature::Transient` or `Feature::Steady`, if the run has that feature.
    pub fn event_of(&self, feature: Feature) -> Option<usize> {
        let earlier = EVENT_FEATURES.into_iter().take_while(|&other| other != feature);
        self.has(feature).then(|| earlier.map(|other| self.sets(other)).sum())
    }

    /// Reads the cells of one of `System::events`, whichever feature holds them.
    pub fn read_event(&self, record: &[f64], event: usize) -> EventCells {
        let first = self.first_of_event(event);
        EventCells::from_offsets(|offset| record[first + offset])
    }

    pub fn write_event(&self, record: &mut [f64], event: usize, cells: EventCells) {
        let first = self.first_of_event(event);
        cells.for_each(|offset, number| record[first + offset] = number);
    }

    /// Every cell of the record, in order.
    pub fn cells(self) -> impl Iterator<Item = Cell> {
        let sets =
            Feature::ALL.into_iter().flat_map(move |feature| (0..self.sets(feature)).map(move |set| (feature, set)));
        sets.flat_map(|(feature, set)| {
            feature.schema().cells.iter().map(move |cell| Cell { feature, set, name: cell.name, storage: cell.storage })
        })
    }

    /// The feature and the number of each set that has columns, in order.
    pub fn shown_sets(&self) -> impl Iterator<Item = (Feature, usize)> {
        let features = Feature::ALL.into_iter().zip(&self.extents);
        features.flat_map(|(feature, extent)| (0..extent.shown_sets).map(move |set| (feature, set)))
    }

    /// Every column of a member's outputs, in order.
    pub fn output_columns(&self) -> impl Iterator<Item = OutputColumn> {
        self.shown_sets().flat_map(|(feature, set)| {
            let columns = feature.schema().columns.iter().enumerate();
            columns.map(move |(offset, column)| OutputColumn { feature, set, offset, scale: column.scale })
        })
    }

    /// The position of the regime among the outputs, which hold its code.
    pub fn regime_column(&self) -> Option<usize> {
        self.output_columns().position(|column| column.feature == Feature::Regime)
    }
}
