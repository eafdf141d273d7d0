// Spectral deferred correction on Gauss-Legendre nodes. Twin: `sdc` in src/backend/reference/methods.rs.

fn sdc(u: State, dt: Real) -> State {
    return sdc_correct(u, dt, sdc_predict(u, dt));
}

// The field at each node, from Kahan steps across the gaps between the nodes.
fn sdc_predict(u: State, dt: Real) -> Nodes {
    var slopes = Nodes();
    var node = u;
    // The last gap, from the last node to the step's end, is crossed only to look for a pole.
    for (var i = 0u; i < GAPS; i++) {
        let slope = field(node);
        // The step's start is no node: its slope is replaced in the next turn.
        slopes[max(i, 1u) - 1u] = slope;
        node = sum(node, kahan_along(node, slope, mul(GAUSS_GAPS[i], dt)));
    }
    return slopes;
}

// The step's increment, after the sweeps.
fn sdc_correct(u: State, dt: Real, predicted: Nodes) -> State {
    var slopes = predicted;
    for (var sweep = 0u; sweep < SWEEPS; sweep++) {
        slopes = sdc_sweep(u, dt, slopes);
    }
    return scale(dt, combine(GAUSS_B, slopes));
}

fn sdc_sweep(u: State, dt: Real, before: Nodes) -> Nodes {
    var slopes = before;
    for (var i = 0u; i < SWEPT_NODES; i++) {
        slopes[i] = field(axpy(dt, combine(GAUSS_A[i], slopes), u));
    }
    return slopes;
}

// The sum of weights[k] vectors[k].
fn combine(weights: Weights, vectors: Nodes) -> State {
    var result = scale(weights[0], vectors[0]);
    for (var k = 1u; k < NODES; k++) {
        result = axpy(weights[k], vectors[k], result);
    }
    return result;
}
