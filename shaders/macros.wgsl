{#- These files are minijinja templates; src/backend/gpu/shader.rs fills them in. -#}

{#- A loop that is there at run time. It counts its turns, since lavapipe ends long loops silently.
    The test stands last because lavapipe would run the body once more for a test that stood first. -#}
{% macro repeat(count, index="turn") %}
{% if count == 1 %}
    { let {{ index }} = 0u;
{{ caller() }}
    }
{% elif count > 1 %}
    { var {{ index }} = 0u; loop {
{{ caller() }}
        turns++;
        {{ index }}++;
        if {{ index }} == {{ count }}u { break; }
    } }
{% endif %}
{% endmacro %}

{#- The body for i from 0 to count - 1: written out if the code stays small, else as a loop. -#}
{% macro each(count) %}
{% set body = caller %}
{% if unroll %}
{% for i in range(count) %}
    {
{{ body(i) }}
    }
{% endfor %}
{% else %}
{% call repeat(count, "i") %}{{ body("i") }}{% endcall %}
{% endif %}
{% endmacro %}

{#- The method's weight number first + stride * i: a literal where i is known. -#}
{% macro weight(first, stride, i) -%}
{% if i is number %}{{ real(weights[first + stride * i]) }}{% else %}table({{ first }}u + {{ stride }}u * i){% endif %}
{%- endmacro %}

{#- Row i of the weights that start at `first`. -#}
{% macro row(first, i, p="") -%}
{{ p }}Row({% for k in range(queue) %}{% if p %}lead({{ weight(first + k, queue, i) }}){% else %}{{ weight(first + k, queue, i) }}{% endif %}, {% endfor %})
{%- endmacro %}

{#- The body for each state, as a list of arguments. -#}
{% macro states() -%}
{% for j in range(dimension) %}{{ caller(j) }}, {% endfor %}
{%- endmacro %}
