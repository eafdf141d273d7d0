// Spectral deferred correction (SDC) on Gauss-Legendre nodes. Its counterpart is `sdc` in src/backend/reference.
//
// The slopes at the nodes are kept in a queue, the oldest first, and row i of GAUSS_A is rotated by i entries to match.
// So no index varies at run time, and a sum can begin before its newest term is ready.

// The increment of a step of length dt from u.
fn sdc(u: State, dt: Real) -> State {
    return sdc_correct(u, dt, sdc_predict(u, dt));
}

// The field at each node, from Kahan steps across the gaps between the nodes.
fn sdc_predict(u: State, dt: Real) -> Nodes {
    var slopes = Nodes();
    var node = u;
    // The slope at the step's start, which is no node, drops out of the queue at the end.
    // The last gap, from the last node to the step's end, is crossed only to look for a pole.
    for (var i = 0u; i < GAPS; i++) {
        let slope = field(node);
        slopes = pushed(slopes, slope);
        node = sum(node, kahan_along(node, slope, mul(GAUSS_GAPS[i], dt)));
    }
    return slopes;
}

// Improves the predicted slopes by SWEEPS sweeps, and returns the step's increment.
fn sdc_correct(u: State, dt: Real, predicted: Nodes) -> State {
    var slopes = predicted;
    var before = predicted;
    for (var sweep = 0u; sweep < SWEEPS; sweep++) {
        before = slopes;
        slopes = sdc_sweep(u, dt, before);
    }
    let result = scale(dt, combine(GAUSS_B, slopes));
    if CONTROLLED {
        report_to_control(slopes, difference(result, scale(dt, combine(GAUSS_B, before))));
    }
    return result;
}

// One correction. It computes the slope at each node in turn, from the newest slopes at all nodes.
fn sdc_sweep(u: State, dt: Real, before: Nodes) -> Nodes {
    var slopes = before;
    for (var i = 0u; i < SWEPT_NODES; i++) {
        slopes = pushed(slopes, field(axpy(dt, combine(GAUSS_A[i], slopes), u)));
    }
    return slopes;
}

// The queue without its oldest vector, and with a new one.
fn pushed(queue: Nodes, newest: State) -> Nodes {
    var moved = Nodes();
    for (var k = 1u; k < NODES; k++) {
        moved[k - 1] = queue[k];
    }
    moved[NODES - 1] = newest;
    return moved;
}

// The sum of weights[k] vectors[k].
fn combine(weights: Weights, vectors: Nodes) -> State {
    var result = scale(weights[0], vectors[0]);
    for (var k = 1u; k < NODES; k++) {
        result = axpy(weights[k], vectors[k], result);
    }
    return result;
}
