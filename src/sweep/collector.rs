//! Gathers a sweep's rows as arrays. They hold the numbers that `store/rows.rs` would print.

use super::{job::Job, plan::RunContext};
use crate::{
    base::{
        error::Result,
        flags::{NO_MEMBERS, SHARD},
        memory,
    },
    model::Quantity,
    problem::{Feature, Record, Regime, Status},
    results::{Arrays, Column, Trajectories},
    store::rows::Rows,
};

/// A number as it reads back from a CSV file: an infinity is an empty cell there, and -0 is 0.
pub fn as_printed(value: f64) -> f64 {
    if value.is_finite() { value + 0.0 } else { f64::NAN }
}

pub struct Collector<'a> {
    context: &'a RunContext,
    rows: Rows<'a>,
    /// How many members get a row: all, or none.
    listed: usize,
    members: MemberColumns,
    trajectories: Option<Trajectories>,
    events: EventColumns,
}

/// Those columns of members.csv that have to be gathered.
struct MemberColumns {
    /// One for each of `Rows::given`. It stays empty if that quantity is fixed.
    given: Vec<Vec<f64>>,
    /// The position of each member's status in `Status::ALL`.
    status: Vec<u32>,
    t_final: Vec<f64>,
    outputs: Vec<Vec<f64>>,
    /// The equal steps that each member took, which `--max-drift` reports.
    steps: Option<Vec<f64>>,
}

/// The columns of events.csv.
#[derive(Default)]
struct EventColumns {
    member: Vec<u64>,
    /// Each event's number in the model.
    event: Vec<u32>,
    t: Vec<f64>,
    states: Vec<Vec<f64>>,
}

/// The names of what is saved of a member: the columns of trajectories.csv after `member` and `t`.
fn saved_names(rows: &Rows) -> Vec<String> {
    rows.trajectory_columns().split_off(2)
}

/// A column of regimes, from their codes. A member without a regime has an empty word.
fn regime_column(codes: &[f64]) -> Column {
    let words = Regime::ALL.map(Regime::name).into_iter().chain([""]).map(str::to_owned).collect();
    let position_of_word = |&code: &f64| Regime::of_code(code).map_or(Regime::ALL.len() as u32, |regime| regime as u32);
    Column::Words(words, codes.iter().map(position_of_word).collect())
}

impl<'a> Collector<'a> {
    /// Refuses a sweep whose arrays would not fit in memory.
    pub fn expect_room(context: &RunContext) -> Result<()> {
        let rows = context.rows()?;
        let members = context.setup.range().end - context.setup.range().start;
        let in_row = if context.setup.members_listed { rows.columns.len() } else { 0 };
        let in_saves =
            context.saves.as_ref().map_or(0.0, |saves| saves.count() as f64 * saved_names(&rows).len() as f64);
        let numbers = members as f64 * (in_row as f64 + in_saves);
        let remedy = format!(
            "Take fewer members or saved times, or a part at a time with {SHARD}. {NO_MEMBERS} keeps the statistics alone"
        );
        memory::expect(size_of::<f64>() as f64 * numbers, "the results", &remedy)
    }

    pub fn new(context: &'a RunContext) -> Result<Self> {
        let rows = context.rows()?;
        let setup = &context.setup;
        let count = (setup.range().end - setup.range().start) as usize;
        let listed = if setup.members_listed { count } else { 0 };
        let given_column = |quantity: &Quantity| match quantity {
            Quantity::Varying(_) => Vec::with_capacity(listed),
            Quantity::Fixed(_) => Vec::new(),
        };
        let reports_steps = setup.max_drift.is_some() && context.problem.stepping.equal_steps().is_some();
        let members = MemberColumns {
            given: rows.given.iter().map(given_column).collect(),
            status: Vec::with_capacity(listed),
            t_final: Vec::with_capacity(listed),
            outputs: (0..rows.outputs).map(|_| Vec::with_capacity(listed)).collect(),
            steps: reports_steps.then(|| Vec::with_capacity(listed)),
        };
        let trajectories = context.saves.as_ref().map(|saves| {
            let names = saved_names(&rows);
            Trajectories {
                times: (0..saves.count()).map(|save| as_printed(saves.time(save))).collect(),
                values: vec![f64::NAN; count * saves.count() as usize * names.len()],
                names,
            }
        });
        let events =
            EventColumns { states: vec![Vec::new(); context.problem.system.own_states()], ..EventColumns::default() };
        Ok(Self { context, rows, listed, members, trajectories, events })
    }

    pub fn take_members(&mut self, members: &[Record]) {
        if self.listed == 0 {
            return;
        }
        let columns = &mut self.members;
        for (column, quantity) in columns.given.iter_mut().zip(&self.rows.given) {
            if let Quantity::Varying(input) = *quantity {
                column.extend(members.iter().map(|member| as_printed(member.inputs[input])));
            }
        }
        columns.status.extend(members.iter().map(|member| member.status() as u32));
        columns.t_final.extend(members.iter().map(|member| as_printed(member.t_final())));
        if let Some(steps) = &mut columns.steps {
            steps.extend(members.iter().map(|member| f64::from(member.problem.stepping.end().steps())));
        }
        let mut first = 0;
        for (feature, set) in self.context.problem.layout.shown_sets() {
            let end = first + feature.schema().columns.len();
            take_outputs(members, feature, set, &mut columns.outputs[first..end]);
            first = end;
        }
    }

    pub fn take_saves(&mut self, job: &Job) {
        let Some(trajectories) = &mut self.trajectories else { return };
        let width = trajectories.names.len();
        let earlier_members = (job.first - self.context.setup.range().start) as usize;
        let of_members = trajectories.values.chunks_exact_mut(trajectories.times.len() * width).skip(earlier_members);
        for (place, values) in of_members.take(job.batch.len()).enumerate() {
            for save in job.batch.saved.saves.clone() {
                let Some(frame) = job.batch.frame(place, save) else { break };
                let shown = self.context.problem.system.shown_frame(frame, job.batch.inputs_of(place));
                for (cell, &value) in values[save as usize * width..].iter_mut().zip(&*shown) {
                    *cell = as_printed(value);
                }
            }
        }
    }

    pub fn take_events(&mut self, job: &Job) -> Result<()> {
        let problem = &self.context.problem;
        let columns = &mut self.events;
        for place in 0..job.batch.len() {
            for logged in job.batch.logged(place) {
                let remedy = "Record fewer, or take fewer members";
                memory::expect_growth(columns.member.len(), problem.log_width(), "recorded events", remedy)?;
                columns.member.push(job.first + place as u64);
                columns.event.push(logged.event as u32);
                columns.t.push(as_printed(problem.span().after(logged.elapsed)));
                for (column, &value) in columns.states.iter_mut().zip(&*problem.system.shown_states(logged.states)) {
                    column.push(as_printed(value));
                }
            }
        }
        Ok(())
    }

    /// A column for each column of labels in the table of members.
    fn labels(&self) -> Vec<Column> {
        let RunContext { members, setup, .. } = self.context;
        let Some(table) = &members.table else { return Vec::new() };
        let per_row = members.per_row();
        let column = |label: usize| {
            let words = (0..table.rows()).filter_map(|row| table.labels(row).nth(label)).map(str::to_owned);
            let row_of_each = setup.range().take(self.listed).map(|index| (index / per_row) as u32);
            Column::Words(words.collect(), row_of_each.collect())
        };
        (0..table.label_names.len()).map(column).collect()
    }

    pub fn finish(self) -> Arrays {
        let setup = &self.context.setup;
        let mut members = vec![Column::Indices(setup.range().take(self.listed).collect())];
        members.extend(self.labels());
        for (values, quantity) in self.members.given.into_iter().zip(&self.rows.given) {
            members.push(match *quantity {
                Quantity::Fixed(value) => Column::Constant(as_printed(value), self.listed),
                Quantity::Varying(_) => Column::Numbers(values),
            });
        }
        members.push(Column::Words(Status::ALL.map(|status| status.name().to_owned()).to_vec(), self.members.status));
        members.push(Column::Numbers(self.members.t_final));
        for (output, values) in self.members.outputs.into_iter().enumerate() {
            members.push(if self.rows.regime == Some(output) {
                regime_column(&values)
            } else {
                Column::Numbers(values)
            });
        }
        members.extend(self.members.steps.map(Column::Numbers));

        let mut events = vec![
            Column::Indices(self.events.member),
            Column::Words(setup.model.events.clone(), self.events.event),
            Column::Numbers(self.events.t),
        ];
        events.extend(self.events.states.into_iter().map(Column::Numbers));

        let mut arrays = Arrays { trajectories: self.trajectories, ..Arrays::default() };
        if setup.members_listed {
            arrays.members = self.rows.columns.iter().cloned().zip(members).collect();
        }
        if setup.records_events {
            arrays.events = self.rows.event_columns().into_iter().zip(events).collect();
        }
        arrays
    }
}

/// Adds the members' values to the columns of one set of a feature.
fn take_outputs(members: &[Record], feature: Feature, set: usize, columns: &mut [Vec<f64>]) {
    match (feature, columns) {
        (_, []) => {}
        // Most columns are final states, and a plain loop takes half the time.
        (Feature::State, [column]) => column.extend(members.iter().map(|member| as_printed(member.final_value(set)))),
        (_, columns) => {
            for member in members {
                let mut next = 0;
                feature.read(member, set, &mut |value| {
                    columns[next].push(as_printed(value));
                    next += 1;
                });
            }
        }
    }
}
