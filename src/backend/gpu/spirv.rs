//! WGSL as SPIR-V, for Vulkan. naga translates it, and two things are then mended that wgpu has no setting for.
//!
//! - naga gives every array a stride, which Vulkan forbids for a thread's own variables
//!   (VUID-StandaloneSpirv-None-10684). No buffer here holds an array of fixed size, so those strides go.
//! - The arithmetic in functions whose names start with `two_` gets `NoContraction`, which forbids a compiler to
//!   fuse or reassociate it.

use super::device::DeviceFailure;
use naga::{
    back::spv::{self, WriterFlags},
    proc::{BoundsCheckPolicies, BoundsCheckPolicy},
    valid::{Capabilities, ValidationFlags, Validator},
};
use rustc_hash::FxHashSet;
use spirv::{Decoration, Op};

const HEADER_WORDS: usize = 5;

/// A shader that needs f64 is refused unless the device has it. wgpu does not check that of SPIR-V.
pub fn compile(source: &str, has_f64: bool) -> Result<Vec<u32>, DeviceFailure> {
    let module = naga::front::wgsl::parse_str(source).map_err(|error| error.emit_to_string(source))?;
    let capabilities = if has_f64 { Capabilities::FLOAT64 | Capabilities::SHADER_INT64 } else { Capabilities::empty() };
    let info = Validator::new(ValidationFlags::all(), capabilities)
        .validate(&module)
        .map_err(|error| error.emit_to_string(source))?;
    let checked = BoundsCheckPolicy::Restrict;
    let options = spv::Options {
        // This keeps the functions' names.
        flags: WriterFlags::DEBUG,
        bounds_check_policies: BoundsCheckPolicies { index: checked, buffer: checked, ..Default::default() },
        // Every loop counts up to a bound.
        force_loop_bounding: false,
        ..Default::default()
    };
    spv::write_vec(&module, &info, &options, None).map(|words| mended(&words)).map_err(|error| error.to_string())
}

/// Each instruction's operation, and its words.
fn instructions(module: &[u32]) -> impl Iterator<Item = (Option<Op>, &[u32])> {
    let mut rest = &module[HEADER_WORDS..];
    std::iter::from_fn(move || {
        let first = *rest.first()?;
        Some((Op::from_u32(first & 0xffff), rest.split_off(..(first >> 16) as usize)?))
    })
}

fn mended(module: &[u32]) -> Vec<u32> {
    let (mut arrays, mut exact_functions) = (FxHashSet::default(), FxHashSet::default());
    let (mut is_exact, mut decorations) = (false, Vec::new());
    for (op, words) in instructions(module) {
        match op {
            Some(Op::Name) if words[2].to_le_bytes() == *b"two_" => drop(exact_functions.insert(words[1])),
            Some(Op::TypeArray) => drop(arrays.insert(words[1])),
            Some(Op::Function) => is_exact = exact_functions.contains(&words[2]),
            Some(Op::FAdd | Op::FSub | Op::FMul | Op::FNegate | Op::ExtInst) if is_exact => {
                decorations.extend([3 << 16 | Op::Decorate as u32, words[2], Decoration::NoContraction as u32]);
            }
            _ => {}
        }
    }
    let mut mended = module[..HEADER_WORDS].to_vec();
    for (op, words) in instructions(module) {
        if op == Some(Op::Decorate) {
            mended.append(&mut decorations);
            if words[2] == Decoration::ArrayStride as u32 && arrays.contains(&words[1]) {
                continue;
            }
        }
        mended.extend(words);
    }
    mended
}
