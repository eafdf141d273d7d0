//! What follows from the schema: where each cell is, and what each column is called.

use super::schema::{Feature, Observe, Per, Scale, Storage};
use crate::{
    method::Control,
    model::{
        Model,
        columns::{Names, RESERVED},
    },
};

impl Observe {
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

    /// With what these features need besides.
    pub fn completed(self) -> Self {
        let period = self.period || self.regime;
        Self { period, returns: period, lyapunov: self.lyapunov || self.regime, ..self }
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
#[derive(Debug, Clone, Copy)]
pub struct Layout {
    /// For each feature, its first cell and how many sets of cells it has.
    places: [(usize, usize); Feature::ALL.len()],
    /// For each feature, how many of its sets have columns.
    shown: [usize; Feature::ALL.len()],
    /// The cells of the whole record.
    pub width: usize,
}

/// One cell of a record.
#[derive(Debug, Clone, Copy)]
pub struct Cell {
    pub feature: Feature,
    /// Of the state or the invariant.
    pub index: usize,
    pub name: &'static str,
    pub storage: Storage,
}

impl Layout {
    pub fn new(model: &Model, mut observe: Observe, control: Option<&Control>, local_error: bool) -> Self {
        let asked = &model.options.asked;
        let mut has = |feature: Feature| match feature {
            // Events cut equal steps, so members then have their own clocks too.
            Feature::Control => control.is_some() || model.has_events(),
            Feature::Extinction | Feature::Survivors => asked.extinction.is_some(),
            Feature::Locator => model.has_events(),
            Feature::Size => control.is_some_and(|control| control.atol.is_none() && !model.positive),
            Feature::LocalError => local_error,
            Feature::Transient => asked.transient.is_some(),
            Feature::Steady => asked.until_steady.is_some(),
            Feature::Anchor => observe.period && asked.transient.is_some(),
            Feature::Returns => observe.period && observe.returns,
            Feature::Lyapunov => true,
            Feature::Extent | Feature::Rest => observe.regime || asked.until_steady.is_some(),
            _ => observe.switch(feature).is_none_or(|asked| *asked),
        };
        let mut shown =
            Feature::ALL.map(|feature| if has(feature) { owners(model, feature.schema().per).len() } else { 0 });
        let mut width = 0;
        let places = Feature::ALL.map(|feature| {
            let sets = shown[feature as usize] + if feature == Feature::State { model.hidden } else { 0 };
            let first = width;
            width += sets * feature.schema().cells.len();
            (first, sets)
        });
        shown[Feature::Control as usize] = control.is_some().into();
        shown[Feature::Lyapunov as usize] = model.options.exponents;
        Self { places, shown, width }
    }

    /// How many sets of cells the feature has; 0 if the run lacks it.
    pub fn sets(&self, feature: Feature) -> usize {
        self.places[feature as usize].1
    }

    /// The first of the feature's cells for the state or invariant `index`.
    pub fn first(&self, feature: Feature, index: usize) -> usize {
        self.places[feature as usize].0 + index * feature.schema().cells.len()
    }

    /// The feature's cells for `index`, in the schema's order.
    #[inline]
    pub fn get<T: Copy, const N: usize>(&self, record: &[T], feature: Feature, index: usize) -> [T; N] {
        debug_assert_eq!(N, feature.schema().cells.len());
        let first = self.first(feature, index);
        std::array::from_fn(|cell| record[first + cell])
    }

    #[inline]
    pub fn set<T: Copy, const N: usize>(&self, record: &mut [T], feature: Feature, index: usize, cells: [T; N]) {
        debug_assert_eq!(N, feature.schema().cells.len());
        record[self.first(feature, index)..][..N].copy_from_slice(&cells);
    }

    /// Each set of cells, as its feature and its index.
    fn all_sets(self) -> impl Iterator<Item = (Feature, usize)> {
        Feature::ALL.into_iter().flat_map(move |feature| (0..self.sets(feature)).map(move |index| (feature, index)))
    }

    /// Likewise those that have columns.
    pub fn shown_sets(self) -> impl Iterator<Item = (Feature, usize)> {
        Feature::ALL
            .into_iter()
            .flat_map(move |feature| (0..self.shown[feature as usize]).map(move |index| (feature, index)))
    }

    /// The feature and the index of the cells of one of `System::events`.
    pub fn of_event(&self, event: usize) -> (Feature, usize) {
        let mut index = event;
        for feature in [Feature::Event, Feature::Extinction, Feature::Transient] {
            let Some(later) = index.checked_sub(self.sets(feature)) else { return (feature, index) };
            index = later;
        }
        (Feature::Steady, 0)
    }

    pub fn cells(self) -> impl Iterator<Item = Cell> {
        self.all_sets().flat_map(|(feature, index)| {
            feature.schema().cells.iter().map(move |&(name, storage)| Cell { feature, index, name, storage })
        })
    }

    /// The place of the regime among the outputs, which hold its code.
    pub fn regime_column(self) -> Option<usize> {
        self.scales().position(|(scale, ..)| scale == Scale::Word)
    }

    /// For each column of outputs: its scale, the index of its state or invariant, and its place among
    /// that one's columns.
    pub fn scales(self) -> impl Iterator<Item = (Scale, usize, usize)> {
        self.shown_sets().flat_map(|(feature, index)| {
            feature.schema().columns.iter().enumerate().map(move |(place, &(_, scale))| (scale, index, place))
        })
    }
}

/// The names of what a feature has a set of cells for; the member itself has none.
fn owners(model: &Model, per: Per) -> Vec<Option<String>> {
    let names: Vec<String> = match per {
        Per::State => model.states().map(str::to_owned).collect(),
        Per::LoggedState => {
            model.states().zip(&model.logged).filter(|(_, logged)| **logged).map(|(name, _)| name.to_owned()).collect()
        }
        Per::Event => model.events.iter().map(|event| event.name.clone()).collect(),
        Per::Invariant => model.invariants().map(str::to_owned).collect(),
        Per::Vector => (1..=model.options.vectors()).map(|k| format!("lyapunov_{k}")).collect(),
        Per::Sensitivity => model.sensitivity_columns().collect(),
        Per::Member => return vec![None],
    };
    names.into_iter().map(Some).collect()
}

/// The columns of members.csv, with the outputs in the order of `Record::outputs`.
pub fn columns(model: &Model, layout: &Layout) -> Names {
    let mut names = Names::new(model);
    // A table's labels give way to the columns of ranges even in a run without them.
    for feature in
        Feature::ALL.into_iter().filter(|&feature| layout.shown[feature as usize] > 0 || feature == Feature::Range)
    {
        for owner in owners(model, feature.schema().per) {
            for &(column, _) in feature.schema().columns {
                let name = match &owner {
                    Some(owner) if column.is_empty() => names.unique.name(owner.clone()),
                    Some(owner) => names.unique.name(format!("{owner}_{column}")),
                    None if RESERVED.contains(&column) => column.to_owned(),
                    None => names.unique.name(column.to_owned()),
                };
                names.outputs.extend((layout.shown[feature as usize] > 0).then_some(name));
            }
        }
    }
    names
}

/// The columns that a members.csv of this model can have, whatever the run.
pub fn every_column(model: &Model) -> Names {
    let layout = Layout { places: [(0, 1); Feature::ALL.len()], shown: [1; Feature::ALL.len()], width: 0 };
    let mut model = model.clone();
    model.logged.fill(true);
    model.options.exponents = model.states.len();
    columns(&model, &layout)
}
