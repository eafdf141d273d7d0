{% from "macros.wgsl" import each, weight %}
// Kahan steps of given shares of dt. Plain Kahan is the single share 1.
// Twin: `composition` in src/backend/reference/methods.rs.

fn increment_of_step(u: State, dt: Real) -> State {
    var increment = State();
{% call(i) each(weights | length) %}
        let node = sum(u, increment);
        increment = sum(increment, kahan(node, field(node), mul({{ weight(0, 1, i) }}, dt)));
{% endcall %}
    return increment;
}
