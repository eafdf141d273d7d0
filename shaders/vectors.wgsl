// Vectors of states. Twin: src/backend/reference/linear.rs.

alias State = array<Real, STATES>;
// A vector for each node of a step, and a weight for each.
alias Nodes = array<State, NODES>;
alias Weights = array<Real, NODES>;

fn sum(x: State, y: State) -> State {
    var z = State();
    for (var j = 0u; j < STATES; j++) {
        z[j] = add(x[j], y[j]);
    }
    return z;
}

fn difference(x: State, y: State) -> State {
    var z = State();
    for (var j = 0u; j < STATES; j++) {
        z[j] = add(x[j], -y[j]);
    }
    return z;
}

fn scale(a: Real, x: State) -> State {
    var z = State();
    for (var j = 0u; j < STATES; j++) {
        z[j] = mul(a, x[j]);
    }
    return z;
}

fn renormalized(x: State) -> State {
    var z = State();
    for (var j = 0u; j < STATES; j++) {
        z[j] = renormalize(x[j]);
    }
    return z;
}

// a x + y.
fn axpy(a: Real, x: State, y: State) -> State { return sum(scale(a, x), y); }
