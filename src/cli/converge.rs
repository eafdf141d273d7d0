//! `driftgrid converge`.

use super::{
    Passed, console,
    flags::{BackendFlags, ModelFlags, SpanFlags},
};
use crate::{
    analysis::{
        conservation,
        converge::{Row, study},
        tolerances,
    },
    backend::Backend,
    base::{
        error::Result,
        text::{Unique, number},
        warning::Warning,
    },
    method::{Controlled, Corrector, Family, Method, Stepping},
    report::{Figure, convergence},
    store::{json, rows::record},
};
use std::path::PathBuf;

const EXAMPLES: &str = "\
Examples:
  driftgrid converge lv-bihamiltonian --corrections 1,2,3,4 --nodes 5,6,7,8,9,10,11 --halvings 1
  driftgrid converge lv-reversible --method kahan,cdc,sdc --dt 1 --format csv --plot orders.png
  driftgrid converge lv-bihamiltonian --method cdc,taylor,rosenbrock --rtol 1e-6 --halvings 5";

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum Format {
    Table,
    Csv,
    Json,
}

/// Measure errors, orders and cost as the step is halved, or the tolerance tightened
#[derive(clap::Args)]
#[command(after_help = EXAMPLES, allow_negative_numbers = true)]
pub struct Args {
    #[command(flatten)]
    model: ModelFlags,
    #[command(flatten)]
    span: SpanFlags,
    /// How often the step is halved; or with --rtol, how often the tolerance is divided by 10
    #[arg(long, value_name = "N", default_value_t = 3, help_heading = "Time")]
    halvings: u32,
    /// The methods. Each runs with every combination of the settings that it has
    #[arg(long, value_delimiter = ',', default_value = "cdc", help_heading = "Method")]
    method: Vec<Family>,
    /// Corrections [default: 1 for cdc, 7 for sdc]
    #[arg(long, value_name = "S,...", value_delimiter = ',', help_heading = "Method")]
    corrections: Vec<usize>,
    /// Nodes [default: 2S+3 for cdc, 6 for sdc]
    #[arg(long, value_name = "N,...", value_delimiter = ',', help_heading = "Method")]
    nodes: Vec<usize>,
    /// Correctors of cdc [default: midpoint]
    #[arg(long, value_delimiter = ',', help_heading = "Method")]
    corrector: Vec<Corrector>,
    /// Orders of composition [default: 8] and of taylor [default: by --rtol, or 13]
    #[arg(long, value_delimiter = ',', help_heading = "Method")]
    order: Vec<usize>,
    #[command(flatten)]
    backend: BackendFlags,
    /// How to print the results
    #[arg(long, default_value = "table", help_heading = "Output")]
    format: Format,
    /// Short for --format json
    #[arg(long, conflicts_with = "format", help_heading = "Output")]
    json: bool,
    /// Draw the errors against the step, or against the tolerance and the seconds, as .svg or .png
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    plot: Option<PathBuf>,
    /// No notes and no progress bar
    #[arg(long, short, help_heading = "Output")]
    quiet: bool,
}

/// The listed values, or the default alone.
fn choices<T: Copy>(listed: &[T]) -> Vec<Option<T>> {
    if listed.is_empty() { vec![None] } else { listed.iter().copied().map(Some).collect() }
}

fn csv(rows: &[Row]) -> Vec<u8> {
    const SETTINGS: [&str; 4] = ["corrections", "nodes", "corrector", "order"];
    let mut unique = Unique::after(&[]);
    let errors = rows
        .iter()
        .take(1)
        .flat_map(Row::errors)
        .flat_map(|(name, _)| ["l2", "order", "round_off"].map(|suffix| format!("{name}_{suffix}")));
    let control: &[&str] = if rows.iter().any(|row| row.rtol.is_some()) { &["rtol", "rejected"] } else { &[] };
    let fixed = [&["method"][..], &SETTINGS, &["dt", "steps", "status", "seconds"], control].concat();
    let mut text = record(fixed.into_iter().map(str::to_owned).chain(errors).map(|name| unique.name(name)));
    for row in rows {
        let (settings, cell) = (row.method.settings(), |value: Option<f64>| value.map(number).unwrap_or_default());
        let mut cells = vec![row.method.family().to_owned()];
        cells.extend(SETTINGS.map(|wanted| {
            settings.iter().find(|(name, _)| *name == wanted).map(|(_, value)| value.clone()).unwrap_or_default()
        }));
        cells.extend([number(row.dt), row.steps.to_string(), row.status.to_owned(), number(row.seconds)]);
        cells.extend(row.rtol.map(number).into_iter().chain(row.rejected.map(|count| count.to_string())));
        cells.extend(
            row.errors().flat_map(|(_, error)| [cell(error.l2), cell(error.order), error.round_off.to_string()]),
        );
        text.extend(record(cells));
    }
    text
}

impl Args {
    fn methods(&self) -> Result<Vec<Method>> {
        Family::validate(
            &self.method,
            [self.corrections.len(), self.nodes.len(), self.corrector.len(), self.order.len()].map(|count| count > 0),
        )?;
        let mut methods = Vec::new();
        for (family, corrector) in self
            .method
            .iter()
            .flat_map(|family| choices(&self.corrector).into_iter().map(move |corrector| (family, corrector)))
        {
            for (corrections, nodes) in choices(&self.corrections)
                .into_iter()
                .flat_map(|corrections| choices(&self.nodes).into_iter().map(move |nodes| (corrections, nodes)))
            {
                for method in choices(&self.order)
                    .into_iter()
                    .map(|order| family.with(corrections, nodes, corrector, order, self.span.rtol))
                {
                    methods.extend((!methods.contains(&method)).then_some(method));
                }
            }
        }
        Ok(methods)
    }

    pub fn run(self) -> Result<Passed> {
        self.plot.as_deref().map(Figure::validate).transpose()?;
        let (notes, methods, mut sweep) = (console::notes(self.quiet), self.methods()?, self.model.sweep()?);
        self.span.apply(&mut sweep);
        let (members, (stepping, _)) = (sweep.members(&notes)?, sweep.usual_stepping(0.25)?);
        let span = stepping.span();
        conservation::violations(&members, &[0])?.into_iter().for_each(|(_, warning)| notes.warn(warning));
        let request = self.backend.request(Backend::Cpu);
        let rows = match stepping {
            Stepping::Controlled(Controlled { control, .. }) => {
                tolerances::study(&members.system, &methods, (control, span), self.halvings, &request, &notes)?
            }
            Stepping::Equal(steps) | Stepping::Cut(steps) => {
                study(&members.system, &methods, steps, self.halvings, &request, &notes)?
            }
        };
        for row in rows.iter().filter(|row| row.on_reference) {
            let effort = row.rtol.map_or(format!("dt {}", number(row.dt)), |rtol| format!("rtol {rtol:e}"));
            notes.warn(Warning::RowFromReference { row: format!("{} at {effort}", row.method) });
        }
        console::print(match if self.json { Format::Json } else { self.format } {
            Format::Table => convergence::table(&rows).into_bytes(),
            Format::Csv => csv(&rows),
            Format::Json => json::bytes(&rows, true)?,
        })?;
        self.plot.map(|path| convergence::figure(&rows, sweep.model.name(), span).save(&path)).transpose()?;
        Ok(true)
    }
}
