// The functions that invariants may use, to the precision's accuracy: a GPU's own are good to f32
// at best. Outside its range each clears `sound` and goes on with a harmless argument.

const LN_2 = {{ real(0.6931471805599453) }};

// x, if it is of a size that keeps its digits.
fn in_range(x: Real) -> Real {
    let good = (exponent(lead(x)) >= SMALLEST) & (exponent(lead(x)) < LARGEST);
    sound &= good;
    return select(ONE, tidy(x), good);
}

fn quotient(a: Real, b: Real) -> Real { return div(a, in_range(b)); }

// With x = m 2^k and m near 1, ln x = k ln 2 + 2 atanh((m - 1)/(m + 1)).
fn logarithm(argument: Real) -> Real {
    let x = in_range(argument);
    sound &= lead(x) > 0.0;
    let k = exponent(lead(x) * 1.4142135);
    let m = select(-x, x, lead(x) > 0.0) * power_of_two(-k);
    let s = tidy(div(sub(m, ONE), add(m, ONE)));
    let z = mul(s, s);
    var series = {{ real(2 / (2 * terms.logarithm + 1)) }};
{% for k in range(terms.logarithm) | reverse %}
    series = mad(series, z, {{ real(2 / (2 * k + 1)) }});
{% endfor %}
    return mad(widen(Word(k)), LN_2, mul(s, series));
}

// With x = k ln 2 + r, exp x = 2^k exp r.
fn exponential(argument: Real) -> Real {
    let good = (exponent(lead(argument)) < 10) & (abs(lead(argument)) < -0.69 * SMALLEST);
    sound &= good;
    let x = select(ONE, argument, good);
    let k = i32(round(f32(lead(x)) * 1.442695));
    let r = tidy(mad(widen(Word(-k)), LN_2, x));
    var series = ONE;
{% for k in range(1, terms.exponential + 1) | reverse %}
    series = mad(series, mul(r, {{ real(1 / k) }}), ONE);
{% endfor %}
    return series * power_of_two(k);
}

// The hardware's root and one Newton step.
fn root(argument: Real) -> Real {
    let vanishes = high_bits(lead(argument)) == 0u;
    let x = in_range(select(argument, ONE, vanishes));
    sound &= lead(x) > 0.0;
    let y = widen(sqrt(abs(lead(x))));
    return select(add(y, widen(lead(sub(x, mul(y, y))) / (2.0 * lead(y)))), Real(), vanishes);
}
