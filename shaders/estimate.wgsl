// Under step control, passes a step's nodes and its last correction on to the kernel, which estimates
// the error and the state inside the step from them.

fn report(nodes: Nodes, change: State) {
    for (var j = 0u; j < STATES; j++) {
        last_change[j] = change[j];
        for (var k = 0u; k < NODES; k++) {
            step_nodes[k * STATES + j] = nodes[k][j];
        }
    }
}
