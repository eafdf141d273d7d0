// The arithmetic of df64, in which a Real is a pair of f32 whose sum is the value.
//
// The second word collects the rounding errors of the first, and may grow as it does so. `renormalize` makes it as small
// as it can be. That takes time, so it is done only to values that are kept.

alias Real = vec2<f32>;

fn lead(a: Real) -> Word { return a.x + a.y; }
fn widen(a: Word) -> Real { return Real(opaque(a), 0.0); }
fn renormalize(a: Real) -> Real { return two_sum(a.x, guard(a.y)); }

fn add(a: Real, b: Real) -> Real {
    let s = two_sum(a.x, b.x);
    return Real(s.x, s.y + (a.y + b.y));
}

// Splits a word into the upper 12 of its 24 bits, and the rest. The product of two such halves is exact in f32.
fn two_halves(a: f32) -> vec2<f32> {
    let upper = bitcast<f32>(bitcast<u32>(a) & 0xfffff000u);
    return vec2(upper, guard(a - upper));
}

// The product a b and its rounding error. Some devices round `fma` twice, and those need Dekker's product of halves.
fn two_product(a: f32, b: f32) -> vec2<f32> {
    let p = guard(a * b);
    if FUSED {
        return vec2(p, fma(a, b, -p));
    } else {
        let s = two_halves(a);
        let t = two_halves(b);
        return vec2(p, guard(guard(guard(s.x * t.x - p) + s.x * t.y) + s.y * t.x) + s.y * t.y);
    }
}

fn mul(a: Real, b: Real) -> Real {
    let p = two_product(a.x, b.x);
    return Real(p.x, p.y + a.x * b.y + a.y * b.x);
}

// Long division: the quotient of the leading words, and then the quotient of the remainder.
fn div(a: Real, b: Real) -> Real {
    let first = widen(lead(a) / lead(b));
    return Real(first.x, lead(add(a, -mul(first, b))) / lead(b));
}

fn smaller(a: Real, b: Real) -> Real { return select(a, b, lead(sub(b, a)) < 0.0); }
fn larger(a: Real, b: Real) -> Real { return select(a, b, lead(sub(b, a)) > 0.0); }
fn magnitude(a: Real) -> Real { return select(a, -a, lead(a) < 0.0); }

// A pair is precise enough for a long sum, so a Total is a Real.
fn total(a: Real) -> Total { return a; }
fn value(a: Total) -> Real { return a; }
fn accumulate(a: Total, b: Real) -> Total { return renormalize(add(a, b)); }
