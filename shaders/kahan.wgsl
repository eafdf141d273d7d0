// Kahan's step, on which the other methods here are built. Twin: `kahan` in src/backend/reference/methods.rs.
//
// Two functions come from the model. `field(u)` is f(u), and clears `solved` if that has no value.
// `solve(u, h, rhs)` is the x with (I - h/2 f'(u)) x = rhs; it does not pivot, and clears `solved`
// where that could cost digits.

// The increment of a step of length h from u.
fn kahan(u: State, h: Real) -> State {
    return kahan_along(u, field(u), h);
}

// The same, where the field at u is known to be `slope`.
fn kahan_along(u: State, slope: State, h: Real) -> State {
    return solve(u, h, scale(h, slope));
}
