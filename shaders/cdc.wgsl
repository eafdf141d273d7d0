// Classical deferred correction. Twin: `cdc` in src/backend/reference/methods.rs.
//
// The nodes are increments from u, so that the slope weights cancel small numbers. With U for the
// polynomial through them, row i of the weights gives, half way from node i to the next:
// MIDDLE_VALUE, U; MIDDLE_SLOPE, h U'; and MIDPOINT_OFFSET, U less h/2 times U' at node i.

fn cdc(u: State, dt: Real) -> State {
    let h = renormalize(mul(dt, NODE_SPACING));
    var nodes = Nodes();
    for (var i = 0u; i < INTERVALS; i++) {
        let node = at(nodes, i);
        nodes = replaced(nodes, i + 1, sum(node, kahan(sum(u, node), h)));
    }
    var error = State();
    for (var correction = 0u; correction < CORRECTIONS; correction++) {
        let centre = sum(u, nodes[CENTRE]);
        let offsets = about_centre(nodes);
        // Integrate e' = f(U + e) - U' from node to node, and add e to each node on the way.
        error = State();
        for (var i = 0u; i < INTERVALS; i++) {
            let slope = interpolate(MIDDLE_SLOPE[i], offsets);
            if LINEAR_CORRECTOR {
                let middle = sum(centre, sum(error, interpolate(MIDDLE_VALUE[i], offsets)));
                let defect = difference(scale(h, field(middle)), slope);
                error = sum(error, solve(middle, h, defect));
            } else {
                let start = sum(centre, sum(error, interpolate(MIDPOINT_OFFSET[i], offsets)));
                let middle = axpy(h * 0.5, field(sum(u, at(nodes, i))), start);
                error = sum(error, difference(scale(h, field(middle)), slope));
            }
            nodes = replaced(nodes, i + 1, sum(at(nodes, i + 1), error));
        }
    }
    if CONTROLLED {
        report(nodes, error);
    }
    return nodes[INTERVALS];
}

// The largest weights belong to the central nodes, so sums about the central one keep less rounding.
fn about_centre(nodes: Nodes) -> Nodes {
    var offsets = Nodes();
    for (var k = 0u; k < NODES; k++) {
        offsets[k] = renormalized(difference(nodes[k], nodes[CENTRE]));
    }
    return offsets;
}

fn interpolate(weights: Weights, offsets: Nodes) -> State {
    var result = scale(weights[0], offsets[0]);
    for (var k = 1u; k < NODES; k++) {
        if k != CENTRE { result = axpy(weights[k], offsets[k], result); }
    }
    return result;
}

// nodes[i]. An index that varies would move the whole array out of the registers.
fn at(nodes: Nodes, i: u32) -> State {
    var node = State();
    for (var k = 1u; k < NODES; k++) {
        if k == i { node = nodes[k]; }
    }
    return node;
}

// The nodes with a new nodes[i].
fn replaced(nodes: Nodes, i: u32, node: State) -> Nodes {
    let kept = renormalized(node);
    var result = nodes;
    for (var k = 1u; k < NODES; k++) {
        if k == i { result[k] = kept; }
    }
    return result;
}
