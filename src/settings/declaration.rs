//! What is declared about a setting, and the macro that `table.rs` is written in.

use super::{Kind, SETTINGS, Settings, Value};

/// A command that takes settings. Python's functions take the settings of the commands of the same names.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
#[allow(missing_docs)]
pub enum Command {
    Sweep,
    Check,
    Shader,
    Trace,
    Converge,
    Merge,
}

/// A section of `--help`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Heading {
    Time,
    Method,
    BackEnd,
    Measurements,
    Densities,
    Output,
    LongRuns,
}

impl Heading {
    pub const COUNT: usize = 7;
    pub const ALL: [Self; Self::COUNT] =
        [Self::Time, Self::Method, Self::BackEnd, Self::Measurements, Self::Densities, Self::Output, Self::LongRuns];

    pub fn title(self) -> &'static str {
        match self {
            Self::Time => "Time",
            Self::Method => "Method",
            Self::BackEnd => "Back end",
            Self::Measurements => "Measurements",
            Self::Densities => "Densities",
            Self::Output => "Output",
            Self::LongRuns => "Long runs",
        }
    }
}

/// How the results depend on a setting. Settings of every role but `Free` are stored with the results, and are part of the
/// command that repeats the run.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Role {
    /// The method and the steps are chosen from the setting, perhaps by a pilot. A resume or a merge may word these settings
    /// differently, as long as the choice is the same.
    Stepping,
    /// The setting changes the equations that are integrated. A resume or a merge needs the same value.
    Treatment,
    /// The setting decides the arithmetic. A resume or a merge needs the same value.
    Arithmetic,
    /// The setting decides what is measured, and which rows there are. A resume or a merge needs the same value, except that a
    /// merge needs each `shard` once.
    Rows,
    /// The setting picks members to be checked at the end. A resume may change it, for the members that are still to come.
    Checks,
    /// The setting shapes a file that is written at the end. A resume may change it, unless the run has finished.
    Closing,
    /// The setting says where or how fast the work is done, or whether pictures are drawn at once.
    Free,
}

impl Role {
    /// All but `Free`, in the order in which a command lists them.
    pub const STORED: [Self; 6] =
        [Self::Stepping, Self::Treatment, Self::Arithmetic, Self::Rows, Self::Checks, Self::Closing];

    pub fn settings(self) -> impl Iterator<Item = &'static Setting> {
        SETTINGS.iter().filter(move |setting| setting.role == self)
    }
}

/// The details of a flag that most settings leave out.
pub struct Syntax {
    /// What `--help` calls the value. If this is empty, it is the setting's name in capitals.
    pub value_name: &'static str,
    /// The settings that must be given with this one, in a command that has them. Only the command line checks this.
    pub needs: &'static [&'static str],
    /// The settings that must not be given with this one. Only the command line checks this, so `sweep` must refuse the pair too.
    pub excludes: &'static [&'static str],
}

impl Syntax {
    pub const PLAIN: Self = Self { value_name: "", needs: &[], excludes: &[] };
}

/// One entry of the table.
pub struct Setting {
    /// The name of the field of `Settings`, of Python's keyword and of the stored key.
    pub name: &'static str,
    pub help: &'static str,
    pub heading: Heading,
    pub commands: &'static [Command],
    pub role: Role,
    pub syntax: Syntax,
    pub kind: Kind,
    /// The words that the setting takes, if it takes only certain ones.
    #[cfg(feature = "cli")]
    pub choices: fn() -> Vec<clap::builder::PossibleValue>,
    pub(super) get: fn(&Settings) -> Option<Value>,
    pub(super) put: fn(&mut Settings, Value) -> Option<()>,
    /// Copies the field from the second argument to the first.
    pub(super) copy: fn(&mut Settings, &Settings),
}

impl Setting {
    pub fn named(name: &str) -> Option<&'static Self> {
        SETTINGS.iter().find(|setting| setting.name == name)
    }

    pub fn of(command: Command) -> impl Iterator<Item = &'static Self> {
        SETTINGS.iter().filter(move |setting| setting.commands.contains(&command))
    }

    /// The flag without its two hyphens in front.
    pub fn flag(&self) -> String {
        self.name.replace('_', "-")
    }

    /// The setting's value. An option that is not given, a switch that is off and an empty list have none.
    pub fn value(&self, settings: &Settings) -> Option<Value> {
        (self.get)(settings)
    }

    /// The setting's value, unless that is the default.
    pub fn changed_value(&self, settings: &Settings) -> Option<Value> {
        let value = self.value(settings);
        if value == self.value(&Settings::default()) { None } else { value }
    }

    /// Sets the value. Returns `None`, and changes nothing, if the value is not one that the setting's type can hold.
    #[must_use]
    pub fn set(&self, settings: &mut Settings, value: Value) -> Option<()> {
        (self.put)(settings, value)
    }
}

/// Makes three things of the table: the struct `Settings` with its defaults, the list `SETTINGS`, and the builder methods
/// of `Sweep`. The top of `table.rs` shows the form of an entry.
macro_rules! settings {
    ($(
        $name:ident: $type:ty = $default:expr => {
            help: $help:literal,
            heading: $heading:ident,
            commands: $commands:expr,
            role: $role:ident,
            $($detail:ident: $detail_value:expr,)*
        }
        $(
            $(#[doc = $builder_doc:literal])+
            fn($($argument:ident: $argument_type:ty),*) $new_value:block
        )?
    )*) => {
        /// All that is asked of a run besides its model and its members. Nothing here has been checked, or chosen by a pilot.
        #[derive(Debug, Clone, PartialEq)]
        pub struct Settings {
            $(pub $name: $type,)*
        }

        impl Default for Settings {
            fn default() -> Self {
                Self { $($name: $default,)* }
            }
        }

        /// Every setting, in the order of the table.
        #[allow(clippy::needless_update)]
        pub static SETTINGS: &[Setting] = &[$(
            Setting {
                name: stringify!($name),
                help: $help,
                heading: Heading::$heading,
                commands: $commands,
                role: Role::$role,
                syntax: Syntax { $($detail: $detail_value,)* ..Syntax::PLAIN },
                kind: <$type>::KIND,
                #[cfg(feature = "cli")]
                choices: <$type>::choices,
                get: |settings| settings.$name.to_value(),
                put: |settings, value| {
                    settings.$name = <$type>::from_value(value)?;
                    Some(())
                },
                copy: |settings, other| settings.$name.clone_from(&other.$name),
            },
        )*];

        impl Sweep {
            $($(
                $(#[doc = $builder_doc])+
                pub fn $name(mut self, $($argument: $argument_type),*) -> Self {
                    self.settings.$name = $new_value;
                    self
                }
            )?)*
        }
    };
}
pub(super) use settings;
