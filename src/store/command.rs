//! The commands that repeat a run, or one member of it.

use super::Setup;
use crate::{
    base::text::number,
    method::{Control, EqualSteps},
    settings::{Command, Role, Setting, Settings, list_or_axis, range_text},
};

/// A flag of a command.
pub(super) struct Flag {
    /// The name, without the two hyphens in front.
    pub name: String,
    /// A switch has no argument.
    pub argument: Option<String>,
}

impl Flag {
    pub fn new(name: &str, argument: String) -> Self {
        Self { name: name.to_owned(), argument: Some(argument) }
    }

    /// The flags of those `wanted` settings that are not at their defaults.
    pub fn all<'a>(wanted: impl Iterator<Item = &'a Setting>, settings: &Settings) -> Vec<Self> {
        let flag = |setting: &Setting| {
            let value = setting.changed_value(settings)?;
            Some(Self { name: setting.flag(), argument: value.argument() })
        };
        wanted.filter_map(flag).collect()
    }
}

/// Quotes a word, if a shell would take it for more than text.
fn quoted(word: &str) -> String {
    let is_harmless = |byte: u8| byte.is_ascii_alphanumeric() || b"-_./=:,+".contains(&byte);
    if !word.is_empty() && word.bytes().all(is_harmless) {
        return word.to_owned();
    }
    // Only a word with a zero byte cannot be quoted.
    shlex::try_quote(word).map_or_else(|_| "''".to_owned(), String::from)
}

/// A form of the path that no program takes for a flag.
fn unlike_a_flag(path: &str) -> String {
    if path.starts_with('-') && path != "-" { format!("./{path}") } else { path.to_owned() }
}

fn set_control(settings: &mut Settings, control: Option<Control>) {
    settings.rtol = control.map(|control| control.rtol);
    settings.atol = control.and_then(|control| control.atol);
    settings.max_steps = control.map(|control| control.max_steps.into());
}

impl Setup {
    /// The settings that repeat the run: those that were asked for, with all that was chosen spelled out. Wherever the setup
    /// has a key of its own for a setting, the value comes from that key, which the setups of all releases have.
    pub fn settled(&self) -> Settings {
        let mut settings = Settings {
            t_start: self.span.t_start,
            t_end: Some(self.span.t_end),
            dt: self.dt_limit,
            steps: None,
            max_drift: self.max_drift,
            monitor_every: self.monitor_every,
            observe: self.observe,
            log_states: self.transforms.log_states,
            extinction: self.transforms.extinction,
            transient: self.transforms.transient,
            until_steady: self.transforms.until_steady,
            peaks: self.transforms.peaks.clone(),
            sensitivity: self.transforms.sensitivity.clone(),
            backend: Some(self.placement.backend),
            precision: self.placement.precision,
            audit: self.audit.map_or(Some(0), |audit| audit.asked.then_some(audit.members)),
            save_interval: self.save_interval,
            save_at: self.save_at.clone(),
            no_members: !self.members_listed,
            shard: self.shard,
            ..self.asked.clone().unwrap_or_default()
        };
        // Equal steps are given by their number if no `--dt` made them, or if there is a budget. With a budget, `--dt` would
        // only bound a pilot's choice, and `--steps` takes the pilot's place.
        if self.control.is_none() && (self.max_drift.is_some() || self.dt_limit.is_none()) {
            settings.dt = None;
            settings.steps = Some(self.span.steps);
        }
        settings.set_method(self.method);
        // No flag names the switch to the stiff method. A series that switches is asked for by its order alone.
        if self.control.is_some_and(|control| control.switches) {
            settings.method = None;
        }
        set_control(&mut settings, self.control);
        settings
    }

    fn fixed_value_flags(&self) -> Vec<Flag> {
        self.ensemble.set.iter().map(|(name, value)| Flag::new("set", format!("{name}={}", number(*value)))).collect()
    }

    fn table_flags(&self) -> Vec<Flag> {
        let Some(table) = &self.table else { return Vec::new() };
        let mut flags = vec![Flag::new("members", unlike_a_flag(&table.path))];
        flags.extend(table.dialect.flags().map(|(name, argument)| Flag::new(name, argument)));
        flags
    }

    /// The flags that describe the members, apart from a table.
    pub(super) fn ensemble_flags(&self) -> Vec<Flag> {
        let mut flags = self.fixed_value_flags();
        if let Some(sample) = &self.ensemble.sample {
            flags.push(Flag::new("sample", format!("{:?}", sample.sampling).to_lowercase()));
            flags.push(Flag::new("count", sample.count.to_string()));
            flags.push(Flag::new("seed", sample.seed.to_string()));
        }
        for (name, interval) in &self.ensemble.ranges {
            flags.push(Flag::new("range", format!("{name}={}", range_text(interval, None))));
        }
        for (name, points) in &self.ensemble.grid {
            flags.push(Flag::new("grid", format!("{name}={}", list_or_axis(points))));
        }
        flags
    }

    fn command_line(&self, command: &str, flags: Vec<Flag>) -> String {
        let mut words = vec!["driftgrid".to_owned(), command.to_owned(), unlike_a_flag(&self.model.origin)];
        for flag in flags {
            words.push(format!("--{}", flag.name));
            words.extend(flag.argument);
        }
        words.iter().map(|word| quoted(word)).collect::<Vec<_>>().join(" ")
    }

    /// The command that repeats the sweep. It has every setting that the results depend on, and so no `--out`.
    /// `bins` are those of the histograms, which a setup without `asked` does not know.
    pub fn sweep_command(&self, bins: usize) -> String {
        let mut flags = self.table_flags();
        flags.extend(self.ensemble_flags());
        flags
            .extend(Flag::all(Role::STORED.into_iter().flat_map(Role::settings), &Settings { bins, ..self.settled() }));
        self.command_line("sweep", flags)
    }

    /// The command that replays one member. `own_values` are its assignments `NAME=VALUE`. `steps` is its `Worst::steps`: the
    /// number of its equal steps, or under step control its pass of `--max-drift`.
    pub fn trace_command(&self, own_values: &[String], steps: u32) -> String {
        // A trace has a row for every step, and its usual audit.
        let mut settings = Settings { steps: None, save_interval: None, save_at: None, audit: None, ..self.settled() };
        let control = self.control.map(|control| control.in_pass(steps as u16));
        set_control(&mut settings, control);
        let dt = match control {
            Some(control) => control.longest_step,
            None => Some(EqualSteps { count: steps, ..self.span.equal_steps() }.dt().abs()),
        };
        // The step of an empty span is 0, which `--dt` does not take.
        settings.dt = dt.filter(|&dt| dt > 0.0);

        let mut flags = self.fixed_value_flags();
        flags.extend(own_values.iter().map(|assignment| Flag::new("set", assignment.clone())));
        let stored = Role::STORED.into_iter().flat_map(Role::settings);
        flags.extend(Flag::all(stored.filter(|setting| setting.commands.contains(&Command::Trace)), &settings));
        self.command_line("trace", flags)
    }
}
