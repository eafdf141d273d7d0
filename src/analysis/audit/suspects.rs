//! Which members are audited. The records of candidates are kept as they stream past, so that none has to run again.

use crate::{
    analysis::budget::worst_drift,
    backend::KeptRecord,
    ensemble::Members,
    problem::{Exponents, Problem, Progress, Record, Status},
};
use serde::{Deserialize, Serialize, Serializer};
use std::{collections::BTreeMap, ops::Range};

/// A way in which a member can look bad. It gives a higher score to a worse member, and none to a member that does not
/// show it. `Exponents` is the range of the run's numbers.
type Symptom = fn(&Record, Exponents) -> Option<f64>;

/// Checkpoints store a ranking for each, in this order.
const SYMPTOMS: [Symptom; 4] = [local_error, failure, regrowth, drift];

fn local_error(member: &Record, _: Exponents) -> Option<f64> {
    if member.failed() { None } else { member.local_error() }
}

/// A negative density ranks before a divergence, since it is seldom the solution's own. Among members that failed
/// alike, the choice is scattered over the ensemble.
fn failure(member: &Record, _: Exponents) -> Option<f64> {
    /// The fractional parts of the multiples of the golden ratio spread evenly from 0 to 1.
    const GOLDEN_RATIO_LESS_1: f64 = 0.618_033_988_749_895;
    let scatter = || (member.index as f64 * GOLDEN_RATIO_LESS_1).fract();
    match member.status() {
        Status::Negative => Some(1.0 + scatter()),
        Status::Diverged => Some(scatter()),
        Status::Ok | Status::Stalled | Status::Stopped => None,
    }
}

/// For a member that has underflowed, the fastest rate at which a state that is out of range would grow at the end. If
/// no state is out of range, one has come back already, and the member gets the highest score.
fn regrowth(member: &Record, range: Exponents) -> Option<f64> {
    if !member.progress.has(Progress::UNDERFLOW) {
        return None;
    }
    let system = &member.problem.system;
    let states = member.state();
    let was_never_present = |j: usize| system.initial[j].of(member.inputs) == 0.0 && system.is_own_factor(j);
    let is_lost = |&j: &usize| system.is_plain(j) && states[j].abs() < range.least() && !was_never_present(j);
    let rates = (0..states.len()).filter(is_lost).map(|j| system.own_rate(j, states, member.inputs));
    Some(rates.reduce(f64::max).unwrap_or(f64::MAX))
}

fn drift(member: &Record, _: Exponents) -> Option<f64> {
    let drift = worst_drift(member);
    (drift > 0.0).then_some(drift)
}

/// A member in the ranking of one symptom. It is stored as a pair.
#[derive(Debug, Clone, Deserialize)]
#[serde(from = "(f64, KeptRecord)")]
struct Suspect {
    score: f64,
    record: KeptRecord,
}

impl From<(f64, KeptRecord)> for Suspect {
    fn from((score, record): (f64, KeptRecord)) -> Self {
        Self { score, record }
    }
}

impl Serialize for Suspect {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        (self.score, &self.record).serialize(serializer)
    }
}

/// A member of the present batch that may enter a ranking. Its record is copied only if it does.
struct Contender<'a> {
    score: f64,
    member: &'a Record<'a>,
}

/// The candidates for an audit. Checkpoints store them.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Suspects {
    /// For each of `SYMPTOMS`, the members with the highest scores. The worst comes first, and of equals the one with
    /// the lower index.
    ranked: [Vec<Suspect>; SYMPTOMS.len()],
    /// The members that `Suspects::planned` names, as far as they have finished.
    pub planned: Vec<KeptRecord>,
}

/// How many of the `audited` members may be chosen for looking bad.
fn most_ranked(audited: u64) -> usize {
    audited.div_ceil(2) as usize
}

impl Suspects {
    /// The indices of the members that are candidates however they look, in order. They are the ensemble's corners in
    /// `shard`, and as many members from all over `shard` as are `audited`.
    pub fn planned(members: &Members, shard: Range<u64>, audited: u64) -> Vec<u64> {
        let corners = members.corners().iter().copied().filter(|corner| shard.contains(corner));
        let mut indices: Vec<u64> = corners.chain(Members::spread(shard.clone(), audited)).collect();
        indices.sort_unstable();
        indices.dedup();
        indices
    }

    /// Enters finished members in the rankings, for an audit of `audited` members. Their indices must follow all those
    /// seen before. `range` is that of the run's numbers.
    pub fn rank(&mut self, members: &[Record], audited: u64, range: Exponents) {
        let length = most_ranked(audited);
        for (ranking, symptom) in self.ranked.iter_mut().zip(SYMPTOMS) {
            let score_to_beat = ranking.get(length - 1).map_or(f64::NEG_INFINITY, |last| last.score);
            let mut contenders = Vec::new();
            for member in members {
                let Some(score) = symptom(member, range) else { continue };
                // Scores are stored as JSON, which has no infinity.
                let score = score.clamp(f64::MIN, f64::MAX);
                if score > score_to_beat {
                    contenders.push(Contender { score, member });
                }
            }
            if contenders.len() > length {
                contenders.select_nth_unstable_by(length, |a, b| {
                    b.score.total_cmp(&a.score).then(a.member.index.cmp(&b.member.index))
                });
                contenders.truncate(length);
            }
            for Contender { score, member } in contenders {
                ranking.push(Suspect { score, record: KeptRecord::of(member) });
            }
            ranking.sort_by(|a, b| b.score.total_cmp(&a.score).then(a.record.member.cmp(&b.record.member)));
            ranking.truncate(length);
        }
    }

    /// Whether every record could be that of a member of this problem, with an index in `shard`. A checkpoint may be
    /// damaged.
    pub fn fit(&self, problem: &Problem, shard: &Range<u64>) -> bool {
        let ranked = self.ranked.iter().flatten().map(|suspect| &suspect.record);
        self.planned.iter().chain(ranked).all(|record| shard.contains(&record.member) && record.fits(problem))
    }

    pub fn records_mut(&mut self) -> impl Iterator<Item = &mut KeptRecord> {
        self.ranked.iter_mut().flatten().map(|suspect| &mut suspect.record).chain(&mut self.planned)
    }

    /// At most `audited` members, in order. Up to half are those that look worst, up to half of the rest are corners,
    /// and the others are spread over the ensemble.
    pub fn choose(&self, corners: &[u64], audited: u64) -> Vec<KeptRecord> {
        let mut chosen = self.worst(most_ranked(audited));
        let room = audited - chosen.len() as u64;
        self.add_planned(&mut chosen, room.div_ceil(2), |index| corners.contains(&index));
        let room = audited - chosen.len() as u64;
        self.add_planned(&mut chosen, room, |_| true);
        chosen.into_values().cloned().collect()
    }

    /// Up to `count` members that look worst, by their indices. The rankings take turns in naming one.
    fn worst(&self, count: usize) -> BTreeMap<u64, &KeptRecord> {
        let longest = self.ranked.iter().map(Vec::len).max().unwrap_or(0);
        let in_turns = (0..longest).flat_map(|rank| self.ranked.iter().filter_map(move |ranking| ranking.get(rank)));
        let mut worst = BTreeMap::new();
        for Suspect { record, .. } in in_turns {
            if worst.len() == count {
                break;
            }
            worst.insert(record.member, record);
        }
        worst
    }

    /// Adds up to `count` of the planned members that are wanted and not yet chosen, spread evenly over those.
    fn add_planned<'a>(
        &'a self,
        chosen: &mut BTreeMap<u64, &'a KeptRecord>,
        count: u64,
        is_wanted: impl Fn(u64) -> bool,
    ) {
        let is_candidate = |record: &&KeptRecord| is_wanted(record.member) && !chosen.contains_key(&record.member);
        let candidates: Vec<&KeptRecord> = self.planned.iter().filter(is_candidate).collect();
        for position in Members::spread(0..candidates.len() as u64, count) {
            let record = candidates[position as usize];
            chosen.insert(record.member, record);
        }
    }
}
