//! Any bytes as a table of members, and as a table to import.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| driftgrid::fuzzing::table(bytes));
