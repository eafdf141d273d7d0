{% from "macros.wgsl" import states %}
// The model: vectors, the field, and the linear solve of a Kahan step. The bodies between
// "generated" marks come from src/backend/algebra.rs. Every index is a constant.

// The member's varying initial values and coefficients.
var<private> given: array<Real, {{ [inputs, 1] | max }}>;

{#- In df64 all of this exists twice: for pairs, and with the prefix rough_ for single words. #}
{% macro vectors(p, Number, field) %}
alias {{ p }}State = array<{{ Number }}, {{ dimension }}>;

fn {{ p }}sum(x: {{ p }}State, y: {{ p }}State) -> {{ p }}State {
    return {{ p }}State({% call(j) states() %}{{ p }}add(x[{{ j }}], y[{{ j }}]){% endcall %});
}

fn {{ p }}scaled(a: {{ Number }}, x: {{ p }}State) -> {{ p }}State {
    return {{ p }}State({% call(j) states() %}{{ p }}mul(a, x[{{ j }}]){% endcall %});
}

fn {{ p }}axpy(a: {{ Number }}, x: {{ p }}State, y: {{ p }}State) -> {{ p }}State {
    return {{ p }}sum({{ p }}scaled(a, x), y);
}

fn {{ p }}field(u: {{ p }}State) -> {{ p }}State {
    // generated
{{ field.lines }}
    return {{ p }}State({{ field.outputs | join(", ") }});
}

// The increment of a Kahan step from u, where the field is `slope`.
fn {{ p }}kahan(u: {{ p }}State, slope: {{ p }}State, h: {{ Number }}) -> {{ p }}State {
    return {{ p }}solve(u, h, {{ p }}scaled(h, slope));
}

{% if queue %}
// A method's nodes. They move through the array, so that a loop over them needs no variable index.
alias {{ p }}Queue = array<{{ p }}State, {{ queue }}>;
alias {{ p }}Row = array<{{ Number }}, {{ queue }}>;

fn {{ p }}push(nodes: {{ p }}Queue, last: {{ p }}State) -> {{ p }}Queue {
    return {{ p }}Queue({% for k in range(1, queue) %}nodes[{{ k }}], {% endfor %}last);
}

fn {{ p }}combine(row: {{ p }}Row, nodes: {{ p }}Queue) -> {{ p }}State {
    let sum0 = {{ p }}scaled(row[0], nodes[0]);
{% for k in range(1, queue) %}
    let sum{{ k }} = {{ p }}axpy(row[{{ k }}], nodes[{{ k }}], sum{{ k - 1 }});
{% endfor %}
    return sum{{ queue - 1 }};
}
{% endif %}
{% endmacro %}
{{ vectors("", "Real", field) }}

fn tidied(x: State) -> State { return State({% call(j) states() %}tidy(x[{{ j }}]){% endcall %}); }
fn difference(x: State, y: State) -> State { return State({% call(j) states() %}sub(x[{{ j }}], y[{{ j }}]){% endcall %}); }

fn start() -> State { return State({{ start | join(", ") }}); }

const SMALLEST_PIVOT = {{ smallest_pivot }};

fn over_pivot(a: Word, pivot: Word) -> Word { return a / max(pivot, SMALLEST_PIVOT); }

// Solves (I - h/2 f'(u)) x = rhs in words, without pivoting.
{% set p = "rough_" if precision == "df64" else "" %}
fn {{ p }}solve(u: {{ p }}State, h: Word, rhs: {{ p }}State) -> {{ p }}State {
    // generated
{{ solve.lines }}
{% for pivot in solve.outputs[dimension:] %}
    sound &= {{ pivot }} > SMALLEST_PIVOT;
{% endfor %}
    return {{ p }}State({{ solve.outputs[:dimension] | join(", ") }});
}

{% if precision == "df64" %}
fn rough_add(a: Word, b: Word) -> Word { return a + b; }
fn rough_mul(a: Word, b: Word) -> Word { return a * b; }
{{ vectors("rough_", "Word", rough_field) }}

fn narrowed(x: State) -> rough_State { return rough_State({% call(j) states() %}lead(x[{{ j }}]){% endcall %}); }
fn widened(x: rough_State) -> State { return State({% call(j) states() %}widen(x[{{ j }}]){% endcall %}); }

fn size(x: rough_State) -> Word {
    return {% for j in range(dimension) %}abs(x[{{ j }}]){{ " + " if not loop.last }}{% endfor %};
}

// f'(u) x.
fn derivative(u: State, x: State) -> State {
    // generated
{{ derivative.lines }}
    return State({{ derivative.outputs | join(", ") }});
}

// A solve in words, refined once by its residual in pairs. The error that remains is the square of
// the refinement's relative size, so a large refinement means a matrix too ill-conditioned for this.
fn solve(u: State, h: Real, untidy: State) -> State {
    let rhs = tidied(untidy);
    let rough = rough_solve(narrowed(u), lead(h), narrowed(rhs));
    let x = widened(rough);
    let residual = axpy(h * 0.5, derivative(u, x), difference(rhs, x));
    let rest = rough_solve(narrowed(u), lead(h), narrowed(residual));
    sound &= size(rest) <= 0x1p-19f * size(rough) + 0x1p-120f;
    return State({% call(j) states() %}Real(x[{{ j }}].x, rest[{{ j }}]){% endcall %});
}
{% endif %}
