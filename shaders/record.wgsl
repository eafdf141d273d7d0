// A member's record, to and from memory: a header with its steps and flags, and then the cells that
// `problem::Layout` describes.

{#- For each cell: its place, the variable that holds it, and its type. #}
{% macro cells() %}
{% for j in range(dimension) %}
{{ caller(j, "state[" ~ j ~ "]", "Total") }}
{% endfor %}
{% for i in range(invariants | length) %}
{% for name in ["initial", "last", "max", "squares"] %}
{{ caller(layout.drifts + 4 * i + loop.index0, "drift" ~ i ~ "." ~ name, "Total" if loop.last else "Real") }}
{% endfor %}
{% endfor %}
{% for j in range(dimension if observe.range else 0) %}
{% for name in ["min", "max", "sum"] %}
{{ caller(layout.ranges + 3 * j + loop.index0, "ranges[" ~ j ~ "]." ~ name, "Total" if loop.last else "Real") }}
{% endfor %}
{% endfor %}
{% for name in ["count", "step", "fraction", "shortest", "longest", "farthest"] if observe.period %}
{{ caller(layout.returns + loop.index0, "returns." ~ name, "u32" if loop.index0 < 2 else "Real") }}
{% endfor %}
{% endmacro %}

fn load_record(first: u32) {
{% call(place, variable, type) cells() %}
{% set cell = "records[first + " ~ (place + 1) ~ "u]" %}
    {{ variable }} = {% if type == "u32" %}{{ cell }}.x{% elif type == "Real" %}value(unpack({{ cell }})){% else %}unpack({{ cell }}){% endif %};
{%- endcall %}
}

fn store_record(first: u32) {
{% call(place, variable, type) cells() %}
    records[first + {{ place + 1 }}u] = {% if type == "u32" %}Cell({{ variable }}, 0u){% elif type == "Real" and precision == "f32" %}pack(total({{ variable }})){% else %}pack({{ variable }}){% endif %};
{%- endcall %}
}

fn begin_record() {
    let u = start();
{% for j in range(dimension) %}
    state[{{ j }}] = total(u[{{ j }}]);
{% if observe.range %}
    ranges[{{ j }}] = Range(u[{{ j }}], u[{{ j }}], Total());
{% endif %}
{% endfor %}
{% for i in range(invariants | length) %}
    drift{{ i }} = first_drift(invariant{{ i }}(current()));
{% endfor %}
}
