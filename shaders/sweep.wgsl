{% from "macros.wgsl" import states %}
{% include "arithmetic.wgsl" %}
{% include "functions.wgsl" %}
{% include "model.wgsl" %}
{% include method ~ ".wgsl" %}
{% include "drift.wgsl" %}
{% include "observe.wgsl" %}
{% include "record.wgsl" %}

// One dispatch takes a range of members, one a thread, over a range of steps.

// `Settings` in src/backend/gpu/session.rs.
struct Settings {
    dt_low: u32,
    dt_high: u32,
    zero: u32,
    first_member: u32,
    end_member: u32,
    first_step: u32,
    last_step: u32,
    total_steps: u32,
}

@group(0) @binding(0) var<uniform> settings: Settings;
@group(0) @binding(1) var<storage, read> inputs: array<Cell>;
@group(0) @binding(2) var<storage, read_write> records: array<Cell>;
@group(0) @binding(3) var<uniform> weights: array<vec4<u32>, {{ weights | length }}>;

// The flags of `Progress` in src/backend/batch.rs.
const STARTED = 1u;
const HANDED_OVER = 2u;
const UNDERFLOW = 4u;

var<private> state: array<Total, {{ dimension }}>;
// Turns of the loops within the present step.
var<private> turns: u32;
// Cleared if a loop was cut short.
var<private> whole: bool;

fn table(index: u32) -> Real { return value(unpack(weights[index].xy)); }
fn current() -> State { return State({% call(j) states() %}value(state[{{ j }}]){% endcall %}); }

struct Step { increment: State, good: bool }

fn checked_step(u: State, dt: Real) -> Step {
    sound = true;
    turns = 0u;
    let increment = increment_of_step(u, dt);
    whole &= turns == {{ turns }}u;
    var good = sound;
{% for j in range(dimension) %}
    let next{{ j }} = lead(add(u[{{ j }}], increment[{{ j }}]));
    good &= (exponent(next{{ j }}) < LARGEST_STATE){% if positive %} & (next{{ j }} >= 0.0){% endif %};
{% endfor %}
    return Step(increment, good);
}

@compute @workgroup_size({{ workgroup }})
fn main(@builtin(global_invocation_id) id: vec3<u32>) {
    let member = settings.first_member + id.x;
    if member >= settings.end_member { return; }
    let first = member * {{ layout.cells + 1 }}u;
    var steps = records[first].x;
    var flags = records[first].y;
    // A member that an earlier dispatch left behind stays behind, for the host to find.
    if steps != settings.first_step || (flags & HANDED_OVER) != 0u { return; }

    zero = settings.zero;
    whole = true;
    let dt = value(unpack(Cell(settings.dt_low, settings.dt_high)));
{% for k in range(inputs) %}
    given[{{ k }}] = value(unpack(inputs[member * {{ inputs }}u + {{ k }}u]));
{% endfor %}
    if (flags & STARTED) == 0u { begin_record(); } else { load_record(first); }
{% if observe.period %}
    normal = tidied(scaled(dt, field(start())));
{% endif %}
{% if monitor_every > 1 %}
    var until_measure = {{ monitor_every }}u - steps % {{ monitor_every }}u;
{% endif %}

    if steps < settings.last_step {
        loop {
            let taken = {% if observe.period %}watched_step(current(), dt, steps){% else %}checked_step(current(), dt){% endif %};
            if !taken.good {
                flags |= HANDED_OVER;
                break;
            }
            steps++;
{% for j in range(dimension) %}
            state[{{ j }}] = accumulate(state[{{ j }}], taken.increment[{{ j }}]);
{% if precision != "f64" %}
            flags |= select(0u, UNDERFLOW, high_bits(state[{{ j }}].x) - 1u < u32(SMALLEST + 127) << 23u);
{% endif %}
{% if observe.range %}
            ranges[{{ j }}] = extended(ranges[{{ j }}], value(state[{{ j }}]));
{% endif %}
{% endfor %}
{% if monitor_every == 1 %}
            measure(current());
{% elif monitor_every > 1 %}
            until_measure--;
            if until_measure == 0u || steps == settings.total_steps {
                measure(current());
                until_measure = {{ monitor_every }}u;
            }
{% endif %}
            if steps == settings.last_step { break; }
        }
{% if monitor_every == 0 %}
        if steps == settings.total_steps { measure(current()); }
{% endif %}
    }

    // The header comes last: the host takes a member whose count of steps is short for lost work.
    if whole {
        store_record(first);
        records[first] = Cell(steps, flags | STARTED);
    }
}
