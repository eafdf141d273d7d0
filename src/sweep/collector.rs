//! Gathers a sweep's rows as arrays. They hold the numbers that `store/rows.rs` would print.

use super::{job::Job, plan::RunContext};
use crate::{
    base::{error::Result, memory},
    model::Quantity,
    problem::{Feature, Record, Regime, Status},
    results::{Arrays, Column, Trajectories},
    store::rows::Rows,
};

const FEWER_ROWS: &str =
    "Take fewer members or saved times, or a part at a time with --shard. --no-members keeps the statistics alone";

/// A number as it reads back from a CSV file.
pub fn as_printed(value: f64) -> f64 {
    if value.is_finite() { value + 0.0 } else { f64::NAN }
}

pub struct Collector<'a> {
    context: &'a RunContext,
    rows: Rows<'a>,
    /// The members that get a row.
    listed: usize,
    /// For each of `Rows::given`; empty if that is fixed.
    given: Vec<Vec<f64>>,
    status: Vec<u32>,
    /// The columns from `t_final` on.
    results: Vec<Vec<f64>>,
    trajectories: Option<Trajectories>,
    /// The member and the event of each recorded row, and the columns from its time on.
    fired: (Vec<u64>, Vec<u32>, Vec<Vec<f64>>),
}

impl<'a> Collector<'a> {
    /// Refuses a sweep whose arrays would not fit in memory.
    pub fn expect_room(context: &RunContext) -> Result<()> {
        let (rows, range) = (context.rows()?, context.setup.range());
        let listed = if context.setup.members_listed { rows.columns.len() } else { 0 };
        let saved = context
            .saves
            .as_ref()
            .map_or(0.0, |saves| saves.count() as f64 * (rows.trajectory_columns().len() - 2) as f64);
        memory::expect(8.0 * (range.end - range.start) as f64 * (listed as f64 + saved), "the results", FEWER_ROWS)
    }

    pub fn new(context: &'a RunContext) -> Result<Self> {
        let (rows, setup) = (context.rows()?, &context.setup);
        let (members, names) =
            ((setup.range().end - setup.range().start) as usize, rows.trajectory_columns().split_off(2));
        let (listed, with_steps) =
            (if setup.members_listed { members } else { 0 }, setup.max_drift.is_some() && setup.control.is_none());
        let room = |varies: bool| Vec::with_capacity(if varies { listed } else { 0 });
        Ok(Self {
            given: rows.given.iter().map(|quantity| room(matches!(quantity, Quantity::Varying(_)))).collect(),
            status: Vec::with_capacity(listed),
            results: (0..1 + rows.outputs + usize::from(with_steps)).map(|_| room(true)).collect(),
            trajectories: context.saves.as_ref().map(|saves| Trajectories {
                times: (0..saves.count()).map(|save| as_printed(saves.time(save))).collect(),
                values: vec![f64::NAN; members * saves.count() as usize * names.len()],
                names,
            }),
            fired: (Vec::new(), Vec::new(), vec![Vec::new(); 1 + context.problem.system.own_states()]),
            context,
            rows,
            listed,
        })
    }

    pub fn take_members(&mut self, members: &[Record]) {
        let members = &members[..members.len().min(self.listed)];
        for (column, quantity) in self.given.iter_mut().zip(&self.rows.given) {
            if let Quantity::Varying(place) = *quantity {
                column.extend(members.iter().map(|member| as_printed(member.inputs[place])));
            }
        }
        self.status.extend(members.iter().map(|member| member.status() as u32));
        let (t_final, results) = self.results.split_at_mut(1);
        t_final[0].extend(members.iter().map(|member| as_printed(member.t_final())));
        let mut rest = results;
        for (feature, index) in self.context.problem.layout.shown_sets() {
            let columns;
            (columns, rest) = rest.split_at_mut(feature.schema().columns.len());
            match (feature, columns) {
                (_, []) => {}
                // Most columns are these, and a plain loop takes half the time.
                (Feature::State, [column]) => {
                    column.extend(members.iter().map(|member| as_printed(member.final_value(index))))
                }
                (_, columns) => members.iter().for_each(|member| {
                    let mut each = columns.iter_mut();
                    feature.read(member, index, &mut |value| {
                        each.next().into_iter().for_each(|column| column.push(as_printed(value)))
                    });
                }),
            }
        }
        rest.iter_mut().for_each(|steps| {
            steps.extend(members.iter().map(|member| f64::from(member.problem.stepping.end().steps())))
        });
    }

    pub fn take_saves(&mut self, Job { first, batch, .. }: &Job) {
        let (RunContext { problem, setup, .. }, Some(all)) = (self.context, &mut self.trajectories) else {
            return;
        };
        let width = all.names.len();
        let members = all.values.chunks_exact_mut(all.times.len() * width).skip((first - setup.range().start) as usize);
        for (place, values) in members.take(batch.len()).enumerate() {
            for save in batch.saved.saves.clone() {
                let Some(frame) = batch.frame(place, save) else { break };
                let shown = problem.system.shown_frame(frame, batch.inputs_of(place));
                values[save as usize * width..]
                    .iter_mut()
                    .zip(&*shown)
                    .for_each(|(cell, &value)| *cell = as_printed(value));
            }
        }
    }

    pub fn take_events(&mut self, Job { first, batch, .. }: &Job) -> Result<()> {
        let (RunContext { problem, .. }, (members, events, numbers)) = (self.context, &mut self.fired);
        for place in 0..batch.len() {
            for row in batch.logged(place) {
                memory::expect_growth(
                    members.len(),
                    problem.log_width(),
                    "recorded events",
                    "Record fewer, or take fewer members",
                )?;
                members.push(first + place as u64);
                events.push(row.event as u32);
                let states = problem.system.shown_states(row.states);
                let values = [problem.span().after(row.elapsed)].into_iter().chain(states.iter().copied());
                numbers.iter_mut().zip(values).for_each(|(column, value)| column.push(as_printed(value)));
            }
        }
        Ok(())
    }

    fn labels(&self) -> Vec<Column> {
        let RunContext { members, setup, .. } = self.context;
        let (Some(table), per_row, range) = (&members.table, members.per_row(), setup.range()) else {
            return Vec::new();
        };
        let column = |place: usize| {
            let words = (0..table.rows()).filter_map(|row| table.labels(row).nth(place)).map(str::to_owned);
            Column::Words(
                words.collect(),
                range.clone().take(self.listed).map(|index| (index / per_row) as u32).collect(),
            )
        };
        (0..table.label_names.len()).map(column).collect()
    }

    pub fn finish(self) -> Arrays {
        let labels = self.labels();
        let Self { context: RunContext { setup, .. }, rows, listed, given, status, results, trajectories, fired } =
            self;
        let given = given.into_iter().zip(&rows.given).map(|(values, quantity)| match *quantity {
            Quantity::Fixed(value) => Column::Constant(as_printed(value), listed),
            Quantity::Varying(_) => Column::Numbers(values),
        });
        let results = results.into_iter().enumerate().map(|(place, values)| match rows.regime {
            Some(regime) if place == regime + 1 => {
                let words = Regime::ALL.map(Regime::name).into_iter().chain([""]).map(str::to_owned).collect();
                let code =
                    |&value: &f64| Regime::of_code(value).map_or(Regime::ALL.len() as u32, |regime| regime as u32);
                Column::Words(words, values.iter().map(code).collect())
            }
            _ => Column::Numbers(values),
        });
        let status = Column::Words(Status::ALL.map(|status| status.name().to_owned()).to_vec(), status);
        let members = [Column::Indices(setup.range().take(listed).collect())].into_iter().chain(labels).chain(given);
        let members = members.chain([status]).chain(results);
        let events = [Column::Indices(fired.0), Column::Words(setup.model.events.clone(), fired.1)];
        let events = events.into_iter().chain(fired.2.into_iter().map(Column::Numbers));
        Arrays {
            members: rows.columns.iter().cloned().zip(members).filter(|_| setup.members_listed).collect(),
            trajectories,
            events: rows.event_columns().into_iter().zip(events).filter(|_| setup.records_events).collect(),
        }
    }
}
