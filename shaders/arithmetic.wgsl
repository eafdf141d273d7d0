// Arithmetic in any precision. A Word is the hardware's number, a Real is what the methods compute
// with, a Total is a long running sum, and a Cell is any of them in memory. The files in precision/
// define the first three.

alias Cell = vec2<u32>;

// Zero, from a uniform, so that no compiler knows it.
var<private> zero: u32;

fn sub(a: Real, b: Real) -> Real { return add(a, -b); }
fn mad(a: Real, b: Real, c: Real) -> Real { return add(mul(a, b), c); }

// A cell that holds a whole number, as a total. Each half is exact in a word.
fn unpack_count(cell: Cell) -> Total {
    return accumulate(total(widen(Word(cell.x & 0xffff0000u))), widen(Word(cell.x & 0xffffu)));
}
