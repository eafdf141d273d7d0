//! The functions that the targets of `cargo fuzz` call. This module exists only in builds for fuzzing.
//!
//! Any input may be refused with an error. The fault that a fuzzer looks for is a panic.

use crate::{
    Ensemble, Model,
    backend::{Allowance, Backend, Batch, Integrator, Request},
    base::{error::Result, notes::Notes},
    ensemble::Members,
    method::{Control, Method, Span, Stepping},
    model::{Options, columns::Names},
    problem::{Problem, Tracking, every_column},
    table::{
        Dialect, Table,
        community::{ImportOptions, PerturbationColumn},
        forcing::read_series,
        import::import,
        sheet::Sheet,
    },
};
use std::sync::{Arc, LazyLock};

/// The span is short and the tolerance loose, and a member takes only a few attempts, so that each input is tried
/// quickly.
const SPAN: Span = Span { t_start: 0.0, t_end: 1.0 };
const RTOL: f64 = 1e-4;
const ATTEMPTS: u32 = 4;
/// The seed of `options_for` that no prime divides.
const NO_OPTIONS: usize = 1;

/// Reads a model, gives it some options, and takes a few attempts on the reference and on the CPU.
///
/// The length of the text chooses the options and the method, so that the fuzzer varies them too. No file that it names is read.
pub fn model(text: &str) {
    let Ok(plain) = Model::parse_alone(text) else { return };
    let with_options = |seed: usize| plain.with(options_for(&plain, seed));
    let Ok(model) = with_options(text.len()).or_else(|_| with_options(NO_OPTIONS)) else { return };
    let method = if text.len().is_multiple_of(2) { Method::taylor(4) } else { Method::Rosenbrock };
    for backend in [Backend::Reference, Backend::Cpu] {
        let _ = take_attempts(&model, method, backend);
    }
}

/// Each option is on if its own prime divides `seed`, so that every combination of options occurs.
fn options_for(model: &Model, seed: usize) -> Options {
    let mut options = Options { t_end: SPAN.t_end, ..Options::default() };
    options.asked.log_states = seed.is_multiple_of(3);
    if seed.is_multiple_of(5) {
        options.asked.extinction = Some(1e-3);
    }
    if seed.is_multiple_of(7) {
        options.asked.peaks = model.states().next().map(str::to_owned);
    }
    if seed.is_multiple_of(11) {
        options.asked.sensitivity = model.parameters().take(1).map(str::to_owned).collect();
    }
    if seed.is_multiple_of(13) {
        options.exponents = 1;
    }
    options
}

/// Starts the model's default member under step control.
fn take_attempts(model: &Model, method: Method, backend: Backend) -> Result<()> {
    let notes = Notes::default();
    let members = Members::new(model, &Ensemble::new(), &Names::new(model), &notes)?;
    let inputs = members.inputs(0..1)?;
    let stepping = Stepping::controlled(Control::new(RTOL, None, None, None, SPAN.duration())?, SPAN);
    let tracking = Tracking { monitor_every: 1, ..Tracking::default() };
    let problem = Arc::new(Problem::new(members.system, method, stepping, tracking)?);
    let mut batch = Batch::new(problem.clone(), 1, inputs);
    let request = Request { backend, threads: Some(1), ..Request::default() };
    Integrator::new(problem, &request, &notes)?.advance(&mut batch, Allowance::steps(ATTEMPTS))?;
    Ok(())
}

/// Reads a table as a list of members, as a community to import and as a forcing.
pub fn table(bytes: &[u8]) {
    let Ok(sheet) = Sheet::new("t.csv".as_ref(), bytes.to_vec(), &Dialect::default(), &Notes::default()) else {
        return;
    };
    read_as_members(&sheet);
    read_as_community(&sheet);
    let _ = read_as_forcing(&sheet, bytes.len().is_multiple_of(2));
}

/// Reads the column `x` as a forcing, and starts a member that it drives.
fn read_as_forcing(sheet: &Sheet, repeats: bool) -> Result<()> {
    let repeat = if repeats { "repeat = 3" } else { "" };
    let source = format!("[state]\ny = 1\n[equations]\ny = \"x - y\"\n[forcing.x]\nfile = \"t.csv\"\n{repeat}");
    let read = |forcing: &_, file: &_| read_series(sheet, forcing, file, &Notes::default());
    let model = Model::parse_alone(&source)?.with_series(read)?;
    take_attempts(&model.with(options_for(&model, NO_OPTIONS))?, Method::taylor(4), Backend::Reference)
}

fn read_as_members(sheet: &Sheet) {
    static MODEL: LazyLock<Result<Model>> = LazyLock::new(|| Model::open("predator-prey"));
    let Ok(model) = &*MODEL else { return };
    let Ok(table) = Table::from_sheet(sheet, model, &every_column(model), &Notes::default()) else { return };
    for row in 0..table.rows() {
        assert_eq!(table.labels(row).count(), table.label_names.len());
        assert!(!table.row(row).is_empty());
    }
}

/// Imports the sheet alone, and then with the same sheet as its table of growth rates and perturbations.
fn read_as_community(sheet: &Sheet) {
    let perturbation = Some(PerturbationColumn { column: "2", from: 0.0, until: 1.0 });
    let with_growth = ImportOptions { growth: Some(sheet), perturbation, ..ImportOptions::default() };
    for options in [ImportOptions::default(), with_growth] {
        let _ = import(sheet, &options, &Notes::default());
    }
}
