{% from "macros.wgsl" import each, repeat, row, weight %}
// Spectral deferred correction on Gauss-Legendre nodes. The queue holds the field at the nodes, the
// oldest value first, and the rows of weights are turned to match.
// Twin: `sdc` in src/backend/reference/methods.rs.

{% macro predict(p, narrow) %}
    var {{ p }}slopes = {{ p }}Queue();
    var node = {{ p }}u;
    // The last Kahan step, from the last node to the step's end, only looks for a pole.
{% call(i) each(queue + 1) %}
        let slope = {{ p }}field(node);
        {{ p }}slopes = {{ p }}push({{ p }}slopes, slope);
        node = {{ p }}sum(node, {{ p }}kahan(node, slope, {{ p }}mul({{ narrow }}({{ weight(queue * queue + queue, 1, i) }}), {{ p }}dt)));
{% endcall %}
{% endmacro %}

{% macro sweep(p, count) %}
{% call repeat(count) %}
{% call(i) each(queue) %}
        {{ p }}slopes = {{ p }}push({{ p }}slopes, {{ p }}field({{ p }}axpy({{ p }}dt, {{ p }}combine({{ row(0, i, p) }}, {{ p }}slopes), {{ p }}u)));
{% endcall %}
{% endcall %}
{% endmacro %}

fn increment_of_step(u: State, dt: Real) -> State {
{% if rough_sweeps is none %}
{{ predict("", "") }}
{{ sweep("", corrections) }}
{% else %}
    // Each sweep damps the errors of those before it, so only the last few need pairs.
    let rough_u = narrowed(u);
    let rough_dt = lead(dt);
{{ predict("rough_", "lead") }}
{{ sweep("rough_", rough_sweeps) }}
    var slopes = Queue({% for k in range(queue) %}widened(rough_slopes[{{ k }}]), {% endfor %});
{{ sweep("", corrections - rough_sweeps) }}
{% endif %}
    return scaled(dt, combine({{ row(queue * queue, 0) }}, slopes));
}
