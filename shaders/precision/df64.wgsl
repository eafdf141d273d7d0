// In df64 a Real is a pair of f32 whose sum is the value. The second word collects the first one's
// rounding errors. A pair is renormalized only where its value is kept.

alias Real = vec2<f32>;

fn lead(a: Real) -> Word { return a.x + a.y; }
fn widen(a: Word) -> Real { return Real(opaque(a), 0.0); }
fn renormalize(a: Real) -> Real { return two_sum(a.x, opaque(a.y)); }

fn add(a: Real, b: Real) -> Real {
    let s = two_sum(a.x, b.x);
    return Real(s.x, s.y + (a.y + b.y));
}

// The upper 12 bits and the rest. Products of such halves are exact; `fma` may round twice.
fn halves(a: f32) -> vec2<f32> {
    let upper = bitcast<f32>(bitcast<u32>(a) & 0xfffff000u);
    return vec2(upper, opaque(a - upper));
}

// Dekker's product.
fn mul(a: Real, b: Real) -> Real {
    let p = opaque(a.x * b.x);
    let s = halves(a.x);
    let t = halves(b.x);
    let error = opaque(opaque(opaque(s.x * t.x - p) + s.x * t.y) + s.y * t.x);
    return Real(p, error + (s.y * t.y + a.x * b.y + a.y * b.x));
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
