//! The rows of members.csv, trajectories.csv and events.csv, formatted in parallel.

use super::Setup;
use crate::{
    backend::{Batch, LoggedEvent},
    base::{error::Result, text::Unique},
    ensemble::Members,
    method::Saves,
    model::{Quantity, expr::Symbol},
    problem::{Problem, Record, Regime, columns},
    table::number::is_number,
};
use rayon::{ThreadPool, prelude::*};
use std::{borrow::Cow, ops::Range};

/// Cells that one task formats, and tasks for each thread whose text is held at once.
const TASK_CELLS: usize = 16_384;
const TASKS_PER_THREAD: usize = 8;

/// A row of text cells, quoted as they need.
pub fn record<T: AsRef<[u8]>>(cells: impl IntoIterator<Item = T>) -> Vec<u8> {
    let mut writer = csv::WriterBuilder::new().buffer_capacity(256).from_writer(Vec::new());
    // Writing to memory cannot fail.
    writer.write_record(cells).ok().and_then(|()| writer.into_inner().ok()).unwrap_or_default()
}

/// Text that a spreadsheet will show and not run.
fn inert(text: &str) -> Cow<'_, str> {
    let formula = text.starts_with(['=', '+', '-', '@', '\t', '\r', '＝', '＋', '－', '＠']) && !is_number(text);
    // Spreadsheets of some countries cut cells at semicolons, and start a formula after one.
    let inner =
        ['=', '+', '-', '@'].iter().any(|start| [';', '\t'].iter().any(|cut| text.contains(&format!("{cut}{start}"))));
    match (formula, inner) {
        (false, false) => text.into(),
        _ => format!(
            "{}{}",
            if formula { "'" } else { "" },
            if inner { text.replace(';', ";'").replace('\t', "\t'") } else { text.to_owned() }
        )
        .into(),
    }
}

/// A comma, and the shortest form that reads back exactly; nothing for NaN.
fn push_number(line: &mut Vec<u8>, value: f64) {
    line.push(b',');
    if value.is_finite() {
        let mut buffer = ryu::Buffer::new();
        let text = buffer.format_finite(value + 0.0);
        line.extend_from_slice(text.strip_suffix(".0").unwrap_or(text).as_bytes());
    }
}

fn push_integer(line: &mut Vec<u8>, value: u64) {
    line.extend_from_slice(itoa::Buffer::new().format(value).as_bytes());
}

/// A row of a trajectory, which may name its member.
pub fn push_frame(line: &mut Vec<u8>, member: Option<u64>, t: f64, frame: &[f64]) {
    let start = line.len();
    member.into_iter().for_each(|member| push_integer(line, member));
    push_number(line, t);
    if member.is_none() {
        line.remove(start);
    }
    frame.iter().for_each(|&value| push_number(line, value));
    line.push(b'\n');
}

/// Formats rows by `row` on all threads, and passes them to `write` in order.
fn in_parallel(
    rows: usize,
    width: usize,
    pool: &ThreadPool,
    row: impl Fn(usize, &mut Vec<u8>) + Sync,
    mut write: impl FnMut(&[u8]) -> Result<()>,
) -> Result<()> {
    let task = (TASK_CELLS / width).max(1);
    let mut texts = vec![Vec::new(); TASKS_PER_THREAD * pool.current_num_threads()];
    for first in (0..rows).step_by(task * texts.len()) {
        let part =
            |index: usize| -> Range<usize> { (first + index * task).min(rows)..(first + (index + 1) * task).min(rows) };
        pool.install(|| {
            texts.par_iter_mut().enumerate().for_each(|(index, kept)| {
                // Neighbouring vectors' lengths share a cache line, so each task works on its own.
                let mut text = std::mem::take(kept);
                text.clear();
                part(index).for_each(|place| row(place, &mut text));
                *kept = text;
            });
        });
        texts.iter().try_for_each(|text| write(text))?;
    }
    Ok(())
}

pub struct Rows<'a> {
    members: &'a Members,
    problem: &'a Problem,
    setup: &'a Setup,
    saves: Option<Saves>,
    /// The parameters that vary, and the initial values.
    pub given: Vec<Quantity>,
    pub columns: Vec<String>,
    pub outputs: usize,
    /// The place of the regime among the outputs.
    pub regime: Option<usize>,
}

impl<'a> Rows<'a> {
    pub fn new(members: &'a Members, problem: &'a Problem, setup: &'a Setup) -> Result<Self> {
        let system = &problem.system;
        let mut names = columns(&system.model, &problem.layout);
        let shown = |(symbol, _): &&(Symbol, String)| {
            matches!((symbol, system.quantity(*symbol)), (Symbol::State(_), _) | (_, Quantity::Varying(_)))
        };
        let (given, given_names): (Vec<Quantity>, Vec<String>) =
            names.given.iter().filter(shown).map(|(symbol, name)| (system.quantity(*symbol), name.clone())).unzip();
        let outputs = std::mem::take(&mut names.outputs);
        let mut columns = vec!["member".to_owned()];
        columns.extend(
            members
                .table
                .iter()
                .flat_map(|table| &table.label_names)
                .map(|name| names.unique.name(inert(name).into_owned())),
        );
        columns.extend(
            given_names.into_iter().chain(["status".to_owned(), "t_final".to_owned()]).chain(outputs.iter().cloned()),
        );
        columns.extend(setup.max_drift.filter(|_| setup.control.is_none()).map(|_| "steps".to_owned()));
        Ok(Self {
            members,
            problem,
            setup,
            saves: setup.saves()?,
            given,
            columns,
            outputs: outputs.len(),
            regime: problem.layout.regime_column(),
        })
    }

    /// Roughly, the bytes that a member adds to members.csv and to trajectories.csv.
    pub fn bytes_per_member(&self) -> [f64; 2] {
        let Self { setup, problem, saves, .. } = self;
        let (index, system) = (1.0 + (setup.members as f64).log10(), &problem.system);
        let row = index + 8.0 + 10.0 * self.given.len() as f64 + 20.0 * self.outputs as f64;
        let save = index
            + 5.0
            + 19.0 * (system.own_states() * (1 + system.scales.len())) as f64
            + 22.0 * system.invariants() as f64;
        [if setup.members_listed { row } else { 0.0 }, saves.as_ref().map_or(0.0, |saves| saves.count() as f64 * save)]
    }

    pub fn members_header(&self) -> Vec<u8> {
        record(&self.columns)
    }

    pub fn members(&self, members: &[Record], pool: &ThreadPool, write: impl FnMut(&[u8]) -> Result<()>) -> Result<()> {
        let labelled = self.members.table.as_ref().filter(|table| !table.label_names.is_empty());
        let per_row = self.members.per_row();
        let row = |place: usize, line: &mut Vec<u8>| {
            let member = &members[place];
            push_integer(line, member.index);
            for label in labelled.iter().flat_map(|table| table.labels((member.index / per_row) as usize)).map(inert) {
                line.push(b',');
                if label.contains([',', '"', '\n']) {
                    line.extend(record([label.as_bytes()]));
                    line.pop();
                } else {
                    line.extend_from_slice(label.as_bytes());
                }
            }
            self.given.iter().for_each(|quantity| push_number(line, quantity.of(member.inputs)));
            line.push(b',');
            line.extend_from_slice(member.status().name().as_bytes());
            push_number(line, member.t_final());
            let mut column = 0;
            member.outputs(|value| {
                match (self.regime == Some(column)).then(|| Regime::of_code(value)).flatten() {
                    Some(regime) => line.extend([b",", regime.name().as_bytes()].concat()),
                    None => push_number(line, value),
                }
                column += 1;
            });
            if self.setup.max_drift.is_some() && self.setup.control.is_none() {
                line.push(b',');
                push_integer(line, member.problem.stepping.end().steps().into());
            }
            line.push(b'\n');
        };
        in_parallel(members.len(), self.columns.len(), pool, row, write)
    }

    pub fn trajectories_header(&self, with_member: bool) -> Vec<u8> {
        record(&self.trajectory_columns()[usize::from(!with_member)..])
    }

    pub fn trajectory_columns(&self) -> Vec<String> {
        let (model, fixed) = (&self.problem.system.model, ["member", "t"]);
        let mut unique = Unique::after(&fixed);
        let own = model
            .states()
            .map(str::to_owned)
            .chain(model.invariants().map(|name| format!("{name}_drift")))
            .chain(model.sensitivity_columns())
            .map(|name| unique.name(name));
        fixed.map(str::to_owned).into_iter().chain(own).collect()
    }

    pub fn event_columns(&self) -> Vec<String> {
        let fixed = ["member", "event", "t"];
        let mut unique = Unique::after(&fixed);
        let states = self.problem.system.model.states().map(|name| unique.name(name.to_owned()));
        fixed.map(str::to_owned).into_iter().chain(states).collect()
    }

    /// The recorded events that a batch holds, member by member. `first` is the index of its first member.
    pub fn events(
        &self,
        batch: &Batch,
        first: u64,
        pool: &ThreadPool,
        write: impl FnMut(&[u8]) -> Result<()>,
    ) -> Result<()> {
        let (system, width) = (&self.problem.system, self.problem.log_width());
        let of_member = |place: usize| batch.logged(place).map(move |row| (place, row));
        let rows: Vec<(usize, LoggedEvent)> = (0..batch.len()).flat_map(of_member).collect();
        let row = |index: usize, line: &mut Vec<u8>| {
            let (place, row) = rows[index];
            push_integer(line, first + place as u64);
            line.push(b',');
            line.extend(self.setup.model.events.get(row.event).into_iter().flat_map(|name| name.bytes()));
            push_number(line, self.problem.span().after(row.elapsed));
            system.shown_states(row.states).iter().for_each(|&value| push_number(line, value));
            line.push(b'\n');
        };
        in_parallel(rows.len(), width, pool, row, write)
    }

    /// The saves that a batch holds, member by member. `first` is the index of its first member, if the
    /// rows are to name their members.
    pub fn trajectories(
        &self,
        batch: &Batch,
        first: Option<u64>,
        pool: &ThreadPool,
        write: impl FnMut(&[u8]) -> Result<()>,
    ) -> Result<()> {
        let Some(saves) = &self.saves else { return Ok(()) };
        let count = batch.saved.count();
        let row = |index: usize, line: &mut Vec<u8>| {
            let (place, save) = (index / count, batch.saved.saves.start + (index % count) as u64);
            let Some(frame) = batch.frame(place, save) else { return };
            push_frame(
                line,
                first.map(|first| first + place as u64),
                saves.time(save),
                &self.problem.system.shown_frame(frame, batch.inputs_of(place)),
            );
        };
        in_parallel(batch.len() * count, 2 + self.problem.layout.width / 2, pool, row, write)
    }
}
