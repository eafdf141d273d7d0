// Kahan's step, on which composition.wgsl, cdc.wgsl and sdc.wgsl are built. Its counterpart is `kahan` in src/backend/reference.
//
// Two functions are written for each model:
//
// - `field(u)` is f(u). It clears the variable `solved` if f(u) has no value.
// - `solve(u, h, rhs)` is the x with (I - h/2 f'(u)) x = rhs. It does not pivot, and clears `solved` where that could cost digits.

// The increment of a step of length h from u: the x with (I - h/2 f'(u)) x = h f(u).
fn kahan(u: State, h: Real) -> State {
    return kahan_along(u, field(u), h);
}

// The increment of `kahan`, for a caller that already has f(u) as `slope`.
fn kahan_along(u: State, slope: State, h: Real) -> State {
    return solve(u, h, scale(h, slope));
}
