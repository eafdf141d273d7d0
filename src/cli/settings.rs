//! Makes a command's flags from the table of settings, and reads them into a `Settings`.

use super::shard;
use crate::{
    base::{
        error::{Error, Result, refuse},
        text,
    },
    ensemble::Points,
    settings::{Command, Heading, Kind, Setting, Settings, Value},
};
use clap::{Arg, ArgAction, ArgMatches, builder::PossibleValuesParser, value_parser};
use std::{marker::PhantomData, path::PathBuf, time::Duration};

/// The arguments of a command that takes settings.
pub trait TakesSettings {
    const COMMAND: Command;
    /// The order of the sections in the command's `--help`.
    const HEADINGS: [Heading; Heading::COUNT] = Heading::ALL;

    /// Changes what the command's `--help` says of a flag.
    fn adjust(flag: Arg) -> Arg {
        flag
    }
}

/// The flags of all settings that the command `C` takes. `C` has this as a flattened field.
pub struct SettingFlags<C> {
    matches: ArgMatches,
    command: PhantomData<C>,
}

/// clap wants texts that live as long as the process. The flags are made only once or twice in a process.
fn for_clap(text: String) -> &'static str {
    text.leak()
}

/// Tells clap which values the setting's flag takes.
fn with_parser(flag: Arg, setting: &Setting) -> Arg {
    let flag = match setting.kind {
        Kind::Switch => return flag.action(ArgAction::SetTrue),
        // Numbers such as -1e-3 need `allow_hyphen_values`, because clap's own test for negative numbers misses them.
        Kind::Real => flag.value_parser(value_parser!(f64)).allow_hyphen_values(true),
        Kind::Times => flag.allow_hyphen_values(true),
        Kind::Seconds => flag.value_parser(value_parser!(f64)),
        Kind::SmallWhole => flag.value_parser(value_parser!(u32)),
        Kind::Whole => flag.value_parser(value_parser!(u64)),
        Kind::Path => flag.value_parser(value_parser!(PathBuf)),
        Kind::Words => flag.action(ArgAction::Append).value_delimiter(','),
        Kind::Word | Kind::Shard => flag,
    };
    let flag = match setting.syntax.value_name {
        "" => flag.value_name(for_clap(setting.name.to_uppercase())),
        name => flag.value_name(name),
    };
    let choices = (setting.choices)();
    if choices.is_empty() { flag } else { flag.value_parser(PossibleValuesParser::new(choices)) }
}

fn flag_of(setting: &Setting, command: Command) -> Arg {
    let mut flag =
        Arg::new(setting.name).long(for_clap(setting.flag())).help(setting.help).help_heading(setting.heading.title());
    if let Some(default) = setting.value(&Settings::default()).and_then(|value| value.argument()) {
        flag = flag.default_value(for_clap(default));
    }
    for other in Setting::of(command) {
        if setting.syntax.needs.contains(&other.name) {
            flag = flag.requires(other.name);
        }
        if setting.syntax.excludes.contains(&other.name) {
            flag = flag.conflicts_with(other.name);
        }
    }
    with_parser(flag, setting)
}

/// The value of a flag that was given, or that has a default.
fn value_of(setting: &Setting, matches: &ArgMatches) -> Option<Result<Value>> {
    let name = setting.name;
    let word = || matches.get_one::<String>(name);
    Some(match setting.kind {
        Kind::Switch => Ok(Value::Switch(matches.get_flag(name))),
        Kind::Real => Ok(Value::Real(*matches.get_one(name)?)),
        Kind::SmallWhole => Ok(Value::Whole(u64::from(*matches.get_one::<u32>(name)?))),
        Kind::Whole => Ok(Value::Whole(*matches.get_one(name)?)),
        Kind::Word => Ok(Value::Word(word()?.clone())),
        Kind::Words => Ok(Value::Words(matches.get_many(name)?.cloned().collect())),
        Kind::Path => Ok(Value::Path(matches.get_one::<PathBuf>(name)?.clone())),
        Kind::Shard => shard::parse(word()?).map(Value::Shard),
        Kind::Times => {
            let times = word()?;
            let as_typed = format!("--{} {}", setting.flag(), text::excerpt(times));
            Points::parse(times).map(Value::Times).map_err(|error| error.at(as_typed))
        }
        Kind::Seconds => match Duration::try_from_secs_f64(*matches.get_one(name)?) {
            Ok(time) => Ok(Value::Seconds(time)),
            Err(_) => Err(Error::input(format!("--{} takes a number of seconds from 0 on", setting.flag()))),
        },
    })
}

impl<C: TakesSettings> SettingFlags<C> {
    pub fn read(&self) -> Result<Settings> {
        let mut settings = Settings::default();
        for setting in Setting::of(C::COMMAND) {
            if let Some(value) = value_of(setting, &self.matches)
                && setting.set(&mut settings, value?).is_none()
            {
                // Only a number that does not fit in a `usize` of 32 bits gets past clap and ends here.
                refuse!("--{} is too large. Give a smaller number", setting.flag());
            }
        }
        settings.default_backend_for(C::COMMAND);
        Ok(settings)
    }
}

impl<C: TakesSettings> clap::Args for SettingFlags<C> {
    fn augment_args(command: clap::Command) -> clap::Command {
        let mut flags = Vec::from_iter(Setting::of(C::COMMAND).map(|setting| C::adjust(flag_of(setting, C::COMMAND))));
        // clap orders the sections by their first flags.
        flags.sort_by_key(|flag| {
            C::HEADINGS.iter().position(|heading| flag.get_help_heading() == Some(heading.title()))
        });
        command.args(flags)
    }

    fn augment_args_for_update(command: clap::Command) -> clap::Command {
        Self::augment_args(command)
    }
}

impl<C> clap::FromArgMatches for SettingFlags<C> {
    fn from_arg_matches(matches: &ArgMatches) -> std::result::Result<Self, clap::Error> {
        Ok(Self { matches: matches.clone(), command: PhantomData })
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> std::result::Result<(), clap::Error> {
        self.matches = matches.clone();
        Ok(())
    }
}
