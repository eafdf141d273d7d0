// What a method tells the kernel under step control. From it the kernel estimates the error, and the state inside the step.

// `nodes` are CDC's nodes or SDC's slopes, and `change` is what the last correction changed at the step's end.
fn report_to_control(nodes: Nodes, change: State) {
    for (var j = 0u; j < STATES; j++) {
        last_change[j] = change[j];
        for (var k = 0u; k < NODES; k++) {
            step_nodes[k * STATES + j] = nodes[k][j];
        }
    }
}
