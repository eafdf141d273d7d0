//! The warnings that follow from how the members ended, and so can be given only when all members are in.

use super::{BudgetSummary, StatusCounts, Summary};
use crate::{
    analysis::{audit::confirms_failures, maps::Measure, tally::Tally},
    backend::Placement,
    base::{remedy::Steps, warning::Warning},
    model::Transforms,
};

/// What the closing warnings of a sweep are drawn from.
pub struct Evidence<'a> {
    pub summary: &'a Summary,
    pub tally: &'a Tally,
    pub placement: &'a Placement,
    pub steps: Steps,
    pub transforms: &'a Transforms,
    /// The names of the model's states.
    pub states: &'a [String],
    /// The names of the model's events.
    pub events: &'a [String],
}

impl Evidence<'_> {
    /// The closing warnings, which are the last of a summary's warnings.
    pub fn warnings(&self) -> Vec<Warning> {
        let mut warnings = Vec::new();
        self.warn_of_failures(&mut warnings);
        self.warn_of_accuracy(&mut warnings);
        self.warn_of_undefined_invariants(&mut warnings);
        self.warn_of_what_never_happened(&mut warnings);
        self.warn_of_dwarfed_invariants(&mut warnings);
        warnings
    }

    fn warn_of_failures(&self, warnings: &mut Vec<Warning>) {
        let status = self.summary.status;
        let StatusCounts { diverged, negative, stalled, .. } = status;
        if let Some(first) = self.tally.counts.first_failed
            && diverged + negative > 0
        {
            let is_real = confirms_failures(&self.tally.findings);
            let all = status.not_failed() == 0;
            warnings.push(Warning::MembersFailed { diverged, negative, first, is_real, all, steps: self.steps });
        }
        if let Some(first) = self.tally.stall.clone() {
            warnings.push(Warning::Diagnosed { members: stalled, first });
        } else if stalled > 0 {
            warnings.push(Warning::Stalled { members: stalled, has_events: status.can_stop, steps: self.steps });
        }
        if self.summary.on_reference > 0 {
            warnings.push(Warning::FinishedOnReference { members: self.summary.on_reference, steps: self.steps });
        }
    }

    fn warn_of_accuracy(&self, warnings: &mut Vec<Warning>) {
        let summary = self.summary;
        if let Some(accuracy) = &summary.accuracy {
            warnings.extend(accuracy.warnings(self.placement, self.steps));
        } else if summary.underflow > 0 {
            warnings.push(Warning::Underflow { members: summary.underflow, least: self.placement.range().least() });
        }
        if let Some(BudgetSummary { max_drift, exceeded, at_round_off, .. }) = summary.budget
            && exceeded > 0
        {
            let at_round_off = at_round_off.unwrap_or(0);
            warnings.push(Warning::OverBudget { members: exceeded, at_round_off, max_drift });
        }
    }

    fn warn_of_undefined_invariants(&self, warnings: &mut Vec<Warning>) {
        for (name, invariant) in &self.summary.invariants {
            if invariant.undefined > 0 {
                warnings.push(Warning::InvariantUndefined {
                    members: invariant.undefined,
                    invariant: name.clone(),
                    all: invariant.measured == 0,
                });
            }
        }
    }

    fn warn_of_what_never_happened(&self, warnings: &mut Vec<Warning>) {
        let status = self.summary.status;
        if status.not_failed() == 0 {
            // The warning of the failures already explains the empty columns.
            return;
        }
        // Observing the regime observes the period too, but a user who asks for regimes may expect no cycles.
        let has_regimes = !self.summary.regimes.is_empty();
        if !has_regimes && self.is_empty(Measure::PeriodSpread) {
            warnings.push(Warning::NoPeriod { returned: !self.is_empty(Measure::Period) });
        }
        if self.transforms.until_steady.is_some() && status.stopped == 0 {
            warnings.push(Warning::NeverSteady);
        }
        if self.is_empty(Measure::Exponent(0)) {
            warnings.push(Warning::NoExponent);
        }
        let never_fired = self.names_without_values(self.events, Measure::EventTime);
        if !never_fired.is_empty() {
            warnings.push(Warning::NeverFired(never_fired));
        }
        let never_extinct = self.names_without_values(self.states, Measure::Extinction);
        if !never_extinct.is_empty() {
            warnings.push(Warning::NeverExtinct(never_extinct));
        }
    }

    fn warn_of_dwarfed_invariants(&self, warnings: &mut Vec<Warning>) {
        for (name, invariant) in &self.summary.invariants {
            if let Some(dwarfed) = invariant.dwarfed {
                warnings.push(Warning::InvariantDwarfed {
                    members: dwarfed.members,
                    invariant: name.clone(),
                    worst: dwarfed.worst_member,
                    drift: dwarfed.drift_max,
                });
            }
        }
    }

    /// Whether the measure was observed, and no member has a value of it.
    fn is_empty(&self, measure: Measure) -> bool {
        self.tally.distribution(measure).is_some_and(|distribution| distribution.extent.is_none())
    }

    /// The names whose measure is empty. `measure` turns a position in `names` into its measure.
    fn names_without_values(&self, names: &[String], measure: fn(usize) -> Measure) -> Vec<String> {
        (0..names.len()).filter(|&k| self.is_empty(measure(k))).map(|k| names[k].clone()).collect()
    }
}
