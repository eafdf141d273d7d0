//! Any bytes as a model file, and as an equation and an invariant within one.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let text = String::from_utf8_lossy(bytes);
    driftgrid::fuzzing::model(&text);
    let start = "state.x = 1\nstate.y = 2\nparameters.a = 3\nequations.y = 'x'";
    driftgrid::fuzzing::model(&format!("{start}\nequations.x = '{text}'"));
    driftgrid::fuzzing::model(&format!("{start}\nequations.x = 'y'\ninvariants.H = '{text}'"));
});
