// The logarithm, the exponential and the square root, as accurate as the precision is. A GPU's own are as good as f32 at best.
//
// Outside its domain, each function gives an arbitrary number. src/kernel/functions.rs tests the domains, and builds the other
// functions from these.

// With x = m 2^k and m near 1, ln x = k ln 2 + 2 atanh((m - 1)/(m + 1)).
fn logarithm(argument: Real) -> Real {
    let x = renormalize(argument);
    // The factor is the root of 2, which puts m between 1/sqrt(2) and sqrt(2).
    let k = exponent(lead(x) * 1.4142135);
    let m = x * power_of_two(-k);
    let s = renormalize(div(sub(m, ONE), add(m, ONE)));
    let z = mul(s, s);
    var series = LOGARITHM_SERIES[0];
    for (var term = 1u; term < LOGARITHM_TERMS; term++) {
        series = mad(series, z, LOGARITHM_SERIES[term]);
    }
    return mad(widen(Word(k)), LN_2, mul(s, series));
}

// With x = k ln 2 + r, exp x = 2^k (1 + r (1 + r/2 (1 + r/3 ...))).
fn exponential(x: Real) -> Real {
    // The factor is 1/ln 2.
    let k = i32(round(f32(lead(x)) * 1.442695));
    let r = renormalize(mad(widen(Word(-k)), LN_2, x));
    var series = ONE;
    for (var term = 0u; term < EXPONENTIAL_TERMS; term++) {
        series = mad(series, mul(r, EXPONENTIAL_FACTORS[term]), ONE);
    }
    return series * power_of_two(k);
}

// The hardware's square root y, improved by one Newton step to y + (x - y^2)/(2 y). That would divide by 0 for the root of 0.
fn root(argument: Real) -> Real {
    let vanishes = high_bits(lead(argument)) == 0u;
    let x = renormalize(select(argument, ONE, vanishes));
    let y = widen(sqrt(abs(lead(x))));
    return select(add(y, widen(lead(sub(x, mul(y, y))) / (2.0 * lead(y)))), Real(), vanishes);
}
