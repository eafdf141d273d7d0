// Ranges and returns to the section. Twin: `observe` in src/backend/reference/mod.rs.

{% if observe.range %}
// In memory as `problem::range` lays it out.
struct Range { min: Real, max: Real, sum: Total }

var<private> ranges: array<Range, {{ dimension }}>;

fn extended(range: Range, x: Real) -> Range {
    return Range(smaller(range.min, x), larger(range.max, x), accumulate(range.sum, x));
}
{% endif %}

{% if observe.period %}
// In memory as `problem::returns` lays it out. Times are in steps.
struct Returns { count: u32, step: u32, fraction: Real, shortest: Real, longest: Real, farthest: Real }

var<private> returns: Returns;
// The section is the plane through the start that is normal to the motion there.
var<private> normal: State;

fn inner(x: State, y: State) -> Real {
    var product = Real();
{% for j in range(dimension) %}
    product = mad(x[{{ j }}], y[{{ j }}], product);
{% endfor %}
    return tidy(product);
}

fn side(u: State) -> Real { return inner(normal, tidied(difference(u, start()))); }

fn squared_distance(u: State) -> Real {
    let offset = tidied(difference(u, start()));
    return inner(offset, offset);
}

// Enters a crossing at u, if it is near enough to the start to be a return.
fn enter_crossing(steps: u32, fraction: Real, u: State) {
    let farthest = lead(returns.farthest);
    if lead(squared_distance(u)) <= {{ return_closeness }} * farthest && farthest > {{ at_rest }} * lead(inner(start(), start())) {
        let between = steps - returns.step;
        let count = add(widen(Word(between & 0xffff0000u)), widen(Word(between & 0xffffu)));
        let interval = tidy(add(count, sub(fraction, returns.fraction)));
        let shortest = select(smaller(returns.shortest, interval), interval, returns.count == 0u);
        returns = Returns(returns.count + 1u, steps, fraction, shortest, larger(returns.longest, interval), returns.farthest);
    }
}

// The step from u. If it crosses the section, Newton's method finds where, by shorter steps from u;
// they go round the same loop so that the method's code is there only once.
fn watched_step(u: State, dt: Real, steps: u32) -> Step {
    var taken = Step();
    var fraction = ONE;
    var attempt = 0u;
    var finished = false;
    loop {
        let trial = checked_step(u, tidy(mul(fraction, dt)));
        let reached = sum(u, trial.increment);
        let after = side(reached);
        if attempt == 0u {
            taken = trial;
            let before = side(u);
            if trial.good { returns.farthest = larger(returns.farthest, squared_distance(reached)); }
            finished = !(trial.good && steps > 0u && lead(before) < 0.0 && lead(after) >= 0.0);
            if !finished { fraction = div(before, sub(before, after)); }
        } else {
            let rate = mul(dt, inner(normal, field(reached)));
            if trial.good && lead(rate) > 0.0 { fraction = sub(fraction, div(after, rate)); }
            fraction = tidy(smaller(larger(fraction, Real()), ONE));
            finished = attempt == {{ locating_steps }}u;
            if finished { enter_crossing(steps, fraction, reached); }
        }
        attempt++;
        if finished { break; }
    }
    whole &= finished;
    return taken;
}
{% endif %}
