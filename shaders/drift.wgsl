// The invariants and their drift. Twin: `measure` in src/backend/reference/mod.rs.

// In memory as `problem::drift` lays it out.
struct Drift {
    initial: Real,
    last: Real,
    max: Real,
    // The sum of squares, each drift first multiplied by `drift_scale`. Negative once the invariant
    // has been undefined.
    squares: Total,
}

// Brings drifts to a size whose squares f32 can hold. src/backend/gpu/words.rs undoes it.
fn drift_scale(initial: Real) -> Word {
{% if precision == "f64" %}
    return 1.0;
{% else %}
    return power_of_two(-clamp(exponent({{ "initial.x" if precision == "df64" else "initial" }}), -40, 60));
{% endif %}
}

// Both of these follow the evaluation of an invariant to h, and read `sound`.
fn first_drift(h: Real) -> Drift {
    let size = exponent(lead(h));
    let defined = sound & (size < LARGEST) & ((size > SMALLEST + 24) | (high_bits(lead(h)) == 0u));
    return Drift(tidy(h), Real(), Real(), total(select(-ONE, Real(), defined)));
}

fn next_drift(drift: Drift, h: Real) -> Drift {
    let change = tidy(sub(tidy(h), drift.initial));
    let sized = change * drift_scale(drift.initial);
    let defined = sound & (exponent(lead(sized)) < LARGEST_STATE) & (lead(value(drift.squares)) >= 0.0);
    let kept = select(Real(), sized, defined);
    let squares = select(total(-ONE), accumulate(drift.squares, mul(kept, kept)), defined);
    return Drift(drift.initial, change, larger(drift.max, select(change, -change, lead(change) < 0.0)), squares);
}

{% for invariant in invariants %}
var<private> drift{{ loop.index0 }}: Drift;

fn invariant{{ loop.index0 }}(u: State) -> Real {
    sound = {{ invariant.finite | lower }};
    // generated
{{ invariant.lines }}
    return {{ invariant.outputs[0] }};
}
{% endfor %}

fn measure(u: State) {
{% for i in range(invariants | length) %}
    drift{{ i }} = next_drift(drift{{ i }}, invariant{{ i }}(u));
{% endfor %}
}
