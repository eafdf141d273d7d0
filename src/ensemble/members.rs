//! An ensemble checked against a model.

use super::{Ensemble, sample::Sampler};
use crate::{
    base::{
        error::{Error, Result, refuse},
        limits,
        notes::Notes,
        text,
    },
    model::{Model, System, columns::Names, expr::Symbol},
    table::Table,
};
use rayon::prelude::*;
use std::{collections::BTreeSet, ops::Range, sync::OnceLock};

pub struct Members {
    pub ensemble: Ensemble,
    pub system: System,
    pub table: Option<Table>,
    /// What each member is given: the table's columns, then the ranges, then the axes.
    pub free: Vec<Symbol>,
    pub count: u64,
    /// What `--set` gives all members.
    fixed: Vec<(Symbol, f64)>,
    sampler: Option<Sampler>,
    corners: OnceLock<Vec<u64>>,
}

/// The symbols named so far, and by what.
struct Claims<'a> {
    model: &'a Model,
    taken: rustc_hash::FxHashMap<Symbol, &'static str>,
}

impl Claims<'_> {
    /// Claims a name for a flag, whose values lie between or among `extremes`.
    fn claim(&mut self, flag: &'static str, name: &str, valid: Result<()>, extremes: &[f64]) -> Result<Symbol> {
        let check = || {
            let symbol = self.model.symbol(name)?;
            valid?;
            if let Some(earlier) = self.taken.insert(symbol, flag) {
                refuse!("`{name}` is already given by {earlier}. Give each name once");
            }
            if matches!(symbol, Symbol::State(_)) {
                extremes.iter().try_for_each(|&value| self.model.validate_initial(name, value))?;
            }
            Ok(symbol)
        };
        check().map_err(|error| error.at(format!("{flag} {}", text::excerpt(name))))
    }
}

impl Members {
    pub fn new(model: &Model, ensemble: &Ensemble, columns: &Names, notes: &Notes) -> Result<Self> {
        if let Some((flag, _)) = ensemble.dialect.flags().next().filter(|_| ensemble.table.is_none()) {
            refuse!("--{flag} describes the file of a table, and there is none. Give --members FILE, or leave it out");
        }
        let table = match (&ensemble.table, &ensemble.columns[..]) {
            (None, []) => None,
            (None, given) => Some(Table::from_memory(given, model)?),
            (Some(path), []) => Some(Table::read(path, &ensemble.dialect, model, columns, notes)?),
            (Some(_), _) => refuse!("the members come both from a file and from memory. Give one table"),
        };
        let mut free = table.as_ref().map_or(Vec::new(), |table| table.symbols.clone());
        let mut claims =
            Claims { model, taken: free.iter().map(|&symbol| (symbol, "a column of --members")).collect() };
        let mut fixed = Vec::new();
        for (name, value) in &ensemble.set {
            let valid = if value.is_finite() { Ok(()) } else { Err(Error::input("the value must be a finite number")) };
            fixed.push((claims.claim("--set", name, valid, &[*value])?, *value));
        }
        for (name, interval) in &ensemble.ranges {
            free.push(claims.claim("--range", name, interval.validate(), &[interval.lo, interval.hi])?);
        }
        for (name, points) in &ensemble.grid {
            free.push(claims.claim("--grid", name, points.validate(), &points.bounds())?);
        }
        let sampler = match (&ensemble.sample, ensemble.ranges.len()) {
            (None, 0) => None,
            (None, _) => refuse!("--range needs --sample and --count. For an axis of a grid, use --grid"),
            (Some(sample), _) if sample.count == 0 => refuse!("--count is 0. Sample at least 1 member"),
            (Some(sample), ranges @ 1..=limits::SAMPLED_NAMES) => {
                Some(Sampler::new(sample.sampling, sample.count, sample.seed, ranges))
            }
            (Some(_), _) => refuse!("--sample needs from 1 to {} of --range NAME=LO:HI", limits::SAMPLED_NAMES),
        };
        let defaulted: Vec<&str> = model
            .states()
            .enumerate()
            .filter(|(j, _)| !claims.taken.contains_key(&Symbol::State(*j)))
            .map(|(_, name)| name)
            .collect();
        if table.is_some() && !defaulted.is_empty() {
            notes.inform(format!(
                "the table has no column for {}, so the model's initial values are used",
                text::list(&defaulted)
            ));
        }

        let mut members = Self {
            system: System::new(model, &fixed, &free)?,
            ensemble: ensemble.clone(),
            table,
            free,
            fixed,
            count: 0,
            sampler,
            corners: OnceLock::new(),
        };
        let count =
            members.shape().into_iter().try_fold(1u64, u64::checked_mul).filter(|&count| count <= limits::MEMBERS);
        members.count = count.ok_or_else(|| {
            Error::input(format!(
                "the ensemble has more members than the limit of {:e}. Use fewer points",
                limits::MEMBERS as f64
            ))
        })?;
        Ok(members)
    }

    /// Binds the same members to the model with other options.
    pub fn rebind(&mut self, model: &Model) -> Result<()> {
        System::new(model, &self.fixed, &self.free).map(|system| self.system = system)
    }

    /// The sizes of the table, the sample and each axis. An absent table or sample has size 1.
    pub fn shape(&self) -> Vec<u64> {
        let first = [
            self.table.as_ref().map_or(1, |table| table.rows() as u64),
            self.ensemble.sample.as_ref().map_or(1, |sample| sample.count),
        ];
        first.into_iter().chain(self.ensemble.grid.iter().map(|(_, points)| points.count())).collect()
    }

    /// Fills in the member's value of each free symbol, and returns its row of the table.
    pub fn values(&self, mut index: u64, values: &mut [f64]) -> usize {
        let (values, axes) = values.split_at_mut(self.free.len() - self.ensemble.grid.len());
        for (value, (_, points)) in axes.iter_mut().zip(&self.ensemble.grid).rev() {
            *value = points.value(index % points.count());
            index /= points.count();
        }
        let (columns, sampled) = values.split_at_mut(values.len() - self.ensemble.ranges.len());
        if let Some((sampler, sample)) = self.sampler.as_ref().zip(self.ensemble.sample.as_ref()) {
            sampler.point(index % sample.count, sampled);
            sampled
                .iter_mut()
                .zip(&self.ensemble.ranges)
                .for_each(|(value, (_, interval))| *value = interval.at(*value, 1.0));
            index /= sample.count;
        }
        if let Some(table) = &self.table {
            columns.copy_from_slice(table.row(index as usize));
        }
        index as usize
    }

    /// How many members each row of the table has.
    pub fn per_row(&self) -> u64 {
        self.count / self.shape()[0]
    }

    /// The member's free symbols as `NAME=VALUE`.
    pub fn assignments(&self, index: u64) -> Vec<String> {
        let mut values = vec![0.0; self.free.len()];
        self.values(index, &mut values);
        self.free
            .iter()
            .zip(values)
            .map(|(&symbol, value)| format!("{}={}", self.system.model.name_of(symbol), text::number(value)))
            .collect()
    }

    fn fill(&self, indices: impl Iterator<Item = u64>, inputs: &mut [f64]) -> Result<()> {
        let (mut values, mut scratch, width) = (vec![0.0; self.free.len()], Vec::new(), self.system.width());
        let derived = self.system.derivation.arithmetic() > 0
            || self.system.model.states.iter().any(|state| !state.expr.is_number());
        for (place, index) in indices.enumerate() {
            let (row, inputs) = (self.values(index, &mut values), &mut inputs[place * width..][..width]);
            self.system.derivation.evaluate(&values, &mut scratch, inputs);
            // Values that are given directly were checked with the ensemble; the first member stands for what is fixed.
            if place == 0 || derived {
                self.system.validate(inputs).map_err(|error| match &self.table {
                    _ if self.free.is_empty() => error,
                    Some(table) => error.at(format!("member {index}, from {}", table.place(row))),
                    None => error.at(format!("member {index}, with {}", text::list(&self.assignments(index)))),
                })?;
            }
        }
        Ok(())
    }

    /// The rows of inputs of these members.
    pub fn inputs_of(&self, indices: &[u64]) -> Result<Vec<f64>> {
        let mut inputs = vec![0.0; indices.len() * self.system.width()];
        self.fill(indices.iter().copied(), &mut inputs).map(|()| inputs)
    }

    /// The rows of inputs of consecutive members, made in parallel.
    pub fn inputs(&self, indices: Range<u64>) -> Result<Vec<f64>> {
        const TASK: usize = 2048;
        let width = self.system.width();
        let mut inputs = vec![0.0; (indices.end - indices.start) as usize * width];
        if width == 0 {
            self.system.validate(&[])?;
            return Ok(inputs);
        }
        let fill = |(task, inputs): (usize, &mut [f64])| {
            self.fill((indices.start + (task * TASK) as u64..).take(inputs.len() / width), inputs).err()
        };
        inputs.par_chunks_mut(TASK * width).enumerate().find_map_first(fill).map_or(Ok(inputs), Err)
    }

    /// Up to `wanted` members from all over `range`, in order and with both ends. The golden ratio
    /// keeps them from lining up along one axis of a grid.
    pub fn spread(range: Range<u64>, wanted: u64) -> impl Iterator<Item = u64> {
        let length = range.end - range.start;
        let wanted = wanted.min(length);
        let bound = move |part: u64| range.start + (u128::from(length) * u128::from(part) / u128::from(wanted)) as u64;
        let pick = move |part: u64| match part {
            _ if wanted == length => range.start + part,
            _ if part > 0 && part + 1 == wanted => range.end - 1,
            _ => {
                bound(part)
                    + ((part as f64 * 0.618_033_988_749_895).fract() * (bound(part + 1) - bound(part)) as f64) as u64
            }
        };
        (0..wanted).map(pick)
    }

    /// Members that show what the ensemble holds: some from all over, and its corners.
    pub fn representatives(&self, spread: u64) -> Vec<u64> {
        let all = self.corners().iter().copied().chain(Self::spread(0..self.count, spread));
        BTreeSet::from_iter(all).into_iter().collect()
    }

    /// In order. The corners of a table or a sample are the members with the least and the most of each value.
    pub fn corners(&self) -> &[u64] {
        self.corners.get_or_init(|| self.find_corners())
    }

    fn find_corners(&self) -> Vec<u64> {
        const CORNERS: u64 = 64;
        const SEARCHED: u64 = 1 << 20;
        let shape = self.shape();
        let (columns, per_point) = (self.free.len() - self.ensemble.grid.len(), shape[2..].iter().product::<u64>());
        let (mut values, mut extremes) = (vec![0.0; self.free.len()], vec![[(f64::INFINITY, 0); 2]; columns]);
        for point in Self::spread(0..shape[0] * shape[1], SEARCHED) {
            let values = match (&self.table, &self.sampler) {
                (Some(table), None) => table.row(point as usize),
                _ => {
                    self.values(point * per_point, &mut values);
                    &values
                }
            };
            for ([least, most], &value) in extremes.iter_mut().zip(values) {
                for (best, key) in [(least, value), (most, -value)] {
                    if key < best.0 {
                        *best = (key, point);
                    }
                }
            }
        }
        let mut corners: Vec<u64> = extremes.iter().flatten().map(|&(_, point)| point).chain([0]).collect();
        for (_, points) in &self.ensemble.grid {
            let ends: Vec<u64> = points.extremes().collect();
            corners =
                corners.iter().flat_map(|corner| ends.iter().map(move |end| corner * points.count() + end)).collect();
            corners = Self::spread(0..corners.len() as u64, CORNERS).map(|place| corners[place as usize]).collect();
        }
        BTreeSet::from_iter(corners).into_iter().collect()
    }
}
