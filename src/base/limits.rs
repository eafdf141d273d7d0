//! Bounds on input. `docs/limits.md` lists them for users, and must change with them.
//!
//! Where no other reason is given, a bound is a judgement: a round number that is well above real use, and low enough
//! that a refusal is quick and memory stays below 1 GB. A "term" is a number, a name or an operator in an expression.

// Models.

/// The size of a model file.
pub const MODEL_BYTES: u64 = 4_000_000;
/// The states that a model file declares. The work of a dense implicit step grows as the cube of their number.
pub const STATES: usize = 128;
/// The parameters of a model. A Lotka-Volterra model of `STATES` species has 16,512, which leaves room for more.
pub const PARAMETERS: usize = 50_000;
/// The invariants of a model. Each adds cells to every member's record.
pub const INVARIANTS: usize = 32;
/// The entries of `[definitions]`.
pub const DEFINITIONS: usize = 10_000;
/// The characters in a name.
pub const NAME_CHARS: usize = 200;
/// How deeply brackets, signs, powers and calls lie inside one another as they are written. The parser recurses for
/// each level, so this bound protects the stack.
pub const NESTING: usize = 64;
/// How deep an expression is once definitions and derived parameters are written out in it. Every walk over an
/// expression recurses for each level, so this bound protects the stack.
pub const DEPTH: usize = 400;
/// The terms that definitions and derived parameters add to a model when they are written out where they are used. A
/// chain in which each definition uses the one before it twice doubles in size with every link.
pub const INSERTED_TERMS: usize = 500_000;
/// The products that are formed in multiplying out all of a model's equations.
pub const EXPANSION: usize = 2_000_000;
/// The terms in all of a model's invariants, and again in all of its outputs.
pub const INVARIANT_TERMS: usize = 100_000;
/// The terms in all equations of a model that is not quadratic.
pub const SMOOTH_TERMS: usize = 200_000;
/// The distinct products and functions of states in all equations of a model that is not quadratic. Taylor's method
/// carries a series for each.
pub const NONLINEAR_OPERATIONS: usize = 5_000;
/// The events of a model.
pub const EVENTS: usize = 64;
/// The times that all of a model's events list.
pub const EVENT_TIMES: usize = 100_000;
/// Those of them that stand in lists with expressions. Each firing looks through the whole of such a list.
pub const EVENT_TIMES_BY_FORMULA: usize = 1000;
/// The names in an event's `values`. Each adds a state.
pub const EVENT_VALUES: usize = 32;
/// The different switches of a model. Each is watched in every step.
pub const SWITCHES: usize = 256;
/// The entries of `[forcing]`.
pub const FORCINGS: usize = 32;
/// The rows of one forcing.
pub const FORCING_ROWS: usize = 1_000_000;
/// The rows of all forcings together. With the events' lists, they fit the 128 MB that a buffer may have on any GPU.
pub const ALL_FORCING_ROWS: usize = 4_000_000;
/// The entries of `[outputs]`.
pub const OUTPUTS: usize = 1000;
/// The terms in all of a model's events.
pub const EVENT_TERMS: usize = 20_000;
/// The number of states, multiplied by the number of tangent vectors for Lyapunov exponents and sensitivities.
pub const TANGENT_STATES: usize = 1024;

// Tables. While a table is read, its text, its values and its labels are all in memory.

/// The size of a table's file.
pub const TABLE_BYTES: u64 = 400_000_000;
/// The cells of a table's file that are kept as values or as labels. At 8 bytes a value, they take 200 MB.
pub const TABLE_VALUES: usize = 25_000_000;
/// The columns of a table's file: enough for all `STATES` and `PARAMETERS`, and for labels besides.
pub const TABLE_COLUMNS: usize = 60_000;
/// The text of all of a table's labels. Offsets into that text are kept in 32 bits.
pub const TABLE_LABEL_BYTES: usize = 200_000_000;
/// The length of one line of a table.
pub const LINE_BYTES: usize = 1_000_000;

// Runs.

/// The members of an ensemble. The bound is less than 2^53, so that a program that reads every number of the results as
/// a double gets exact indices.
pub const MEMBERS: u64 = 1_000_000_000_000_000;
/// The equal steps of a run. Kernels count steps in 32 bits, and this is a round number below 2^32.
pub const STEPS: u32 = 4_000_000_000;
/// The most that `--max-steps` allows: a round number below 2^32, since kernels count steps in 32 bits. It also bounds the saves
/// and the periodic events that force steps, and the other attempts of steps that events cut.
pub const CONTROLLED_STEPS: u32 = 1_000_000_000;
/// The times in `--save-at`.
pub const LISTED_SAVES: u64 = 1_000_000;
/// The ranges of a sample. This is how many dimensions the `sobol` crate's standard table of direction numbers has.
pub const SAMPLED_NAMES: usize = 1000;
/// The value of `--bins`.
pub const BINS: usize = 1000;
/// The value of `--threads`.
pub const THREADS: usize = 1024;
/// A state of this size has diverged. Its square is still far from overflow in f64.
pub const MAGNITUDE: f64 = 1e100;
