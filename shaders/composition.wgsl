// A composition: Kahan steps, one after another, whose lengths are given shares of dt. Kahan's method itself has the single share 1.
// Its counterpart is `composition` in src/backend/reference.

// The increment of a step of length dt from u.
fn composition(u: State, dt: Real) -> State {
    var increment = State();
    for (var i = 0u; i < STAGES; i++) {
        increment = sum(increment, kahan(sum(u, increment), mul(SHARES[i], dt)));
    }
    return increment;
}
