// The solve of a Kahan step in df64, for a quadratic field. `f32_solve` and `f32_State` are `solve` and `State` in single words.

fn narrowed(x: State) -> f32_State {
    var y = f32_State();
    for (var j = 0u; j < STATES; j++) {
        y[j] = lead(x[j]);
    }
    return y;
}

fn widened(x: f32_State) -> State {
    var y = State();
    for (var j = 0u; j < STATES; j++) {
        y[j] = widen(x[j]);
    }
    return y;
}

// Solves (I - h/2 f'(u)) x = right in single words, and refines x once by its residual in pairs.
//
// The relative error that remains is the square of the refinement's relative size. So a large refinement shows a matrix that is
// too ill-conditioned for this way, and clears `solved`.
fn solve(u: State, h: Real, right: State) -> State {
    let rhs = renormalized(right);
    let first = f32_solve(narrowed(u), lead(h), narrowed(rhs));
    var x = widened(first);
    let residual = axpy(h * 0.5, derivative(u, x), difference(rhs, x));
    let refinement = f32_solve(narrowed(u), lead(h), narrowed(residual));
    // The sums of the sizes of the first solution and of the refinement.
    var sizes = vec2<f32>();
    for (var j = 0u; j < STATES; j++) {
        x[j] = Real(x[j].x, refinement[j]);
        sizes += abs(x[j]);
    }
    // A refinement of up to 2^-19 leaves an error of up to 2^-38. The second term lets a solution near underflow pass.
    solved &= sizes.y <= 0x1p-19f * sizes.x + 0x1p-120f;
    return x;
}
