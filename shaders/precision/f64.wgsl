// Words and totals in f64.

enable wgpu_f64;

alias Word = f64;

// naga casts an f64 only to u64, so f64 needs the device's 64-bit integers too.
fn pack(a: Total) -> Cell { return Cell(u32(bitcast<u64>(a)), u32(bitcast<u64>(a) >> 32u)); }
fn unpack(cell: Cell) -> Total { return bitcast<f64>(u64(cell.x) | (u64(cell.y) << 32u)); }
fn pack_count(a: Total) -> Cell { return Cell(u32(a), 0u); }

// Sizes are read from the bits, because comparisons with NaN are not dependable. After the sign, the upper half of an f64 has
// an exponent with a bias of 1023, and then 20 bits of fraction.
fn high_bits(x: Word) -> u32 { return pack(x).y & 0x7fffffffu; }
fn exponent(x: Word) -> i32 { return i32(high_bits(x) >> 20u) - 1023; }
fn power_of_two(k: i32) -> Word { return unpack(Cell(0u, u32(k + 1023) << 20u)); }

// The counterparts of `RoughLog` and `RoughExp` in src/tape/op.rs. The exponent and the first 20 bits of the fraction are read
// as one number with 20 bits after the point. 0x3ff00000 is the exponent's bias in that form.
fn rough_log(x: Word) -> Word { return f64(i32(high_bits(x)) - 0x3ff00000) * 0x1p-20; }
fn rough_exp(y: Word) -> Word { return unpack(Cell(0u, u32((y + 1023.0) * 0x1p20 + 0.5))); }

// x itself, but rounded at this point: the compiler can neither fuse nor reassociate through the integer operation.
fn opaque(x: Word) -> Word { return bitcast<f64>(bitcast<u64>(x) | u64(zero)); }

// f64 is precise enough for a long sum, so a Total is a Real.
alias Total = Real;

fn total(a: Real) -> Total { return a; }
fn value(a: Total) -> Real { return a; }
fn accumulate(a: Total, b: Real) -> Total { return a + b; }
