//! The flags and phrases that the library's messages name, marked as [`message`](super::message) explains.
//!
//! A flag that only one file names can be marked in that file, with `marked!`. A flag that only the command has, such as
//! `--plot`, needs no mark.

use super::message::marked;

pub const ATOL: &str = marked!("--atol");
pub const AUDIT: &str = marked!("--audit");
pub const BACKEND: &str = marked!("--backend");
pub const BATCH: &str = marked!("--batch");
pub const BINS: &str = marked!("--bins");
pub const CORRECTIONS: &str = marked!("--corrections");
pub const CORRECTOR: &str = marked!("--corrector");
pub const COUNT: &str = marked!("--count");
pub const DECIMAL: &str = marked!("--decimal");
pub const DEVICE: &str = marked!("--device");
pub const DT: &str = marked!("--dt");
pub const ENCODING: &str = marked!("--encoding");
pub const EXTINCTION: &str = marked!("--extinction");
pub const FORCE: &str = marked!("--force");
pub const GRID: &str = marked!("--grid");
pub const LOG_STATES: &str = marked!("--log-states");
pub const MAX_DRIFT: &str = marked!("--max-drift");
pub const MAX_STEPS: &str = marked!("--max-steps");
pub const MEMBERS: &str = marked!("--members");
pub const METHOD: &str = marked!("--method");
pub const NO_MEMBERS: &str = marked!("--no-members");
pub const NO_REPORT: &str = marked!("--no-report");
pub const NODES: &str = marked!("--nodes");
pub const ORDER: &str = marked!("--order");
pub const OUT: &str = marked!("--out");
pub const PEAKS: &str = marked!("--peaks");
pub const PRECISION: &str = marked!("--precision");
pub const RANGE: &str = marked!("--range");
pub const RESUME: &str = marked!("--resume");
pub const RTOL: &str = marked!("--rtol");
pub const SAMPLE: &str = marked!("--sample");
pub const SAVE_AT: &str = marked!("--save-at");
pub const SAVE_INTERVAL: &str = marked!("--save-interval");
pub const SENSITIVITY: &str = marked!("--sensitivity");
pub const SET: &str = marked!("--set");
pub const SHARD: &str = marked!("--shard");
pub const STEPS: &str = marked!("--steps");
pub const SUBSET: &str = marked!("--subset");
pub const T_END: &str = marked!("--t-end");
pub const T_START: &str = marked!("--t-start");
pub const THREADS: &str = marked!("--threads");
pub const TOLERANCE: &str = marked!("--tolerance");
pub const TRANSIENT: &str = marked!("--transient");
pub const UNTIL_STEADY: &str = marked!("--until-steady");
pub const VERIFY: &str = marked!("--verify");

// Flags with the values that several remedies give them.
pub const BACKEND_CPU: &str = marked!("--backend cpu");
pub const BACKEND_GPU: &str = marked!("--backend gpu");
pub const PRECISION_F64: &str = marked!("--precision f64");
pub const TIGHT_RTOL: &str = marked!("--rtol 1e-10");

// Phrases that Python has its own words for.
pub const CHECK_COMMAND: &str = marked!("`driftgrid check`");
pub const MODELS_COMMAND: &str = marked!("`driftgrid models`");
pub const SWEEP_WITH_OUT: &str = marked!("`driftgrid sweep --out`");
pub const THE_SAME_COMMAND: &str = marked!("the same command");
pub const MEMBERS_FILE: &str = marked!("--members FILE");
pub const RANGE_ENTRIES: &str = marked!("--range NAME=LO:HI");
