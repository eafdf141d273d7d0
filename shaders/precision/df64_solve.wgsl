// The solve of a Kahan step in df64. A name that starts with f32_ is the function or the type of the
// same name, in single words.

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

// A solve in words, refined once by its residual in pairs. The error that remains is the square of
// the refinement's relative size, so a large refinement means a matrix too ill-conditioned for this.
fn solve(u: State, h: Real, right: State) -> State {
    let rhs = renormalized(right);
    let first = f32_solve(narrowed(u), lead(h), narrowed(rhs));
    var x = widened(first);
    let residual = axpy(h * 0.5, derivative(u, x), difference(rhs, x));
    let rest = f32_solve(narrowed(u), lead(h), narrowed(residual));
    var sizes = vec2<f32>();
    for (var j = 0u; j < STATES; j++) {
        x[j] = Real(x[j].x, rest[j]);
        sizes += abs(x[j]);
    }
    solved &= sizes.y <= 0x1p-19f * sizes.x + 0x1p-120f;
    return x;
}
