//! Long-run behaviour: the rules that every back end follows, and what is read from a record. `docs/dynamics.md` explains them.

use super::{
    Feature, Problem, Record,
    schema::{LyapunovCells, PeriodCells, RegimeCells, RestCells, ReturnsCells},
};
use crate::base::{
    flags::{T_END, TRANSIENT},
    text::count,
};

// A crossing's *miss* is the largest distance of a coordinate from the anchor, divided by that coordinate's unit. The unit is the
// farthest that the coordinate has been from the anchor.

/// A coordinate's *motion* is that farthest distance, divided by its size. In its unit, the motion counts as at least this share of
/// the largest motion. So a state that has all but settled does not hide the cycle of the others.
pub const LEAST_MOTION: f64 = 1e-2;
/// The errors of one cycle are those of about this many steps.
const STEPS_IN_CYCLE: f64 = 30.0;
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
/// Neighbours part faster than shear explains if the tangent doubles this often in the second half.
const DOUBLINGS_BEYOND_SHEAR: f64 = 3.0;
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

/// Why a member's regime is undecided.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Doubt {
    /// An event has ended the member.
    Stopped,
    /// It is not at rest, and has gone round only a few times if at all.
    FewCycles,
    /// It goes round without returning exactly, and its neighbours stay near.
    NoReturn,
    /// Its neighbours part, but not fast enough throughout, or it returns all the same.
    WeakParting,
}

impl Doubt {
    pub const ALL: [Self; 4] = [Self::Stopped, Self::FewCycles, Self::NoReturn, Self::WeakParting];

    /// Why this many members are undecided, and what would decide them.
    pub fn note(self, members: u64) -> String {
        let reason = match self {
            Self::Stopped => {
                "an event stopped the run before the end. To get a regime, take its `stop` away".to_owned()
            }
            Self::FewCycles => format!("the span shows neither rest nor enough cycles. Give a later {T_END}"),
            Self::NoReturn => format!(
                "the state goes round without returning exactly, and is not chaotic. If it is still settling, a later {T_END} and a longer {TRANSIENT} will decide it. If not, it is quasi-periodic"
            ),
            Self::WeakParting => {
                format!("nearby solutions part, but too slowly to be sure of chaos. Give a later {T_END}")
            }
        };
        format!("the regime of {} is undecided, because {reason}", count(members, "member"))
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
        (STEPS_IN_CYCLE * self.system.model.options.noise).clamp(EXACT_MISS, LOOSEST_EXACT_MISS)
    }

    pub fn stillness(&self) -> Stillness {
        let options = &self.system.model.options;
        if let Some(rate) = options.asked.until_steady {
            return Stillness { rate, noise: 0.0 };
        }
        let measured_time = (options.duration() - self.transient()).max(f64::MIN_POSITIVE);
        Stillness { rate: STILL / measured_time, noise: options.noise }
    }

    /// The states of the sensitivities of `state` that `--until-steady` waits for.
    pub fn awaited_sensitivities(&self, state: usize) -> impl Iterator<Item = usize> {
        let system = &self.system;
        let waits = system.model.options.asked.until_steady.is_some();
        (0..system.controlled_states()).filter(move |&k| waits && system.differentiated_state(k) == Some(state))
    }

    /// Which of `System::events` have given times, and come from the model and not from the run's settings.
    pub fn timed_events(&self) -> impl Iterator<Item = usize> {
        (0..self.layout.sets(Feature::Event))
            .chain(self.system.hidden_events())
            .filter(|&event| self.system.events[event].trigger.condition().is_none())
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
        // A single loop that drifts is a cycle that slowly changes. Several loops or forcings that drift are a torus.
        let forcings = self.problem.system.coordinates.all.iter().filter(|coordinate| coordinate.is_forcing()).count();
        let is_torus = (loops.round() > 1.0 || forcings > 1) && self.returns_drift();
        returns.miss.sqrt() <= allowed_miss && is_regular && goes_on_to_the_end && !is_torus
    }

    /// Whether the misses add up from one return to the next, by more than the errors of the steps explain. On the way to a cycle
    /// they level off.
    fn returns_drift(&self) -> bool {
        let (Some(period), Some(returns)) = (self.read::<PeriodCells>(0), self.read::<ReturnsCells>(0)) else {
            return false;
        };
        if !self.problem.layout.has(Feature::Reach) {
            // A run of an earlier release goes on under the rules with which it began.
            return false;
        }
        let noise = self.problem.system.model.options.noise;
        let steps_in_loop =
            self.problem.stepping.equal_steps().map_or(f64::INFINITY, |steps| {
                self.measured_time().unwrap_or(0.0) / steps.dt().abs() / returns.crossings
            });
        let in_loop = noise.max((COARSE_STEPS / steps_in_loop).powi(3));
        let explained = period.count * STEPS_IN_CYCLE * noise + returns.crossings * in_loop;
        let half_of_sum = f64::midpoint(1.0, period.count) * returns.miss.sqrt();
        returns.latest_miss.sqrt() > half_of_sum.max(explained)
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
        Some(self.verdict()?.unwrap_or(Regime::Undecided))
    }

    /// The member's regime, or why that is undecided. There is neither if the member has failed, or regimes are not observed.
    #[inline]
    pub fn verdict(&self) -> Option<Result<Regime, Doubt>> {
        let half_way = self.read(0)?;
        if self.failed() { None } else { self.judge_regime(half_way) }
    }

    fn judge_regime(&self, half_way: RegimeCells) -> Option<Result<Regime, Doubt>> {
        if self.is_at_rest() {
            return Some(Ok(Regime::Steady));
        }
        let tangent: LyapunovCells = self.read(0)?;
        let period: PeriodCells = self.read(0)?;
        let returns: ReturnsCells = self.read(0)?;
        if self.ended_early() {
            return Some(Err(Doubt::Stopped));
        }
        let returns_twice = || self.period_of_returns().is_some_and(|period| period.spread.is_some());
        let repeats = returns.miss <= returns.exact && returns_twice() && !self.returns_drift();

        // An orbit that runs away takes its tangent along, and that is no chaos. Angles alone cannot run away.
        let doublings_of_orbit =
            if period.farthest > 0.0 { (period.farthest / half_way.farthest).log2() / 2.0 } else { 0.0 };
        let in_first_half = half_way.doublings - tangent.first_doublings;
        let in_second_half = tangent.doublings - half_way.doublings - doublings_of_orbit;
        let goes_round = returns.crossings >= CROSSINGS_IN_CHAOS;
        let neighbours_part = goes_round && in_first_half >= DOUBLINGS_IN_CHAOS && in_second_half >= DOUBLINGS_IN_CHAOS;
        Some(match (repeats, neighbours_part) {
            (true, false) => Ok(Regime::Periodic),
            (false, true) => Ok(Regime::Chaotic),
            _ if !goes_round => Err(Doubt::FewCycles),
            _ if in_second_half >= DOUBLINGS_BEYOND_SHEAR => Err(Doubt::WeakParting),
            _ => Err(Doubt::NoReturn),
        })
    }
}
