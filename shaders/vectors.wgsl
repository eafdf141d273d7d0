// Vectors of states. Their counterpart is src/backend/reference/linear.rs, whose `add` is `sum` here, since `add` is for a Real.
//
// A function of the form "declare z, fill it in a loop, return z" becomes a constructor. Its five lines must stay together.

alias State = array<Real, STATES>;
// A vector for each node of a step.
alias Nodes = array<State, NODES>;
// A weight for each node of a step.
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
