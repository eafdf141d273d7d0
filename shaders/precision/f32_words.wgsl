// Words in f32, and totals of two of them. df64 and f32 both build on these.

alias Word = f32;
alias Total = vec2<f32>;

fn pack(a: Total) -> Cell { return bitcast<Cell>(a); }
fn unpack(cell: Cell) -> Total { return bitcast<Total>(cell); }
fn pack_count(a: Total) -> Cell { return Cell(u32(a.x) + bitcast<u32>(i32(a.y)), 0u); }

// Magnitudes are read from the bits, because comparisons with NaN are not dependable.
fn high_bits(x: Word) -> u32 { return bitcast<u32>(x) & 0x7fffffffu; }
fn exponent(x: Word) -> i32 { return i32(high_bits(x) >> 23u) - 127; }
fn power_of_two(k: i32) -> Word { return bitcast<f32>(u32(k + 127) << 23u); }

// `RoughLog` and `RoughExp` of src/tape/op.rs.
fn rough_log(x: Word) -> Word { return f32(i32(high_bits(x) >> 3u) - 0x7f00000) * 0x1p-20; }
fn rough_exp(y: Word) -> Word { return bitcast<f32>(u32(i32(round(y * 0x1p20)) + 0x7f00000) << 3u); }

// x itself, but rounded here: the compiler can neither fuse nor reassociate through it.
fn opaque(x: Word) -> Word { return bitcast<f32>(bitcast<u32>(x) | zero); }

// The same in a function whose name starts with `two_`. On Vulkan, src/backend/gpu/spirv.rs forbids the compiler to
// rearrange those, and for a device that is seen to obey, the calls are left out.
fn guard(x: Word) -> Word { return opaque(x); }

// a + b and its rounding error (Knuth).
fn two_sum(a: f32, b: f32) -> vec2<f32> {
    let s = guard(a + b);
    let from_b = guard(s - a);
    return vec2(s, guard(a - guard(s - from_b)) + guard(b - from_b));
}
