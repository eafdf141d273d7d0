// The start-up test: arithmetic on known operands, whose results src/backend/gpu/self_test.rs compares with the host's.
// A thread's cells are a zero, the operands a and b, and then the results in the order of `OPERATIONS` in that file.

@group(0) @binding(0) var<storage, read_write> cells: array<Cell>;

@compute @workgroup_size(WORKGROUP)
fn main(@builtin(global_invocation_id) id: vec3<u32>) {
    let first = id.x * CELLS;
    zero = cells[first].x;
    let a = value(unpack(cells[first + 1u]));
    let b = value(unpack(cells[first + 2u]));
    cells[first + 3u] = pack(total(add(a, b)));
    cells[first + 4u] = pack(total(mul(a, b)));
    cells[first + 5u] = pack(total(mad(a, TENTH, b)));
    cells[first + 6u] = pack(total(div(a, b)));
    cells[first + 7u] = pack(total(logarithm(a)));
    cells[first + 8u] = pack(total(exponential(b)));
    cells[first + 9u] = pack(total(root(a)));
    // Each term is too small to change a plain f32 sum.
    cells[first + 10u] = pack(accumulate(accumulate(total(ONE), b * 0x1p-28), b * 0x1p-28));
    // A compiler might fuse the product into the sum, or cancel the ones.
    cells[first + 11u] = pack(total(sub(add(mul(b, b), ONE), ONE)));
    // In df64, the second word of this product is just large enough to be a normal number.
    cells[first + 12u] = pack(total(mul(b * 0x1p-74, b)));
    // The second word of this product is subnormal, which shows whether the device flushes such numbers.
    cells[first + 13u] = pack(total(mul(b * 0x1p-98, b)));
    let functions = sin_cos_tanh(b * 64.0, b);
    cells[first + 14u] = pack(total(functions[0]));
    cells[first + 15u] = pack(total(functions[1]));
    cells[first + 16u] = pack(total(functions[2]));
}
