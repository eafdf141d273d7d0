// Totals in f32. They are compensated sums: the second word carries what the first could not hold.

fn total(a: Real) -> Total { return Total(a, 0.0); }
fn value(a: Total) -> Real { return a.x; }
fn accumulate(a: Total, b: Real) -> Total { return two_sum(a.x, opaque(b + a.y)); }
fn difference_of_totals(a: Total, b: Total) -> Real { return opaque(a.x - b.x) + opaque(a.y - b.y); }
