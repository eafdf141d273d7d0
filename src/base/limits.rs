//! Bounds on input, set above real use so that a refusal is quick and memory stays under 1 GB.
//! `docs/limits.md` lists them for users.

pub const MODEL_BYTES: u64 = 4_000_000;
pub const STATES: usize = 128;
pub const PARAMETERS: usize = 50_000;
pub const INVARIANTS: usize = 32;
/// Brackets, signs, powers and calls inside one another.
pub const NESTING: usize = 64;
/// Products formed while multiplying out all of a model's equations.
pub const EXPANSION: usize = 2_000_000;
/// Numbers, names and operators in all of a model's invariants.
pub const INVARIANT_TERMS: usize = 100_000;
pub const DEFINITIONS: usize = 10_000;
/// Numbers, names and operators that definitions and derived parameters add where they are used,
pub const INSERTED_TERMS: usize = 500_000;
/// and how deep an expression may then be.
pub const DEPTH: usize = 400;
/// In all equations of a model that is not quadratic: the same count, and the distinct products and functions of states.
pub const SMOOTH_TERMS: usize = 200_000;
pub const NONLINEAR_OPERATIONS: usize = 5_000;
pub const EVENTS: usize = 64;
/// The times that all events list.
pub const EVENT_TIMES: usize = 1000;
/// Numbers, names and operators in all events.
pub const EVENT_TERMS: usize = 20_000;
/// The states times the tangent vectors of exponents and sensitivities.
pub const TANGENT_STATES: usize = 1024;
pub const NAME_CHARS: usize = 200;

pub const TABLE_BYTES: u64 = 400_000_000;
pub const TABLE_VALUES: usize = 25_000_000;
pub const TABLE_COLUMNS: usize = 60_000;
pub const TABLE_LABEL_BYTES: usize = 200_000_000;
pub const LINE_BYTES: usize = 1_000_000;

/// Under 2^53, so that readers who take every number for a double see exact indices.
pub const MEMBERS: u64 = 1_000_000_000_000_000;
/// Kernels count steps in 32 bits.
pub const STEPS: u32 = 4_000_000_000;
/// Under step control, which also counts the rejected ones.
pub const CONTROLLED_STEPS: u32 = 1_000_000_000;
pub const LISTED_SAVES: u64 = 1_000_000;
pub const SAMPLED_NAMES: usize = 1000;
pub const BINS: usize = 1000;
pub const THREADS: usize = 1024;

/// A state of this size has diverged. Its square is still far from overflow.
pub const MAGNITUDE: f64 = 1e100;
