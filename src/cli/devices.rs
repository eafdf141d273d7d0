//! `driftgrid devices`.

use super::{Passed, console};
use crate::{
    backend::{
        Backend, Request, cpu,
        gpu::{self, adapters},
    },
    base::error::Result,
    method::{Corrector, Method},
    problem::Precision,
    report::layout,
    settings::Settings,
    sweep::benchmark::{self, Measurement, measure},
};

const EXAMPLES: &str = "\
Examples:
  driftgrid devices
  driftgrid devices --benchmark
  WGPU_BACKEND=vulkan driftgrid devices";

/// List the adapters, and test the arithmetic of each
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// Also check every method in every precision against the reference, and time it beside the CPU
    #[arg(long)]
    benchmark: bool,
    /// The adapter to do that on: its index or a part of its name [default: the one that --backend gpu takes]
    #[arg(long, value_name = "NAME|INDEX", requires = "benchmark")]
    device: Option<String>,
}

fn print_wrapped(text: &str) -> Result<()> {
    console::print(text.lines().map(|line| layout::wrapped(line, layout::COLUMNS, "      ") + "\n").collect::<String>())
}

impl Args {
    pub fn run(self) -> Result<Passed> {
        let adapters = adapters::all();
        for (index, adapter) in adapters.iter().enumerate() {
            print_wrapped(&format!("{index}: {}\n   driver: {}", adapter.describe(), adapter.driver()))?;
            for (precision, outcome) in gpu::qualifications(adapter) {
                let outcome = match outcome {
                    Ok(found) => format!("passed its test; {found}"),
                    Err(fault) => format!("refused, as {fault}"),
                };
                print_wrapped(&format!("   {precision}: {outcome}"))?;
            }
        }
        if adapters.is_empty() {
            console::notes(false).inform(adapters::no_adapter_message());
        }
        console::print(format!("cpu: {}, {} threads, f64\n", cpu::instruction_set(), rayon::current_num_threads()))?;
        if self.benchmark { run_benchmark(self.device) } else { Ok(true) }
    }
}

/// The width of the benchmark's first column, which holds the longest name of a row.
const NAME_WIDTH: usize = 20;
/// The width of each other column.
const RATE_WIDTH: usize = 12;

/// A row of the benchmark's table.
struct MethodRow {
    name: &'static str,
    method: Method,
    is_controlled: bool,
}

/// A column of the benchmark's table.
struct BackEndColumn {
    name: String,
    settings: Settings,
}

fn method_rows() -> [MethodRow; 7] {
    let equal = |name, method| MethodRow { name, method, is_controlled: false };
    let controlled = |name, method| MethodRow { name, method, is_controlled: true };
    [
        equal("kahan", Method::Kahan),
        equal("cdc", Method::default()),
        equal("cdc, linear", Method::cdc(1, 5, Corrector::Linear)),
        equal("sdc", Method::sdc(7, 6)),
        equal("composition", Method::composition(6)),
        controlled("taylor, --rtol", Method::taylor(10)),
        controlled("rosenbrock, --rtol", Method::Rosenbrock),
    ]
}

/// The CPU, and the adapter of this description in each precision that it has.
fn back_end_columns(adapter: &str, has_f64: bool) -> Vec<BackEndColumn> {
    let on = |backend| Settings { backend: Some(backend), ..Settings::default() };
    let mut columns = vec![BackEndColumn { name: "cpu".to_owned(), settings: on(Backend::Cpu) }];
    for precision in [Precision::F64, Precision::Df64, Precision::F32] {
        if precision != Precision::F64 || has_f64 {
            let settings = Settings { precision, device: Some(adapter.to_owned()), ..on(Backend::Gpu) };
            columns.push(BackEndColumn { name: format!("gpu {precision}"), settings });
        }
    }
    columns
}

fn print_heading(adapter: &str, columns: &[BackEndColumn]) -> Result<()> {
    use benchmark::{DT, MODEL, RTOL, T_END};
    use std::env::consts::{ARCH, OS};
    let version = env!("CARGO_PKG_VERSION");
    let names: String = columns.iter().map(|column| format!("{:>RATE_WIDTH$}", column.name)).collect();
    print_wrapped(&format!("\ndriftgrid {version} on {OS} {ARCH}, with {adapter}"))?;
    print_wrapped(&format!("Members a second of {MODEL} to t = {T_END}, at dt {DT} or rtol {RTOL:e}"))?;
    print_wrapped(&format!("\n{:<NAME_WIDTH$}{names}", "method"))
}

/// Prints each entry as soon as it is known, so that a crash of the driver shows where it happened.
fn run_benchmark(device: Option<String>) -> Result<Passed> {
    let request = Request { backend: Backend::Gpu, device, ..Request::default() };
    let adapter = adapters::candidates(&request, &console::notes(false))?.swap_remove(0);
    let columns = back_end_columns(&adapter.describe(), adapter.has_f64());
    print_heading(&adapter.describe(), &columns)?;

    let mut faults = String::new();
    for row in method_rows() {
        console::print(format!("{:<NAME_WIDTH$}", row.name))?;
        for column in &columns {
            let mut note_fault = |fault: String| faults += &format!("{}, {}: {fault}\n", row.name, column.name);
            let entry = match measure(row.method, row.is_controlled, column.settings.clone()) {
                Ok(Measurement { fault: None, members_a_second }) => format!("{members_a_second:.0}"),
                Ok(Measurement { fault: Some(fault), .. }) => {
                    note_fault(fault);
                    "WRONG".to_owned()
                }
                Err(error) => {
                    note_fault(error.to_string());
                    "FAILED".to_owned()
                }
            };
            console::print(format!("{entry:>RATE_WIDTH$}"))?;
        }
        console::print("\n")?;
    }
    let passed = faults.is_empty();
    let verdict = if passed { "PASS: the reference agrees with each of these." } else { "FAIL" };
    print_wrapped(&format!("\n{verdict}\n{faults}"))?;
    Ok(passed)
}
