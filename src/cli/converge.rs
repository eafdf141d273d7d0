//! `driftgrid converge`.

use super::{
    Passed, console,
    flags::ModelFlags,
    settings::{SettingFlags, TakesSettings},
};
use crate::{
    analysis::{
        conservation,
        converge::{Row, study},
        tolerances,
    },
    base::{
        error::Result,
        text::{Unique, number},
        warning::Warning,
    },
    method::{Controlled, Corrector, Family, Method, Stepping, Tuning},
    report::{Figure, convergence},
    settings::Command,
    store::rows::csv_line,
};
use std::path::PathBuf;

const EXAMPLES: &str = "\
Examples:
  driftgrid converge lv-bihamiltonian --corrections 1,2,3,4 --nodes 5,6,7,8,9,10,11 --halvings 1
  driftgrid converge lv-reversible --method kahan,cdc,sdc --dt 1 --format csv --plot orders.png
  driftgrid converge lv-bihamiltonian --method cdc,taylor,rosenbrock --rtol 1e-6 --halvings 5";

/// The longest step if neither the user nor the model gives one. It is long, so that errors stay above round-off as it is halved.
const DEFAULT_DT: f64 = 0.25;
/// A place in `--help` that is after all the settings of the same section.
const LAST_IN_SECTION: usize = 100;
/// The settings of methods, as columns of the CSV.
const METHOD_COLUMNS: [&str; 4] = ["corrections", "nodes", "corrector", "order"];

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
    /// How often the step is halved; or with --rtol, how often the tolerance is divided by 10
    #[arg(long, value_name = "N", default_value_t = 3, help_heading = "Time", display_order = LAST_IN_SECTION)]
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
    settings: SettingFlags<Self>,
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

impl TakesSettings for Args {
    const COMMAND: Command = Command::Converge;
}

/// Each of the listed values, or else `None` alone, which stands for the default.
fn or_default<T: Copy>(listed: &[T]) -> Vec<Option<T>> {
    if listed.is_empty() { vec![None] } else { listed.iter().copied().map(Some).collect() }
}

fn csv_header(rows: &[Row]) -> Vec<String> {
    let mut names = vec!["method"];
    names.extend(METHOD_COLUMNS);
    names.extend(["dt", "steps", "status", "seconds"]);
    if rows.iter().any(|row| row.rtol.is_some()) {
        names.extend(["rtol", "rejected"]);
    }
    let mut names = Vec::from_iter(names.into_iter().map(str::to_owned));
    if let Some(row) = rows.first() {
        for (error, _) in row.errors() {
            names.extend(["l2", "order", "round_off"].map(|suffix| format!("{error}_{suffix}")));
        }
    }
    // An invariant may be named `solution`.
    let mut unique = Unique::after(&[]);
    names.into_iter().map(|name| unique.name(name)).collect()
}

fn csv_row(row: &Row) -> Vec<String> {
    let mut fields = vec![row.method.family().to_owned()];
    let settings = row.method.settings();
    for column in METHOD_COLUMNS {
        let setting = settings.iter().find(|(name, _)| *name == column);
        fields.push(setting.map(|(_, value)| value.clone()).unwrap_or_default());
    }
    fields.extend([number(row.dt), row.steps.to_string(), row.status.to_owned(), number(row.seconds)]);
    fields.extend(row.rtol.map(number));
    fields.extend(row.rejected.map(|count| count.to_string()));
    let or_empty = |value: Option<f64>| value.map(number).unwrap_or_default();
    for (_, error) in row.errors() {
        fields.extend([or_empty(error.l2), or_empty(error.order), error.round_off.to_string()]);
    }
    fields
}

fn csv(rows: &[Row]) -> Vec<u8> {
    let mut text = csv_line(csv_header(rows));
    for row in rows {
        text.extend(csv_line(csv_row(row)));
    }
    text
}

impl Args {
    /// Each listed family with every combination of the listed settings that it has.
    fn methods(&self, rtol: Option<f64>) -> Result<Vec<Method>> {
        let mut methods = Vec::new();
        for family in &self.method {
            for corrector in or_default(&self.corrector) {
                for corrections in or_default(&self.corrections) {
                    for nodes in or_default(&self.nodes) {
                        for order in or_default(&self.order) {
                            let tuning = Tuning { family: Some(*family), corrections, nodes, corrector, order };
                            Family::validate(&self.method, tuning)?;
                            let method = family.with(tuning, rtol);
                            if !methods.contains(&method) {
                                methods.push(method);
                            }
                        }
                    }
                }
            }
        }
        Ok(methods)
    }

    fn print(&self, rows: &[Row]) -> Result<()> {
        let format = if self.json { Format::Json } else { self.format };
        match format {
            Format::Table => console::print(convergence::table(rows)),
            Format::Csv => console::print(csv(rows)),
            Format::Json => console::print_json(&rows),
        }
    }

    pub fn run(self) -> Result<Passed> {
        if let Some(path) = &self.plot {
            Figure::validate(path)?;
        }
        let notes = console::notes(self.quiet);
        let settings = self.settings.read()?;
        let methods = self.methods(settings.rtol)?;
        let mut sweep = self.model.sweep()?;
        sweep.settings = settings;
        let members = sweep.members(&notes)?;
        let stepping = sweep.asked_stepping(DEFAULT_DT)?.stepping;
        for broken in conservation::broken_invariants(&members, &[0])? {
            notes.warn(broken.warning);
        }

        let request = sweep.full_request();
        let rows = match stepping {
            Stepping::Controlled(Controlled { control, span }) => {
                tolerances::study(&members.system, &methods, control, span, self.halvings, &request, &notes)?
            }
            Stepping::Equal(steps) | Stepping::Cut(steps) => {
                study(&members.system, &methods, steps, self.halvings, &request, &notes)?
            }
        };
        for row in rows.iter().filter(|row| row.on_reference) {
            let effort = row.rtol.map_or(format!("dt {}", number(row.dt)), |rtol| format!("rtol {rtol:e}"));
            notes.warn(Warning::RowFromReference { row: format!("{} at {effort}", row.method) });
        }
        self.print(&rows)?;
        if let Some(path) = &self.plot {
            convergence::figure(&rows, sweep.model.name(), stepping.span()).save(path)?;
        }
        Ok(true)
    }
}
