//! Long-run behaviour: the rules that every back end follows, and what is read from a record. `docs/dynamics.md` explains them.

use super::{Feature, Problem, Record};

/// A crossing replaces the first return if its squared miss is under this share of that one's.
pub const MUCH_NEARER: f64 = 1e-2;
/// The k-th return may miss by this many times k times the first one's miss.
pub const MISS_GROWTH: f64 = 3.0;
/// The time to a return is at least this share of the shortest so far.
pub const SOONEST: f64 = 63.0 / 64.0;
/// The least miss that counts as exact, as a share of the orbit's extent.
const EXACT_MISS: f64 = 1e-4;
/// With equal steps, the cube of this many steps over the period counts as exact too.
pub const COARSE_STEPS: f64 = 10.0;
/// The largest miss of a return.
const MISS: f64 = 1e-3;
/// Chaos, too, comes back near by chance if it has many crossings to try. With more than this many for each return,
const FEW_CROSSINGS: f64 = 4.0;
/// the miss must be ten times smaller for each return under this number.
const SURE_RETURNS: f64 = 4.0;
/// The times between returns differ by at most this share of the time between crossings.
const REGULAR: f64 = 1.0 / 16.0;

/// A tangent vector may err by this many times `rtol` in a step. Its exponent averages over all steps, and chaos scatters it far more.
pub const VECTOR_SLACK: f64 = 32.0;

/// A state under this share of its largest size has died away, and its rate is relative to that size.
pub const DIED_AWAY: f64 = 1e-6;
/// A member is at rest once its tangent has halved this often while its states were still.
pub const HALVINGS_AT_REST: f64 = 10.0;
/// For a regime, states are still if their rates would change them by under this share after the transient.
const STILL: f64 = 1e-3;
/// A chaotic member's tangent doubles this often in each half of the time after the transient,
const DOUBLINGS_IN_CHAOS: f64 = 7.0;
/// and it crosses its section this often.
const CROSSINGS_IN_CHAOS: f64 = 6.0;

/// What a member does in the long run.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Regime {
    /// It ends at rest.
    Steady,
    /// Its state returns at regular times.
    Periodic,
    /// The span shows none of the others: it is too short, or the motion is quasi-periodic.
    Undecided,
    /// Nearby solutions part from it exponentially.
    Chaotic,
}

impl Regime {
    pub(crate) const ALL: [Self; 4] = [Self::Steady, Self::Periodic, Self::Undecided, Self::Chaotic];

    /// The word that result files use.
    pub fn name(self) -> &'static str {
        ["steady", "periodic", "undecided", "chaotic"][self as usize]
    }

    pub(crate) fn code(self) -> f64 {
        f64::from(self as u8)
    }

    pub(crate) fn of_code(code: f64) -> Option<Self> {
        Self::ALL.into_iter().find(|regime| regime.code() == code)
    }

    /// Whether both are decided, and differ.
    pub(crate) fn contradicts(self, other: Self) -> bool {
        self != other && self != Self::Undecided && other != Self::Undecided
    }
}

impl Problem {
    pub fn transient(&self) -> f64 {
        self.system.model.options.asked.transient.unwrap_or(0.0)
    }

    /// The time half way from the end of the transient to the end of the span.
    pub fn half_way(&self) -> f64 {
        f64::midpoint(self.transient(), self.system.model.options.duration())
    }

    /// The miss of a return that counts as exact, whatever the steps.
    pub fn exact_miss(&self) -> f64 {
        (30.0 * self.system.model.options.noise).clamp(EXACT_MISS, 1e-2)
    }

    /// A state is still if its rate is under the first of these times its size, or its change in a step is under the second.
    pub fn stillness(&self) -> [f64; 2] {
        let options = &self.system.model.options;
        let for_regime = [STILL / (options.duration() - self.transient()).max(f64::MIN_POSITIVE), options.noise];
        options.asked.until_steady.map_or(for_regime, |rate| [rate, 0.0])
    }

    /// The places among all events of the user's that have times.
    pub fn timed_events(&self) -> impl Iterator<Item = usize> {
        (0..self.layout.sets(Feature::Event)).filter(|&index| self.system.events[index].trigger.condition().is_none())
    }
}

impl Record<'_> {
    /// The time since the end of the transient, unless that has not come.
    pub fn measured_time(&self) -> Option<f64> {
        let [count, first, _, _] = self.get(Feature::Transient, 0).unwrap_or([1.0, 0.0, 0.0, 0.0]);
        (count > 0.0).then(|| (self.elapsed() - first).max(0.0))
    }

    pub fn is_at_rest(&self) -> bool {
        self.get(Feature::Rest, 0).is_some_and(|[_, reached]| reached > 0.0)
    }

    /// Whether `count` returns, which `spread` by this share of the period and of which the last lies `since` periods
    /// back, are those of the state itself.
    pub(super) fn has_true_returns(&self, count: f64, spread: f64, since: f64) -> bool {
        let Some([miss, exact, replaced, crossings]) = self.get(Feature::Returns, 0) else { return true };
        let loops = crossings / (count + since);
        let allowed = match loops > FEW_CROSSINGS + 0.5 || (count == 1.0 && replaced > 0.0) {
            true => MISS * 0.1f64.powf((SURE_RETURNS - count).max(0.0)),
            false => MISS.max(exact.sqrt()),
        };
        miss.sqrt() <= allowed && spread * loops.max(1.0) <= REGULAR && since <= 1.0 + REGULAR
    }

    /// The logarithm of a tangent vector's growth since the start, and since the end of the transient.
    pub fn growth(&self, vector: usize) -> Option<[f64; 2]> {
        let [doublings, first_doublings, first_square] = self.get(Feature::Lyapunov, vector)?;
        let square: f64 = self.state()[self.problem.system.tangent(vector)].iter().map(|x| x * x).sum();
        let logarithm = |doublings: f64, square: f64| std::f64::consts::LN_2 * doublings + square.ln() / 2.0;
        let growth = [logarithm(doublings, square), logarithm(doublings - first_doublings, square / first_square)];
        growth[1].is_finite().then_some(growth)
    }

    pub fn exponent(&self, vector: usize) -> Option<f64> {
        let time = self.measured_time().filter(|&time| time > 0.0 && !self.failed())?;
        Some(self.growth(vector)?[1] / time)
    }

    /// In the order of `System::sensitivity`.
    pub fn sensitivity(&self, index: usize) -> Option<f64> {
        (!self.failed()).then(|| self.problem.system.sensitivity(index, self.state(), self.inputs))
    }

    #[inline]
    pub fn regime(&self) -> Option<Regime> {
        self.get(Feature::Regime, 0).filter(|_| !self.failed()).and_then(|half_way| self.judge_regime(half_way))
    }

    fn judge_regime(&self, [half_way, farthest_then]: [f64; 2]) -> Option<Regime> {
        if self.is_at_rest() {
            return Some(Regime::Steady);
        }
        let ([doublings, first, _], [_, _, _, _, _, farthest]) =
            (self.get(Feature::Lyapunov, 0)?, self.get(Feature::Period, 0)?);
        let [miss, exact, _, crossings] = self.get(Feature::Returns, 0)?;
        let repeats = miss <= exact && self.returns().is_some_and(|period| period.spread.is_some());
        // An orbit that runs away takes its tangent along, and that is no chaos.
        let gains = [half_way - first, doublings - half_way - (farthest / farthest_then).log2() / 2.0];
        let parts = crossings >= CROSSINGS_IN_CHAOS && gains.iter().all(|&gain| gain >= DOUBLINGS_IN_CHAOS);
        Some(match (repeats, parts) {
            _ if self.ended_early() => Regime::Undecided,
            (true, false) => Regime::Periodic,
            (false, true) => Regime::Chaotic,
            _ => Regime::Undecided,
        })
    }
}
