// SDC in df64. Each sweep damps the errors of the sweeps before it. So the prediction and the early sweeps run in single words,
// and only the last few sweeps need pairs.

// The increment of a step of length dt from u.
fn mixed_sdc(u: State, dt: Real) -> State {
    var early = f32_sdc_predict(narrowed(u), lead(dt));
    for (var sweep = 0u; sweep < F32_SWEEPS; sweep++) {
        early = f32_sdc_sweep(narrowed(u), lead(dt), early);
    }
    var slopes = Nodes();
    for (var k = 0u; k < NODES; k++) {
        slopes[k] = widened(early[k]);
    }
    return sdc_correct(u, dt, slopes);
}
