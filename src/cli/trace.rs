//! `driftgrid trace`.

use super::{
    Passed, console,
    flags::{BackendFlags, MethodFlags, ModelFlags, SpanFlags},
};
use crate::{
    backend::{Backend, Status},
    base::{
        error::{Error, Result},
        warning::Warning,
    },
    output::{
        pictures::{Figure, studies::Samples},
        rows::Rows,
    },
    sweep::{Delivery, Interrupt, Pipeline, Plan},
};
use std::path::PathBuf;

const EXAMPLES: &str = "\
Examples:
  driftgrid trace lv-bihamiltonian > orbit.csv
  driftgrid trace predator-prey --set x=3 --t-end 20 --save-interval 0.1 --plot orbit.png";

/// Print one trajectory and its invariant errors, as CSV
#[derive(clap::Args)]
#[command(after_help = EXAMPLES, allow_negative_numbers = true)]
pub struct Args {
    #[command(flatten)]
    model: ModelFlags,
    #[command(flatten)]
    span: SpanFlags,
    #[command(flatten)]
    method: MethodFlags,
    #[command(flatten)]
    backend: BackendFlags,
    /// The time between rows [default: every step]
    #[arg(long, value_name = "TIME", allow_hyphen_values = true, help_heading = "Output")]
    save_interval: Option<f64>,
    /// Draw the phase portrait, the states and the invariant errors, as .svg or .png
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    plot: Option<PathBuf>,
    /// No notes and no progress bar
    #[arg(long, short, help_heading = "Output")]
    quiet: bool,
}

impl Args {
    pub fn run(self) -> Result<Passed> {
        self.plot.as_deref().map(Figure::validate).transpose()?;
        let mut sweep = self.model.sweep()?;
        self.span.apply(&mut sweep);
        (sweep.method, sweep.request) = (self.method.method()?, self.backend.request(Backend::Cpu));
        let (span, dt) = sweep.usual_span(crate::sweep::DEFAULT_DT)?;
        sweep.save_interval = self.save_interval.or(Some(if span.steps == 0 { dt } else { span.dt().abs() }));
        // A bar would break into the rows where both go to the terminal.
        let notes = console::notes(self.quiet || std::io::IsTerminal::is_terminal(&std::io::stdout()));
        let Plan { context, mut integrator } = Plan::new(&sweep, &notes)?;

        let (rows, pool, mut samples) = (Rows::new(&context), integrator.pool.clone(), Samples::default());
        let mut read = console::stream(&rows.trajectories_header(false))?;
        let pipeline =
            Pipeline { context: &context, notes: &notes, interrupt: &Interrupt::default(), checkpoint_every: None };
        let outcome = pipeline.run(&mut integrator, 0, None, |event| {
            let (Delivery::Done(job) | Delivery::Underway { job, .. }) = &event;
            rows.trajectories(job, false, &pool, |bytes| console::stream(bytes).map(|open| read &= open))?;
            for (save, saves) in job.saves.clone().zip(std::iter::repeat(context.saves)).filter(|_| self.plot.is_some())
            {
                job.saved(&context, 0, save)
                    .zip(saves)
                    .into_iter()
                    .for_each(|(frame, saves)| samples.add(span.time(saves.step(save)), frame));
            }
            let member = job.member(&context.problem, 0);
            if matches!(event, Delivery::Done(_)) && member.status() != Status::Ok {
                notes.warn(Warning::TraceFailed { status: member.status().name(), t: member.t_final() });
            }
            if read || self.plot.is_some() { Ok(()) } else { Err(Error::run("nobody reads the rows")) }
        });
        if read || self.plot.is_some() {
            outcome?;
        }
        self.plot.map(|path| samples.figure(&sweep.model).save(&path)).transpose()?;
        Ok(true)
    }
}
