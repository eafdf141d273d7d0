// Arithmetic in {{ precision }}. A Word is the hardware's number, a Real is what the methods compute
// with, a Total is a long running sum, and a Cell is any of them in memory.
{% if precision == "f64" %}
enable wgpu_f64;
alias Word = f64;
{% else %}
alias Word = f32;
{% endif %}
alias Cell = vec2<u32>;

// Zero, from a uniform, so that no compiler knows it.
var<private> zero: u32;
// Cleared by any operation whose result cannot be trusted.
var<private> sound: bool;

// Magnitudes are read from the bits, because comparisons with NaN are not dependable.
{% if precision == "f64" %}
fn high_bits(x: Word) -> u32 { return pack(x).y & 0x7fffffffu; }
fn exponent(x: Word) -> i32 { return i32(high_bits(x) >> 20u) - 1023; }
fn power_of_two(k: i32) -> Word { return unpack(Cell(0u, u32(k + 1023) << 20u)); }
{% else %}
fn high_bits(x: Word) -> u32 { return bitcast<u32>(x) & 0x7fffffffu; }
fn exponent(x: Word) -> i32 { return i32(high_bits(x) >> 23u) - 127; }
fn power_of_two(k: i32) -> Word { return bitcast<f32>(u32(k + 127) << 23u); }

// x itself, but rounded here: the compiler can neither fuse nor reassociate through it.
fn opaque(x: f32) -> f32 { return bitcast<f32>(bitcast<u32>(x) | zero); }

// a + b and its rounding error (Knuth).
fn two_sum(a: f32, b: f32) -> vec2<f32> {
    let s = opaque(a + b);
    let from_b = opaque(s - a);
    return vec2(s, opaque(a - opaque(s - from_b)) + opaque(b - from_b));
}
{% endif %}

// Exponents within which states, and the arguments of functions, keep all their digits.
const LARGEST_STATE = {{ exponents.largest_state }};
const LARGEST = {{ exponents.largest }};
const SMALLEST = {{ exponents.smallest }};

{% if precision == "df64" %}
// A pair whose sum is the value. The second word collects the first one's rounding errors, and the
// pair is brought back to form only by `tidy`, where a value is kept or compared.
alias Real = vec2<f32>;

fn lead(a: Real) -> Word { return a.x + a.y; }
fn widen(a: Word) -> Real { return Real(opaque(a), 0.0); }
fn tidy(a: Real) -> Real { return two_sum(a.x, opaque(a.y)); }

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
{% else %}
alias Real = Word;

fn lead(a: Real) -> Word { return a; }
fn widen(a: Word) -> Real { return a; }
fn tidy(a: Real) -> Real { return a; }
fn add(a: Real, b: Real) -> Real { return a + b; }
fn mul(a: Real, b: Real) -> Real { return a * b; }
fn div(a: Real, b: Real) -> Real { return a / b; }
{% endif %}

fn sub(a: Real, b: Real) -> Real { return add(a, -b); }
fn mad(a: Real, b: Real, c: Real) -> Real { return add(mul(a, b), c); }
fn smaller(a: Real, b: Real) -> Real { return select(a, b, lead(sub(b, a)) < 0.0); }
fn larger(a: Real, b: Real) -> Real { return select(a, b, lead(sub(b, a)) > 0.0); }

{% if precision == "f32" %}
// Compensated: the second word carries what the first could not hold.
alias Total = vec2<f32>;
fn total(a: Real) -> Total { return Total(a, 0.0); }
fn value(a: Total) -> Real { return a.x; }
fn accumulate(a: Total, b: Real) -> Total { return two_sum(a.x, opaque(b + a.y)); }
{% else %}
alias Total = Real;
fn total(a: Real) -> Total { return tidy(a); }
fn value(a: Total) -> Real { return a; }
fn accumulate(a: Total, b: Real) -> Total { return tidy(add(a, b)); }
{% endif %}

{% if precision == "f64" %}
// naga casts an f64 only to u64, so f64 needs the device's 64-bit integers too.
fn pack(a: Total) -> Cell { return Cell(u32(bitcast<u64>(a)), u32(bitcast<u64>(a) >> 32u)); }
fn unpack(cell: Cell) -> Total { return bitcast<f64>(u64(cell.x) | (u64(cell.y) << 32u)); }
{% else %}
fn pack(a: Total) -> Cell { return bitcast<Cell>(a); }
fn unpack(cell: Cell) -> Total { return bitcast<Total>(cell); }
{% endif %}

const ONE = {{ real(1) }};
