// Kahan steps of given shares of dt. Plain Kahan is the single share 1.
// Twin: `composition` in src/backend/reference/methods.rs.

fn composition(u: State, dt: Real) -> State {
    var increment = State();
    for (var i = 0u; i < STAGES; i++) {
        increment = sum(increment, kahan(sum(u, increment), mul(SHARES[i], dt)));
    }
    return increment;
}
