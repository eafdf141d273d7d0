//! The command: a file for each subcommand, which parses, calls the library and prints.

mod check;
mod console;
mod converge;
mod devices;
mod flags;
mod import;
mod invariants;
mod manual;
mod merge;
mod models;
mod report;
mod settings;
mod shader;
mod shard;
mod sweep;
mod trace;

use crate::{
    backend::gpu,
    base::{
        error::{Error, ErrorKind, Result},
        text,
    },
};
use clap::{CommandFactory, Parser, Subcommand, error::ContextKind};
use std::ffi::OsString;

const EXAMPLES: &str = "\
Examples:
  driftgrid sweep lv-bihamiltonian --grid u1=0.5:1.5:64 --grid u2=1.4:2.4:64 --out run
  driftgrid check lv-reversible --grid u1=0.1:0.5:32 --grid u2=0.1:0.5:32
  driftgrid models predator-prey > my-model.toml

Exit status: 0 done (failed members are counted and warned of), 1 the run or a check failed,
2 bad input.";

/// Integrate ensembles of ODEs on any GPU, and see how well their invariants hold
#[derive(Parser)]
#[command(name = "driftgrid", version, after_help = EXAMPLES, max_term_width = 100)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Sweep(sweep::Args),
    Check(check::Args),
    Trace(trace::Args),
    Converge(converge::Args),
    Invariants(invariants::Args),
    Report(report::Args),
    Merge(merge::Args),
    Import(import::Args),
    Models(models::Args),
    Devices(devices::Args),
    Shader(shader::Args),
    Completions(manual::Completions),
    Man(manual::Man),
}

/// Whether all of a command's checks have held. A command that checks nothing has passed.
type Passed = bool;

fn run(command: Command) -> Result<Passed> {
    match command {
        Command::Sweep(args) => args.run(),
        Command::Check(args) => args.run(),
        Command::Trace(args) => args.run(),
        Command::Converge(args) => args.run(),
        Command::Invariants(args) => args.run(),
        Command::Report(args) => args.run(),
        Command::Merge(args) => args.run(),
        Command::Import(args) => args.run(),
        Command::Models(args) => args.run(),
        Command::Devices(args) => args.run(),
        Command::Shader(args) => args.run(),
        Command::Completions(args) => args.run(),
        Command::Man(args) => args.run(),
    }
}

/// Keeps a lost device's panic off standard error; the library reports it as a warning or an error.
fn hide_caught_panics() {
    let previous = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |info| {
        if !gpu::catches_panics() {
            previous(info);
        }
    }));
}

fn long_flags(command: &clap::Command) -> impl Iterator<Item = &str> {
    command.get_arguments().filter_map(clap::Arg::get_long)
}

/// What to do about a flag that `command` lacks. `long` is the flag without its hyphens.
fn remedy_for_unknown(long: &str, cli: &clap::Command, command: &clap::Command, error: &clap::Error) -> String {
    let owners = cli.get_subcommands().filter(|other| long_flags(other).any(|known| known == long));
    let owners = Vec::from_iter(owners.map(clap::Command::get_name));
    if !owners.is_empty() {
        return format!("It belongs to {}", text::list(&owners));
    }
    let suggested_by_clap = error.get(ContextKind::SuggestedArg).map(ToString::to_string);
    match text::nearest(long, long_flags(command)).or(suggested_by_clap.as_deref()) {
        Some(nearest) => format!("The nearest is --{}", nearest.trim_start_matches('-')),
        None => "Leave it out".to_owned(),
    }
}

/// A better error than clap's, if the fault is a flag that the command lacks. clap would offer to take the flag for the
/// model's name.
fn unknown_flag(error: &clap::Error, arguments: &[OsString]) -> Option<Error> {
    if error.kind() != clap::error::ErrorKind::UnknownArgument {
        return None;
    }
    let flag = error.get(ContextKind::InvalidArg)?.to_string();
    let long = flag.strip_prefix('-')?.trim_start_matches('-');
    let cli = Cli::command();
    let command = cli.find_subcommand(arguments.get(1)?)?;
    let name = command.get_name();
    let remedy = remedy_for_unknown(long, &cli, command, error);
    Some(Error::input(format!(
        "`{name}` has no flag {}. {remedy}; `driftgrid {name} --help` lists those that it has",
        text::excerpt(&flag)
    )))
}

// The exit statuses, as `--help` lists them.
const DONE: u8 = 0;
const FAILED: u8 = 1;
const BAD_INPUT: u8 = 2;

/// Runs the command that a process's arguments name, and returns its exit status.
pub fn main(arguments: &[OsString]) -> u8 {
    hide_caught_panics();
    let outcome = match Cli::try_parse_from(arguments) {
        Ok(cli) => run(cli.command),
        Err(error) => Err(unknown_flag(&error, arguments).unwrap_or_else(|| error.exit())),
    };
    match outcome {
        Ok(true) => DONE,
        Ok(false) => FAILED,
        Err(error) => {
            console::complain(&error);
            if error.kind() == ErrorKind::Input { BAD_INPUT } else { FAILED }
        }
    }
}
