//! Which members are audited. Candidates are kept as they stream past, so that none has to run again.

use crate::{
    analysis::budget::worst_drift,
    backend::KeptRecord,
    ensemble::Members,
    problem::{Exponents, Problem, Progress, Record, Status},
};
use serde::{Deserialize, Serialize};
use std::{collections::BTreeMap, ops::Range};

/// The ways in which a member can look bad. Each gives a score, or none.
const SIGNS: [fn(&Record, Exponents) -> Option<f64>; 4] = [local_error, failure, regrowth, drift];

fn local_error(member: &Record, _: Exponents) -> Option<f64> {
    member.local_error().filter(|_| !member.failed())
}

/// A negative density is seldom the solution's own. Among equals the choice is scattered over the ensemble.
fn failure(member: &Record, _: Exponents) -> Option<f64> {
    let scatter = || (member.index as f64 * 0.618_033_988_749_895).fract();
    match member.status() {
        Status::Negative => Some(1.0 + scatter()),
        Status::Diverged => Some(scatter()),
        Status::Ok | Status::Stalled | Status::Stopped => None,
    }
}

/// The fastest growth at the end of a state that has underflowed. If none is that small, one has come back.
fn regrowth(member: &Record, range: Exponents) -> Option<f64> {
    member.progress.has(Progress::UNDERFLOW).then(|| {
        let (system, u, inputs) = (&member.problem.system, member.state(), member.inputs);
        let is_absent = |j: usize| system.initial[j].of(inputs) == 0.0 && system.is_own_factor(j);
        let lost = (0..u.len()).filter(|&j| system.is_plain(j) && u[j].abs() < range.least() && !is_absent(j));
        lost.map(|j| system.own_rate(j, u, inputs)).reduce(f64::max).unwrap_or(f64::MAX)
    })
}

fn drift(member: &Record, _: Exponents) -> Option<f64> {
    Some(worst_drift(member)).filter(|&drift| drift > 0.0)
}

/// Checkpoints store it.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Suspects {
    /// For each of `SIGNS`, the members with the highest scores, the worst first.
    ranked: [Vec<(f64, KeptRecord)>; SIGNS.len()],
    /// The members of `Suspects::planned`.
    pub planned: Vec<KeptRecord>,
}

impl Suspects {
    /// The corners in `range` and some members from all over it, in order, for an audit of `count`.
    pub fn planned(members: &Members, range: Range<u64>, count: u64) -> Vec<u64> {
        let corners = members.corners().iter().copied().filter(|corner| range.contains(corner));
        let mut all: Vec<u64> = corners.chain(Members::spread(range.clone(), count)).collect();
        all.sort_unstable();
        all.dedup();
        all
    }

    /// Looks at members that follow all those seen before, for an audit of `count`.
    pub fn rank(&mut self, batch: &[Record], count: u64, range: Exponents) {
        let most = count.div_ceil(2) as usize;
        for (ranked, sign) in self.ranked.iter_mut().zip(SIGNS) {
            let least = ranked.get(most - 1).map_or(f64::NEG_INFINITY, |&(score, _)| score);
            let scores = batch.iter().filter_map(|member| Some((sign(member, range)?, member)));
            // JSON has no infinity.
            let mut better: Vec<(f64, &Record)> = scores
                .map(|(score, member)| (score.clamp(f64::MIN, f64::MAX), member))
                .filter(|&(score, _)| score > least)
                .collect();
            if better.len() > most {
                better.select_nth_unstable_by(most, |a, b| b.0.total_cmp(&a.0).then(a.1.index.cmp(&b.1.index)));
            }
            ranked.extend(better.into_iter().take(most).map(|(score, member)| (score, KeptRecord::of(member))));
            ranked.sort_by(|a, b| b.0.total_cmp(&a.0).then(a.1.member.cmp(&b.1.member)));
            ranked.truncate(most);
        }
    }

    fn all(&self) -> impl Iterator<Item = &KeptRecord> {
        self.planned.iter().chain(self.ranked.iter().flatten().map(|(_, record)| record))
    }

    pub fn fit(&self, problem: &Problem, range: &Range<u64>) -> bool {
        self.all().all(|record| range.contains(&record.member) && record.fits(problem))
    }

    /// `count` members in order. Up to half of them look worst, and up to half of the rest are corners.
    pub fn choose(&self, corners: &[u64], count: u64) -> Vec<KeptRecord> {
        let mut chosen: BTreeMap<u64, &KeptRecord> = BTreeMap::new();
        let worst = (0..count as usize).flat_map(|rank| self.ranked.iter().filter_map(move |ranked| ranked.get(rank)));
        for (_, record) in worst {
            if (chosen.len() as u64) < count.div_ceil(2) {
                chosen.insert(record.member, record);
            }
        }
        for (only_corners, part) in [(true, 2), (false, 1)] {
            let is_new = |record: &&KeptRecord| !chosen.contains_key(&record.member);
            let is_wanted = |record: &&KeptRecord| !only_corners || corners.contains(&record.member);
            let pool: Vec<&KeptRecord> = self.planned.iter().filter(is_new).filter(is_wanted).collect();
            let places = Members::spread(0..pool.len() as u64, (count - chosen.len() as u64).div_ceil(part));
            chosen.extend(places.map(|place| (pool[place as usize].member, pool[place as usize])));
        }
        chosen.into_values().cloned().collect()
    }
}
