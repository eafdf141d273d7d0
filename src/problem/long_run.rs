//! Long-run behaviour: the rules that every back end follows, and what is read from a record. `docs/dynamics.md` explains them.

use super::{
    Feature, Problem, Record,
    schema::{LyapunovCells, PeriodCells, RegimeCells, RestCells, ReturnsCells},
};

// A crossing's *miss* is its distance from the anchor, divided by the orbit's largest distance from the anchor.

/// A crossing replaces the first return if its squared miss is less than this share of the first return's. It is then ten times
/// nearer, which shows that the earlier one was only a loop of a longer cycle.
pub const MUCH_NEARER: f64 = 1e-2;
/// The k-th return may miss by this many times k times the first one's miss, since errors add up from one cycle to the next.
pub const MISS_GROWTH: f64 = 3.0;
/// A crossing is no return unless the time since the latest return is at least this share of the shortest period so far.
pub const SOONEST: f64 = 63.0 / 64.0;
/// A miss this small counts as exact, whatever the steps.
const EXACT_MISS: f64 = 1e-4;
/// However loose the tolerance, no larger miss counts as exact.
const LOOSEST_EXACT_MISS: f64 = 1e-2;
/// With equal steps, a miss also counts as exact if it is less than the cube of this many steps divided by the period.
pub const COARSE_STEPS: f64 = 10.0;
/// The largest miss of a first return that gives a period, unless it counts as exact.
const MISS: f64 = 1e-3;
/// Chaos comes back near its anchor by chance, if it has many crossings to try. A member with more than this many crossings for
/// each return is held to a smaller miss.
const FEW_CROSSINGS: f64 = 4.0;
/// That miss is ten times smaller for each return that the member lacks of this number.
const SURE_RETURNS: f64 = 4.0;
/// The times between returns differ by at most this share of the time between crossings.
const REGULAR: f64 = 1.0 / 16.0;

/// A tangent vector may err by this many times `rtol` in a step. Its exponent is an average over all steps, and chaos scatters
/// that average far more.
pub const VECTOR_SLACK: f64 = 32.0;
/// What stands for the size of a tangent vector that an event has made 0. Its square is still within the range of f32.
pub const LEAST_SIZE: f64 = 1e-18;

/// An event whose next time is more than this many durations will not fire again, and does not keep a member from rest. The
/// excess is several roundings of f32, so that an event at the very end of the span is still waited for.
pub const BEYOND_SPAN: f64 = 1.000_001;
/// A state has died away when it is less than this share of its largest size. Its rate is then judged against that size.
pub const DIED_AWAY: f64 = 1e-6;
/// A member is at rest once its tangent has halved this often while its states were still. Beside a saddle the tangent grows.
pub const HALVINGS_AT_REST: f64 = 10.0;
/// For a regime, states are still if their present rates would change them by less than this share in the measured time.
const STILL: f64 = 1e-3;
/// A chaotic member's tangent doubles this often in each half of the measured time. A tangent that only shears grows with the
/// time, and so doubles once in the second half.
const DOUBLINGS_IN_CHAOS: f64 = 7.0;
/// A chaotic member crosses its section this often. A single passage by a saddle can stretch a tangent too.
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
        match self {
            Self::Steady => "steady",
            Self::Periodic => "periodic",
            Self::Undecided => "undecided",
            Self::Chaotic => "chaotic",
        }
    }

    /// The number that stands for the regime among a member's outputs.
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

/// When a state counts as still. Either bound is enough.
#[derive(Debug, Clone, Copy)]
pub struct Stillness {
    /// The state's rate is less than this times its size.
    pub rate: f64,
    /// The state's change in a step is less than this times its size, which the method's own error could explain.
    pub noise: f64,
}

/// The natural logarithm of the factor by which a tangent vector has grown.
#[derive(Debug, Clone, Copy)]
pub struct Growth {
    pub since_start: f64,
    pub since_transient: f64,
}

impl Problem {
    /// The time from the start to the end of the transient.
    pub fn transient(&self) -> f64 {
        self.system.model.options.asked.transient.unwrap_or(0.0)
    }

    /// The time from the start to half way between the end of the transient and the end of the span.
    pub fn half_way(&self) -> f64 {
        f64::midpoint(self.transient(), self.system.model.options.duration())
    }

    /// The miss of a return that counts as exact, whatever the length of the steps.
    pub fn exact_miss(&self) -> f64 {
        // The error of a cycle is that of some tens of steps.
        (30.0 * self.system.model.options.noise).clamp(EXACT_MISS, LOOSEST_EXACT_MISS)
    }

    pub fn stillness(&self) -> Stillness {
        let options = &self.system.model.options;
        if let Some(rate) = options.asked.until_steady {
            return Stillness { rate, noise: 0.0 };
        }
        let measured_time = (options.duration() - self.transient()).max(f64::MIN_POSITIVE);
        Stillness { rate: STILL / measured_time, noise: options.noise }
    }

    /// Which of `System::events` are the user's own and have given times.
    pub fn timed_events(&self) -> impl Iterator<Item = usize> {
        (0..self.layout.sets(Feature::Event)).filter(|&event| self.system.events[event].trigger.condition().is_none())
    }
}

impl Record<'_> {
    /// The time since the end of the transient, unless the member has not got there.
    pub fn measured_time(&self) -> Option<f64> {
        let began = match self.read_event(Feature::Transient, 0) {
            Some(transient) if transient.count == 0.0 => return None,
            Some(transient) => transient.first,
            None => 0.0,
        };
        Some((self.elapsed() - began).max(0.0))
    }

    pub fn is_at_rest(&self) -> bool {
        self.read::<RestCells>(0).is_some_and(|rest| rest.reached > 0.0)
    }

    /// Whether `count` returns are those of the state itself, and no chance. `spread` is the longest time between two less the
    /// shortest, and `since` is the time since the latest. Both are divided by the period.
    pub(super) fn has_true_returns(&self, count: f64, spread: f64, since: f64) -> bool {
        let Some(returns) = self.read::<ReturnsCells>(0) else { return true };
        let loops = returns.crossings / (count + since);
        let may_be_chance = loops > FEW_CROSSINGS + 0.5 || (count == 1.0 && returns.replaced > 0.0);
        let allowed_miss = if may_be_chance {
            MISS * 0.1f64.powf((SURE_RETURNS - count).max(0.0))
        } else {
            MISS.max(returns.exact.sqrt())
        };
        let is_regular = spread * loops.max(1.0) <= REGULAR;
        let goes_on_to_the_end = since <= 1.0 + REGULAR;
        returns.miss.sqrt() <= allowed_miss && is_regular && goes_on_to_the_end
    }

    pub fn growth(&self, vector: usize) -> Option<Growth> {
        let LyapunovCells { doublings, first_doublings, first_square } = self.read(vector)?;
        let square: f64 = self.state()[self.problem.system.tangent(vector)].iter().map(|x| x * x).sum();
        let logarithm = |doublings: f64, square: f64| std::f64::consts::LN_2 * doublings + square.ln() / 2.0;
        let since_start = logarithm(doublings, square);
        let since_transient = logarithm(doublings - first_doublings, square / first_square);
        since_transient.is_finite().then_some(Growth { since_start, since_transient })
    }

    /// The Lyapunov exponent of a tangent vector.
    pub fn exponent(&self, vector: usize) -> Option<f64> {
        let time = self.measured_time()?;
        if time == 0.0 || self.failed() {
            return None;
        }
        Some(self.growth(vector)?.since_transient / time)
    }

    /// One of the final sensitivities, in the order of `System::sensitivity`.
    pub fn sensitivity(&self, index: usize) -> Option<f64> {
        (!self.failed()).then(|| self.problem.system.sensitivity(index, self.state(), self.inputs))
    }

    #[inline]
    pub fn regime(&self) -> Option<Regime> {
        let half_way = self.read(0)?;
        if self.failed() { None } else { self.judge_regime(half_way) }
    }

    fn judge_regime(&self, half_way: RegimeCells) -> Option<Regime> {
        if self.is_at_rest() {
            return Some(Regime::Steady);
        }
        let tangent: LyapunovCells = self.read(0)?;
        let period: PeriodCells = self.read(0)?;
        let returns: ReturnsCells = self.read(0)?;
        if self.ended_early() {
            return Some(Regime::Undecided);
        }
        let returns_twice = || self.period_of_returns().is_some_and(|period| period.spread.is_some());
        let repeats = returns.miss <= returns.exact && returns_twice();

        // An orbit that runs away takes its tangent along, and that is no chaos.
        let doublings_of_orbit = (period.farthest / half_way.farthest).log2() / 2.0;
        let in_first_half = half_way.doublings - tangent.first_doublings;
        let in_second_half = tangent.doublings - half_way.doublings - doublings_of_orbit;
        let neighbours_part = returns.crossings >= CROSSINGS_IN_CHAOS
            && in_first_half >= DOUBLINGS_IN_CHAOS
            && in_second_half >= DOUBLINGS_IN_CHAOS;
        Some(match (repeats, neighbours_part) {
            (true, false) => Regime::Periodic,
            (false, true) => Regime::Chaotic,
            _ => Regime::Undecided,
        })
    }
}
