//! How far a gate may move in one step. `model/gates.rs` says what a gate is, and `docs/method.md` explains the rules.
//!
//! A gate is known at the start, the middle and the end of a step. The parabola through those values lies between its ends and
//! its *control point*, where the tangents at its ends meet. The gate's *sweep* is the range of those three points.
//!
//! A peak near an end can hide from the parabola. So a *peak* is the highest of the control point and of the two points that the
//! tangents at the ends reach at the middle.
//!
//! | Gate | The sweep may be | Besides |
//! |---|---|---|
//! | Switch | `SWITCH_WIDTH`, plus `SWEEP_PER_DISTANCE` times its distance from 0 | |
//! | Exponent | The same | A peak may be `PEAK_HEIGHT` above the ends |
//! | Wave | `WAVE_SWEEP` | |
//! | Trough | `SWEEP_PER_DISTANCE` times its distance from 0 | |
//! | Zero | The same, plus `ERRORS_AT_ZERO` times its error | Any sweep from exactly 0 |
//! | Base | Any | A peak of the power may be `PEAK_HEIGHT` above the ends, in logarithms |

/// A sweep may be this many times its distance from 0, so a gate keeps its sign and changes by a factor of 4 at most. A gate
/// that dips to 0 like |t| between its three points shows a factor of 5 or more, and one like t² shows more still.
pub const SWEEP_PER_DISTANCE: f64 = 3.0;
/// A switch may always sweep this far. A step that crosses 0 then has both ends where `tanh` and `exp` still have slopes.
pub const SWITCH_WIDTH: f64 = 4.0;
/// A wave may sweep a quarter of a turn, over which it is close to a parabola.
pub const WAVE_SWEEP: f64 = std::f64::consts::FRAC_PI_2;
/// How far a peak may be above both ends, as the logarithm of a ratio. The gate itself rises about half as far.
pub const PEAK_HEIGHT: f64 = 4.0;
/// A peak of an exponent is no pulse if it stays below this, where the exponential leaves the range of f64.
pub const LEAST_EXPONENT: f64 = -700.0;
/// A gate that is within its own error of 0 may cross 0 or flicker there. A control point can add up four such errors.
pub const ERRORS_AT_ZERO: f64 = 4.0;

/// The next step is planned to sweep this share of the gate's distance from 0. Towards 0 the limit is 3/4, which leaves room
/// for a gate that speeds up.
pub const PLANNED_SHARE: f64 = 0.6;
/// The next step is planned to use this share of `SWITCH_WIDTH`, of `WAVE_SWEEP` and of the room for errors.
pub const PLANNED_WIDTH: f64 = 0.7;
/// The factor on a step that a gate has refused. No gate plans the next step shorter than that either.
pub const AFTER_REFUSAL: f64 = 0.25;
/// A gate that has not moved in a step plans the next one at most this many times as long. That spares a division by 0.
pub const MOST_ROOM: f64 = (1 << 20) as f64;
