// The arithmetic that all precisions share. The files in precision/ define three types, and their operations:
//
// - A Word is the hardware's number. `lead` rounds a Real to a Word, and `widen` makes a Real of a Word.
// - A Real is what the methods compute with. It has `add`, `mul` and `div`, and in df64 it is a pair of words.
// - A Total is a long running sum. `total` starts one from a Real, `accumulate` adds to it, and `value` reads it.

// A number in a buffer. `pack` and `unpack` convert between a Total and a Cell.
alias Cell = vec2<u32>;

// This is 0. It comes from a buffer, so that no compiler knows its value. See `opaque`.
var<private> zero: u32;

fn sub(a: Real, b: Real) -> Real { return add(a, -b); }
// a b + c.
fn mad(a: Real, b: Real, c: Real) -> Real { return add(mul(a, b), c); }

// The whole number in a cell, as a total. An f32 cannot hold all 32 bits, so the upper and lower 16 are added.
fn unpack_count(cell: Cell) -> Total {
    return accumulate(total(widen(Word(cell.x & 0xffff0000u))), widen(Word(cell.x & 0xffffu)));
}
