// The arithmetic of f64 and f32, in which a Real is a single word.

alias Real = Word;

fn lead(a: Real) -> Word { return a; }
fn widen(a: Word) -> Real { return a; }
fn renormalize(a: Real) -> Real { return a; }
fn add(a: Real, b: Real) -> Real { return a + b; }
fn mul(a: Real, b: Real) -> Real { return a * b; }
fn div(a: Real, b: Real) -> Real { return a / b; }
