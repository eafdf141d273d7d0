// In df64 a Real is a pair of f32 whose sum is the value. The second word collects the first one's
// rounding errors. A pair is renormalized only where its value is kept.

alias Real = vec2<f32>;

fn lead(a: Real) -> Word { return a.x + a.y; }
fn widen(a: Word) -> Real { return Real(opaque(a), 0.0); }
fn renormalize(a: Real) -> Real { return two_sum(a.x, guard(a.y)); }

fn add(a: Real, b: Real) -> Real {
    let s = two_sum(a.x, b.x);
    return Real(s.x, s.y + (a.y + b.y));
}

// The upper 12 bits and the rest. Products of such halves are exact.
fn two_halves(a: f32) -> vec2<f32> {
    let upper = bitcast<f32>(bitcast<u32>(a) & 0xfffff000u);
    return vec2(upper, guard(a - upper));
}

// a b and its rounding error. `fma` may round twice, and then it takes Dekker's way.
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

fn div(a: Real, b: Real) -> Real {
    let first = widen(lead(a) / lead(b));
    return Real(first.x, lead(add(a, -mul(first, b))) / lead(b));
}

fn smaller(a: Real, b: Real) -> Real { return select(a, b, lead(sub(b, a)) < 0.0); }
fn larger(a: Real, b: Real) -> Real { return select(a, b, lead(sub(b, a)) > 0.0); }
fn magnitude(a: Real) -> Real { return select(a, -a, lead(a) < 0.0); }

fn total(a: Real) -> Total { return a; }
fn value(a: Total) -> Real { return a; }
fn accumulate(a: Total, b: Real) -> Total { return renormalize(add(a, b)); }
