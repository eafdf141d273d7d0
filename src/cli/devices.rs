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
                let outcome = outcome
                    .map_or_else(|fault| format!("refused, as {fault}"), |found| format!("passed its test; {found}"));
                print_wrapped(&format!("   {precision}: {outcome}"))?;
            }
        }
        if adapters.is_empty() {
            console::notes(false).inform(adapters::NO_ADAPTER);
        }
        console::print(format!("cpu: {}, {} threads, f64\n", cpu::instruction_set(), rayon::current_num_threads()))?;
        if self.benchmark { run_benchmark(self.device) } else { Ok(true) }
    }
}

/// Prints each row as soon as it is known, so that a crash of the driver shows where it happened.
fn run_benchmark(device: Option<String>) -> Result<Passed> {
    use benchmark::{DT, MODEL, RTOL, T_END};
    let gpu = Request { backend: Backend::Gpu, device, ..Request::default() };
    let adapter = adapters::candidates(&gpu, &console::notes(false))?.swap_remove(0);
    let mut columns = vec![("cpu".to_owned(), Request { backend: Backend::Cpu, ..Request::default() })];
    let precisions = [Precision::F64, Precision::Df64, Precision::F32];
    let offered = precisions.into_iter().filter(|&precision| precision != Precision::F64 || adapter.has_f64());
    columns.extend(offered.map(|precision| {
        (format!("gpu {precision}"), Request { precision, device: Some(adapter.describe()), ..gpu.clone() })
    }));
    let (system, version) = ((std::env::consts::OS, std::env::consts::ARCH), env!("CARGO_PKG_VERSION"));
    print_wrapped(&format!(
        "\ndriftgrid {version} on {} {}, with {}\nMembers a second of {MODEL} to t = {T_END}, at dt {DT} or rtol {RTOL:e}\n\n{:<20}{}",
        system.0,
        system.1,
        adapter.describe(),
        "method",
        columns.iter().map(|(name, _)| format!("{name:>12}")).collect::<String>()
    ))?;

    let mut faults = Vec::new();
    for (name, method, controlled) in [
        ("kahan", Method::Kahan, false),
        ("cdc", Method::default(), false),
        ("cdc, linear", Method::cdc(1, 5, Corrector::Linear), false),
        ("sdc", Method::sdc(7, 6), false),
        ("composition", Method::composition(6), false),
        ("taylor, --rtol", Method::taylor(10), true),
        ("rosenbrock, --rtol", Method::Rosenbrock, true),
    ] {
        console::print(format!("{name:<20}"))?;
        for (column, request) in &columns {
            let (cell, fault) = match measure(method, controlled, request.clone()) {
                Ok(Measurement { fault: None, members_a_second }) => (format!("{members_a_second:.0}"), None),
                Ok(Measurement { fault, .. }) => ("WRONG".to_owned(), fault),
                Err(error) => ("FAILED".to_owned(), Some(error.to_string())),
            };
            faults.extend(fault.map(|fault| format!("{name}, {column}: {fault}\n")));
            console::print(format!("{cell:>12}"))?;
        }
        console::print("\n")?;
    }
    let verdict = if faults.is_empty() { "PASS: the reference agrees with each of these.\n" } else { "FAIL\n" };
    print_wrapped(&format!("\n{verdict}{}", faults.concat())).map(|()| faults.is_empty())
}
