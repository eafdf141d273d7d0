{% from "macros.wgsl" import each, repeat, row %}
// Classical deferred correction. The nodes are increments from u; the first is zero and not stored.
// Twin: `cdc` in src/backend/reference/methods.rs.

fn increment_of_step(u: State, dt: Real) -> State {
    let h = tidy(mul(dt, {{ real(1 / queue) }}));
    var nodes = Queue();
{% call(i) each(queue) %}
        let node = sum(u, nodes[{{ queue - 1 }}]);
        nodes = push(nodes, tidied(sum(nodes[{{ queue - 1 }}], kahan(node, field(node), h))));
{% endcall %}

{% call repeat(corrections) %}
        // The largest weights belong to the central nodes, so the sums are taken about the central one:
        // that leaves less of their rounding. The first node takes its place among the terms.
        let centre = nodes[{{ centre }}];
        let base = sum(u, centre);
        let about_centre = Queue({% for k in range(queue) %}tidied(difference({{ "State()" if k == centre else "nodes[" ~ k ~ "]" }}, centre)), {% endfor %});
        var error = State();
        var corrected = State();
{% call(i) each(queue) %}
        let middle = sum(base, sum(error, combine({{ row(0, i) }}, about_centre)));
        let slope = combine({{ row(queue * queue, i) }}, about_centre);
{% if corrector == "midpoint" %}
        // These weights take half the slope at the node off `middle`, so adding h/2 f adds h/2 k.
        let halfway = axpy(h * 0.5, field(sum(u, corrected)), middle);
        error = sum(error, difference(scaled(h, field(halfway)), slope));
{% else %}
        error = sum(error, solve(middle, h, difference(scaled(h, field(middle)), slope)));
{% endif %}
        corrected = tidied(sum(nodes[0], error));
        nodes = push(nodes, corrected);
{% endcall %}
{% endcall %}
    return nodes[{{ queue - 1 }}];
}
