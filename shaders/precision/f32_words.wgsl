// Words in f32, and totals of two of them. df64 and f32 both build on these.

alias Word = f32;
alias Total = vec2<f32>;

fn pack(a: Total) -> Cell { return bitcast<Cell>(a); }
fn unpack(cell: Cell) -> Total { return bitcast<Total>(cell); }
// A total that is a whole number, as a u32. The second word may be negative.
fn pack_count(a: Total) -> Cell { return Cell(u32(a.x) + bitcast<u32>(i32(a.y)), 0u); }

// Sizes are read from the bits, because comparisons with NaN are not dependable. After the sign, an f32 has
// an exponent with a bias of 127, and then 23 bits of fraction.
fn high_bits(x: Word) -> u32 { return bitcast<u32>(x) & 0x7fffffffu; }
fn exponent(x: Word) -> i32 { return i32(high_bits(x) >> 23u) - 127; }
fn power_of_two(k: i32) -> Word { return bitcast<f32>(u32(k + 127) << 23u); }

// The counterparts of `RoughLog` and `RoughExp` in src/tape/op.rs. The exponent and the first 20 bits of the fraction are read
// as one number with 20 bits after the point. 0x7f00000 is the exponent's bias in that form.
fn rough_log(x: Word) -> Word { return f32(i32(high_bits(x) >> 3u) - 0x7f00000) * 0x1p-20; }
fn rough_exp(y: Word) -> Word { return bitcast<f32>(u32(i32(round(y * 0x1p20)) + 0x7f00000) << 3u); }

// x itself, but rounded at this point: the compiler can neither fuse nor reassociate through the integer operation.
fn opaque(x: Word) -> Word { return bitcast<f32>(bitcast<u32>(x) | zero); }

// What `opaque` is for the functions whose names start with `two_`. On Vulkan, src/backend/gpu/spirv.rs forbids the compiler
// to rearrange those functions. If the start-up test shows that a device obeys, the calls of `guard` are left out.
fn guard(x: Word) -> Word { return opaque(x); }

// The sum a + b and its rounding error, by Knuth's TwoSum.
fn two_sum(a: f32, b: f32) -> vec2<f32> {
    let s = guard(a + b);
    let from_b = guard(s - a);
    return vec2(s, guard(a - guard(s - from_b)) + guard(b - from_b));
}
