// Classical deferred correction (CDC). Its counterpart is `cdc` in src/backend/reference.
//
// A step is divided into INTERVALS of length h. Kahan steps predict the nodes between them, and each correction then
// estimates the error of every node and adds it. The nodes are increments from u, so that the slope weights cancel small numbers.
//
// Let U be the polynomial through the nodes. Half way from node i to the next, row i of each table of weights gives:
//
// - MIDDLE_VALUE: U
// - MIDDLE_SLOPE: h U'
// - MIDPOINT_OFFSET: U, less h/2 times the value of U' at node i

// The increment of a step of length dt from u.
fn cdc(u: State, dt: Real) -> State {
    let h = renormalize(mul(dt, NODE_SPACING));
    // Predict the nodes.
    var nodes = Nodes();
    for (var i = 0u; i < INTERVALS; i++) {
        let node = node_at(nodes, i);
        nodes = with_node(nodes, i + 1, sum(node, kahan(sum(u, node), h)));
    }
    var error = State();
    for (var correction = 0u; correction < CORRECTIONS; correction++) {
        let centre = sum(u, nodes[CENTRE]);
        let offsets = about_centre(nodes);
        // The error e obeys e' = f(U + e) - U'. Integrate that from node to node, and add e to each node on the way.
        error = State();
        for (var i = 0u; i < INTERVALS; i++) {
            let slope = interpolate(MIDDLE_SLOPE[i], offsets);
            if LINEAR_CORRECTOR {
                // A linearly implicit step, with the matrix of Kahan's step.
                let middle = sum(centre, sum(error, interpolate(MIDDLE_VALUE[i], offsets)));
                let defect = difference(scale(h, field(middle)), slope);
                error = sum(error, solve(middle, h, defect));
            } else {
                // The explicit midpoint rule.
                let start = sum(centre, sum(error, interpolate(MIDPOINT_OFFSET[i], offsets)));
                let middle = axpy(h * 0.5, field(sum(u, node_at(nodes, i))), start);
                error = sum(error, difference(scale(h, field(middle)), slope));
            }
            nodes = with_node(nodes, i + 1, sum(node_at(nodes, i + 1), error));
        }
    }
    if CONTROLLED {
        report_to_control(nodes, error);
    }
    return nodes[INTERVALS];
}

// Each node less the central one. The largest weights belong to the nodes near the centre, so sums of these offsets
// have less rounding error than sums of the nodes.
fn about_centre(nodes: Nodes) -> Nodes {
    var offsets = Nodes();
    for (var k = 0u; k < NODES; k++) {
        offsets[k] = renormalized(difference(nodes[k], nodes[CENTRE]));
    }
    return offsets;
}

// The sum of weights[k] offsets[k]. The central offset is 0, and is left out.
fn interpolate(weights: Weights, offsets: Nodes) -> State {
    var result = scale(weights[0], offsets[0]);
    for (var k = 1u; k < NODES; k++) {
        if k != CENTRE { result = axpy(weights[k], offsets[k], result); }
    }
    return result;
}

// The value of nodes[i]; node 0 is always 0. An index that varies at run time would move the whole array out of the registers.
fn node_at(nodes: Nodes, i: u32) -> State {
    var node = State();
    for (var k = 1u; k < NODES; k++) {
        if k == i { node = nodes[k]; }
    }
    return node;
}

// The nodes, with `node` in place of nodes[i]. Like `node_at`, this has no index that varies.
fn with_node(nodes: Nodes, i: u32, node: State) -> Nodes {
    let kept = renormalized(node);
    var result = nodes;
    for (var k = 1u; k < NODES; k++) {
        if k == i { result[k] = kept; }
    }
    return result;
}
