//! The rows of members.csv, trajectories.csv and events.csv, formatted in parallel.

use super::Setup;
use crate::{
    backend::{Batch, LoggedEvent},
    base::{error::Result, text::Unique},
    ensemble::Members,
    method::Saves,
    model::{Model, Quantity, expr::Symbol},
    problem::{Problem, Record, Regime, columns},
    table::guard::guarded,
};
use rayon::{ThreadPool, prelude::*};

/// The first columns of trajectories.csv.
pub const TRAJECTORY_KEYS: [&str; 2] = ["member", "t"];
/// The first columns of events.csv.
pub const EVENT_KEYS: [&str; 3] = ["member", "event", "t"];

/// The cells that one task formats. That is some 300 kB of text, so handing out a task costs little beside doing it.
const TASK_CELLS: usize = 16_384;
/// The tasks for each thread whose text is held at once. More tasks even out the threads' loads, and take more memory.
const TASKS_PER_THREAD: usize = 8;

/// A row of text cells with its line end, quoted as the cells need.
pub fn csv_line<T: AsRef<[u8]>>(cells: impl IntoIterator<Item = T>) -> Vec<u8> {
    // The default buffer has 8 kB, which is wasteful for one row. A longer row only flushes the buffer more often.
    let mut writer = csv::WriterBuilder::new().buffer_capacity(256).from_writer(Vec::new());
    // Writing to memory cannot fail.
    writer.write_record(cells).ok().and_then(|()| writer.into_inner().ok()).unwrap_or_default()
}

/// Appends the shortest form of a number that reads back exactly, or nothing if the number is not finite.
#[inline]
fn push_digits(line: &mut Vec<u8>, value: f64) {
    if value.is_finite() {
        let mut buffer = ryu::Buffer::new();
        // Adding 0 turns -0 into 0.
        let text = buffer.format_finite(value + 0.0);
        line.extend_from_slice(text.strip_suffix(".0").unwrap_or(text).as_bytes());
    }
}

/// Appends an integer, with no comma before it.
fn push_integer(line: &mut Vec<u8>, value: u64) {
    line.extend_from_slice(itoa::Buffer::new().format(value).as_bytes());
}

/// Appends a comma and a number.
fn push_number(line: &mut Vec<u8>, value: f64) {
    line.push(b',');
    push_digits(line, value);
}

/// Appends a comma and a word that needs no quotes.
fn push_word(line: &mut Vec<u8>, word: &str) {
    line.push(b',');
    line.extend_from_slice(word.as_bytes());
}

/// Appends a comma and the user's own text, guarded against spreadsheets and quoted if need be.
fn push_label(line: &mut Vec<u8>, label: &str) {
    let cell = guarded(label);
    if cell.contains([',', '"', '\n', '\r']) {
        line.push(b',');
        line.extend(csv_line([cell.as_bytes()]));
        // `csv_line` has ended the line.
        line.pop();
    } else {
        push_word(line, &cell);
    }
}

/// Appends a row of a trajectory, which starts with the index of its member if that is given.
pub fn push_frame(line: &mut Vec<u8>, member: Option<u64>, t: f64, frame: &[f64]) {
    if let Some(index) = member {
        push_integer(line, index);
        line.push(b',');
    }
    push_digits(line, t);
    for &value in frame {
        push_number(line, value);
    }
    line.push(b'\n');
}

/// The text of forcing.csv, if any of the model's forcings has read a file.
pub fn forcing_file(model: &Model) -> Option<Vec<u8>> {
    model.forcing_digest.as_ref()?;
    let mut text = csv_line(["forcing", "t", "value"]);
    for forcing in model.forcings.iter().filter(|forcing| forcing.file.is_some()) {
        for (&t, &value) in forcing.series.times.iter().zip(&forcing.series.values) {
            text.extend_from_slice(forcing.name.as_bytes());
            text.push(b',');
            push_frame(&mut text, None, t, &[value]);
        }
    }
    Some(text)
}

/// Formats rows on all threads, and passes their text to `write` in order. `push_row` appends the row of a number.
fn in_parallel(
    rows: usize,
    cells_per_row: usize,
    pool: &ThreadPool,
    push_row: impl Fn(usize, &mut Vec<u8>) + Sync,
    mut write: impl FnMut(&[u8]) -> Result<()>,
) -> Result<()> {
    let rows_per_task = (TASK_CELLS / cells_per_row).max(1);
    let mut texts = vec![Vec::new(); TASKS_PER_THREAD * pool.current_num_threads()];
    let rows_per_round = rows_per_task * texts.len();
    for first_of_round in (0..rows).step_by(rows_per_round) {
        let run_task = |(task, slot): (usize, &mut Vec<u8>)| {
            // The lengths of neighbouring vectors share a cache line, so a task moves its vector out while it appends.
            let mut text = std::mem::take(slot);
            text.clear();
            let first = first_of_round + task * rows_per_task;
            for row in first..rows.min(first + rows_per_task) {
                push_row(row, &mut text);
            }
            *slot = text;
        };
        pool.install(|| texts.par_iter_mut().enumerate().for_each(run_task));
        for text in &texts {
            write(text)?;
        }
    }
    Ok(())
}

/// The `keys` and then the user's names, with underscores added to a name that repeats an earlier one.
fn unique_columns(keys: &[&str], names: impl Iterator<Item = String>) -> Vec<String> {
    let mut unique = Unique::after(keys);
    keys.iter().map(|&key| key.to_owned()).chain(names.map(|name| unique.name(name))).collect()
}

/// Whether members.csv ends with a column of steps, because a drift budget gives each member its own number of equal steps.
/// Under step control the steps are among the outputs.
fn has_steps_column(setup: &Setup) -> bool {
    setup.max_drift.is_some() && setup.control.is_none()
}

/// Formats the headers and the rows of one sweep's CSV files.
pub struct Rows<'a> {
    members: &'a Members,
    problem: &'a Problem,
    setup: &'a Setup,
    saves: Option<Saves>,
    /// The inputs that members.csv shows: the parameters that vary, and all initial values.
    pub given: Vec<Quantity>,
    /// The names of the columns of members.csv. The names of labels are the user's own here, without guards.
    pub columns: Vec<String>,
    /// How many columns hold labels. They follow the first column.
    labels: usize,
    /// How many numbers `Record::outputs` gives.
    pub outputs: usize,
    /// The position of the regime among the outputs.
    pub regime: Option<usize>,
}

/// The bytes of one member in members.csv and in trajectories.csv.
pub struct RowBytes {
    pub in_members: f64,
    pub in_trajectories: f64,
}

impl<'a> Rows<'a> {
    pub fn new(members: &'a Members, problem: &'a Problem, setup: &'a Setup) -> Result<Self> {
        let system = &problem.system;
        let mut names = columns(&system.model, &problem.layout);
        let mut columns = vec!["member".to_owned()];

        let label_names = members.table.as_ref().map_or(&[][..], |table| &table.label_names);
        columns.extend(label_names.iter().map(|name| names.unique.name(name.clone())));

        let mut given = Vec::new();
        for (symbol, name) in names.given {
            let quantity = system.quantity(symbol);
            if matches!(symbol, Symbol::State(_)) || matches!(quantity, Quantity::Varying(_)) {
                given.push(quantity);
                columns.push(name);
            }
        }

        columns.extend(["status".to_owned(), "t_final".to_owned()]);
        let outputs = names.outputs.len();
        columns.extend(names.outputs);
        if has_steps_column(setup) {
            columns.push("steps".to_owned());
        }
        Ok(Self {
            members,
            problem,
            setup,
            saves: setup.saves()?,
            given,
            columns,
            labels: label_names.len(),
            outputs,
            regime: problem.layout.regime_column(),
        })
    }

    /// Roughly, the bytes that a member adds to the files.
    pub fn bytes_per_member(&self) -> RowBytes {
        // These are typical widths with the comma. A computed number has 17 digits, and a drift also has an exponent.
        // Inputs and times are often round numbers.
        const STATUS_AND_END: f64 = 8.0;
        const INPUT: f64 = 10.0;
        const OUTPUT: f64 = 20.0;
        const TIME: f64 = 5.0;
        const STATE: f64 = 19.0;
        const DRIFT: f64 = 22.0;

        let system = &self.problem.system;
        let index = 1.0 + (self.setup.members as f64).log10();
        let row = index + STATUS_AND_END + INPUT * self.given.len() as f64 + OUTPUT * self.outputs as f64;
        let computed = system.own_states() * (1 + system.scales.len()) + system.model.outputs.len();
        let frame = index + TIME + STATE * computed as f64 + DRIFT * system.invariants() as f64;
        let in_members = if self.setup.members_listed { row } else { 0.0 };
        let in_trajectories = self.saves.as_ref().map_or(0.0, |saves| saves.count() as f64 * frame);
        RowBytes { in_members, in_trajectories }
    }

    pub fn members_header(&self) -> Vec<u8> {
        let mut names = self.columns.clone();
        for name in &mut names[1..1 + self.labels] {
            *name = guarded(name).into_owned();
        }
        csv_line(names)
    }

    /// Writes the rows of members.csv for these finished members.
    pub fn members(&self, members: &[Record], pool: &ThreadPool, write: impl FnMut(&[u8]) -> Result<()>) -> Result<()> {
        let labelled_table = self.members.table.as_ref().filter(|table| !table.label_names.is_empty());
        let members_per_table_row = self.members.per_row();
        let push_row = |place: usize, line: &mut Vec<u8>| {
            let member = &members[place];
            push_integer(line, member.index);
            if let Some(table) = labelled_table {
                for label in table.labels((member.index / members_per_table_row) as usize) {
                    push_label(line, label);
                }
            }
            for quantity in &self.given {
                push_number(line, quantity.of(member.inputs));
            }
            self.push_results(line, member);
            line.push(b'\n');
        };
        in_parallel(members.len(), self.columns.len(), pool, push_row, write)
    }

    /// Appends a member's columns from `status` on.
    #[inline]
    fn push_results(&self, line: &mut Vec<u8>, member: &Record) {
        push_word(line, member.status().name());
        push_number(line, member.t_final());
        let mut position = 0;
        member.outputs(|value| {
            if self.regime == Some(position)
                && let Some(regime) = Regime::of_code(value)
            {
                push_word(line, regime.name());
            } else {
                push_number(line, value);
            }
            position += 1;
        });
        if has_steps_column(self.setup) {
            line.push(b',');
            push_integer(line, member.problem.stepping.end().steps().into());
        }
    }

    pub fn trajectories_header(&self) -> Vec<u8> {
        csv_line(self.trajectory_columns())
    }

    /// The header of a trace, which has one member and so no column `member`.
    pub fn trace_header(&self) -> Vec<u8> {
        csv_line(&self.trajectory_columns()[1..])
    }

    pub fn trajectory_columns(&self) -> Vec<String> {
        let model = &self.problem.system.model;
        let states = model.states().map(str::to_owned);
        let drifts = model.invariants().map(|name| format!("{name}_drift"));
        let outputs = model.outputs().map(str::to_owned);
        unique_columns(&TRAJECTORY_KEYS, states.chain(drifts).chain(model.sensitivity_columns()).chain(outputs))
    }

    pub fn event_columns(&self) -> Vec<String> {
        unique_columns(&EVENT_KEYS, self.problem.system.model.states().map(str::to_owned))
    }

    /// Writes the recorded events that a batch holds, member by member. `first` is the index of the batch's first member.
    pub fn events(
        &self,
        batch: &Batch,
        first: u64,
        pool: &ThreadPool,
        write: impl FnMut(&[u8]) -> Result<()>,
    ) -> Result<()> {
        let of_member = |place: usize| batch.logged(place).map(move |logged| (place, logged));
        let rows: Vec<(usize, LoggedEvent)> = (0..batch.len()).flat_map(of_member).collect();
        let push_row = |row: usize, line: &mut Vec<u8>| {
            let (place, logged) = rows[row];
            push_integer(line, first + place as u64);
            push_word(line, self.setup.model.events.get(logged.event).map_or("", String::as_str));
            push_number(line, self.problem.span().after(logged.elapsed));
            for &value in self.problem.system.shown_states(logged.states).iter() {
                push_number(line, value);
            }
            line.push(b'\n');
        };
        in_parallel(rows.len(), self.problem.log_width(), pool, push_row, write)
    }

    /// Writes the frames that a batch holds, member by member. `first` is the index of the batch's first member, if the
    /// rows are to name their members.
    pub fn trajectories(
        &self,
        batch: &Batch,
        first: Option<u64>,
        pool: &ThreadPool,
        write: impl FnMut(&[u8]) -> Result<()>,
    ) -> Result<()> {
        let Some(saves) = &self.saves else { return Ok(()) };
        let saves_per_member = batch.saved.count();
        let push_row = |row: usize, line: &mut Vec<u8>| {
            let place = row / saves_per_member;
            let save = batch.saved.saves.start + (row % saves_per_member) as u64;
            // A member that has ended has no frame.
            let Some(frame) = batch.frame(place, save) else { return };
            let index = first.map(|first| first + place as u64);
            let shown = self.problem.system.shown_frame(frame, batch.inputs_of(place));
            push_frame(line, index, saves.time(save), &shown);
        };
        // The width only sizes the tasks, so it is enough to guess that a frame shows half of a record's cells.
        let cells_per_row = TRAJECTORY_KEYS.len() + self.problem.layout.width / 2;
        in_parallel(batch.len() * saves_per_member, cells_per_row, pool, push_row, write)
    }
}
