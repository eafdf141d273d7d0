//! What `--resume` finds in a folder, and whether the sweep may carry on from there.
//!
//! A resume that differs in a member's numbers or in the rows is refused. Any other setting that it changes either takes
//! effect, or draws a warning that says why it cannot.

use super::plan::RunContext;
use crate::{
    backend::Backend,
    base::{
        error::{Result, refuse},
        flags::{FORCE, OUT, RESUME},
        message,
        notes::Notes,
        text,
        warning::Warning,
    },
    settings::{Role, Setting, Settings},
    store::{
        Finished,
        checkpoint::Checkpoint,
        finished::{damaged_file, read_summary},
        folder::Folder,
    },
};

/// What a folder holds for a sweep that is about to run in it.
pub enum Found {
    Nothing,
    Unfinished(Box<Checkpoint>),
    Finished(Box<Finished>),
}

/// `to_verify` are the indices of the members that this sweep would verify.
pub fn examine(
    folder: &Folder,
    settings: &Settings,
    context: &RunContext,
    to_verify: &[u64],
    notes: &Notes,
) -> Result<Found> {
    if !settings.resume {
        return Ok(Found::Nothing);
    }
    if let Some(mut checkpoint) = Checkpoint::read(folder)? {
        ready_unfinished(&mut checkpoint, folder, context, notes)?;
        notes.inform(format!("resuming at member {}", checkpoint.next_member));
        change_checks(&mut checkpoint, settings, context, to_verify, notes);
        return Ok(Found::Unfinished(Box::new(checkpoint)));
    }
    if !folder.is_finished() {
        return Ok(Found::Nothing);
    }
    match read_finished(folder, context, notes) {
        Ok(Some(mut finished)) => {
            if let Some(warning) = unmet_settings(&finished, settings, context, to_verify) {
                // The caller's copy of the summary gets the warning, and the folder stays as it is.
                finished.summary.add_warning(&warning);
                notes.warn(warning);
            }
            Ok(Found::Finished(Box::new(finished)))
        }
        Ok(None) => Ok(Found::Nothing),
        // A result that belongs to another sweep, or cannot be read, may be replaced.
        Err(_) if settings.force => Ok(Found::Nothing),
        Err(error) => Err(error),
    }
}

/// Refuses a checkpoint of another run or a damaged one, and brings an old one up to date.
fn ready_unfinished(checkpoint: &mut Checkpoint, folder: &Folder, context: &RunContext, notes: &Notes) -> Result<()> {
    let differences = checkpoint.setup.differences(&context.setup);
    if !differences.is_empty() {
        refuse!(
            "cannot resume the run in {}: {}. Give the same settings as before, or start again with {FORCE} and without {RESUME}",
            folder.path().display(),
            differences.join("; ")
        );
    }
    checkpoint.upgrade_records(&context.problem);
    checkpoint.validate(&context.problem, folder)?;
    let earlier = &checkpoint.setup.placement.device;
    let placement = &context.setup.placement;
    if placement.backend == Backend::Gpu && placement.device != *earlier {
        notes.warn(Warning::ResumedOnAnotherDevice { earlier: earlier.clone() });
    }
    Ok(())
}

/// Reads the finished run, unless it is damaged and has to run again.
fn read_finished(folder: &Folder, context: &RunContext, notes: &Notes) -> Result<Option<Finished>> {
    let path = folder.path().display();
    let (summary, setup) = read_summary(folder.path())?;
    let differences = setup.differences(&context.setup);
    if !differences.is_empty() {
        refuse!(
            "cannot resume: {path} holds another finished run, and {}. Choose another {OUT}, or replace it with {FORCE}",
            differences.join("; ")
        );
    }
    if let Some(name) = damaged_file(folder.path(), &summary)? {
        notes.inform(format!("{name} in {path} is missing or cut short, so the sweep runs again"));
        return Ok(None);
    }
    folder.remove_staging()?;
    notes.inform(format!("the run in {path} is already finished"));
    Finished::read(folder.path()).map(Some)
}

/// The flags of those `wanted` settings that have a value `now`, and had another one `before`.
fn changed_flags<'a>(wanted: impl Iterator<Item = &'a Setting>, now: &Settings, before: &Settings) -> Vec<String> {
    let mut flags = Vec::new();
    for setting in wanted {
        if let Some(value) = setting.value(now)
            && setting.value(before).as_ref() != Some(&value)
        {
            let argument = value.argument().map(|argument| format!(" {}", text::excerpt(&argument)));
            flags.push(message::mark(format_args!("--{}{}", setting.flag(), argument.unwrap_or_default())));
        }
    }
    flags
}

/// The records of the members to check are kept as those members finish, so a change cannot reach the finished ones.
fn change_checks(
    checkpoint: &mut Checkpoint,
    settings: &Settings,
    context: &RunContext,
    to_verify: &[u64],
    notes: &Notes,
) {
    let next_member = checkpoint.next_member;
    if next_member == context.setup.range().start {
        // No member has finished, so the change has its full effect, and later resumes must compare with it.
        checkpoint.setup.audit = context.setup.audit;
        checkpoint.setup.asked.clone_from(&context.setup.asked);
        return;
    }
    let mut before = checkpoint.setup.settled();
    let wanted_so_far = to_verify.iter().copied().take_while(|&index| index < next_member);
    if wanted_so_far.eq(checkpoint.samples.iter().map(|sample| sample.member)) {
        before.verify = settings.verify;
    }
    if context.setup.audit.is_none() {
        // The audit is left out for all members, whenever that is asked.
        before.audit = settings.audit;
    }
    let flags = changed_flags(Role::Checks.settings(), settings, &before);
    if !flags.is_empty() {
        notes.warn(Warning::ChecksBeganLate { flags, first: next_member });
    }
}

/// The warning of the settings that a finished run does not meet already, if there are any.
fn unmet_settings(
    finished: &Finished,
    settings: &Settings,
    context: &RunContext,
    to_verify: &[u64],
) -> Option<Warning> {
    let Finished { summary, setup, .. } = finished;
    // The folder itself shows some of what the setup does not store.
    let mut met = setup.settled();
    // The default number of bins cannot be told from no request.
    met.bins = if settings.bins == Settings::default().bins { settings.bins } else { summary.bins };
    met.no_report = !summary.files.iter().any(|name| name.ends_with(".html"));
    if summary.verify.as_ref().map_or(0, |agreement| agreement.members) == to_verify.len() as u64 {
        met.verify = settings.verify;
    }
    if setup.placement.device == context.setup.placement.device {
        met.device.clone_from(&settings.device);
    }
    // The other free settings say only how the work is done, and no work is left.
    let visible_in_folder = ["device", "no_report"].into_iter().filter_map(Setting::named);
    let wanted = Role::Checks.settings().chain(Role::Closing.settings()).chain(visible_in_folder);
    let flags = changed_flags(wanted, settings, &met);
    (!flags.is_empty()).then_some(Warning::FinishedWithout { flags })
}
