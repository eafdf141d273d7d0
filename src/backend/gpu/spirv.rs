//! WGSL as SPIR-V, for Vulkan. naga translates it, and two things are then mended that wgpu has no setting for.
//!
//! - naga gives every array a stride, which Vulkan forbids for a thread's own variables
//!   (VUID-StandaloneSpirv-None-10684). No buffer here holds an array of fixed size, so those strides go.
//! - The arithmetic in functions whose names start with `two_` gets `NoContraction`, which forbids a compiler to
//!   fuse or reassociate it.

use super::device::DeviceResult;
use naga::{
    back::spv::{self, WriterFlags},
    proc::{BoundsCheckPolicies, BoundsCheckPolicy},
    valid::{Capabilities, ValidationFlags, Validator},
};
use rustc_hash::FxHashSet;
use spirv::{Decoration, Op};

/// The words of a module that come before its first instruction.
const HEADER_WORDS: usize = 5;

/// Translates a shader. One that needs f64 is refused unless the device `has_f64`, because wgpu makes no such check of SPIR-V.
pub fn compile(source: &str, has_f64: bool) -> DeviceResult<Vec<u32>> {
    let module = naga::front::wgsl::parse_str(source).map_err(|error| error.emit_to_string(source))?;
    let capabilities = if has_f64 { Capabilities::FLOAT64 | Capabilities::SHADER_INT64 } else { Capabilities::empty() };
    let info = Validator::new(ValidationFlags::all(), capabilities)
        .validate(&module)
        .map_err(|error| error.emit_to_string(source))?;
    let checked = BoundsCheckPolicy::Restrict;
    let options = spv::Options {
        // `mended` needs the functions' names, which this flag keeps.
        flags: WriterFlags::DEBUG,
        bounds_check_policies: BoundsCheckPolicies { index: checked, buffer: checked, ..Default::default() },
        // Every loop of these shaders counts up to a bound, so naga need not add a counter of its own.
        force_loop_bounding: false,
        ..Default::default()
    };
    let words = spv::write_vec(&module, &info, &options, None).map_err(|error| error.to_string())?;
    Ok(mended(&words))
}

/// One instruction of a module.
struct SpirvInstruction<'a> {
    op: Option<Op>,
    /// The first word holds the number of words in its upper 16 bits, and the operation in its lower 16. The operands follow.
    words: &'a [u32],
}

fn instructions(module: &[u32]) -> impl Iterator<Item = SpirvInstruction<'_>> {
    let mut rest = &module[HEADER_WORDS..];
    std::iter::from_fn(move || {
        let first = *rest.first()?;
        let words = rest.split_off(..(first >> 16) as usize)?;
        Some(SpirvInstruction { op: Op::from_u32(first & 0xffff), words })
    })
}

/// The ids of the types that are arrays of a fixed size.
fn fixed_arrays(module: &[u32]) -> FxHashSet<u32> {
    let mut arrays = FxHashSet::default();
    for SpirvInstruction { op, words } in instructions(module) {
        if let (Some(Op::TypeArray), &[_, id, ..]) = (op, words) {
            arrays.insert(id);
        }
    }
    arrays
}

/// The instructions that put `NoContraction` on all arithmetic in the functions whose names start with `two_`.
fn no_contractions(module: &[u32]) -> Vec<u32> {
    const DECORATE_IN_THREE_WORDS: u32 = 3 << 16 | Op::Decorate as u32;
    let mut exact_functions = FxHashSet::default();
    let mut is_in_exact_function = false;
    let mut decorations = Vec::new();
    for SpirvInstruction { op, words } in instructions(module) {
        match (op, words) {
            (Some(Op::Name), &[_, id, first_letters, ..]) if first_letters.to_le_bytes() == *b"two_" => {
                exact_functions.insert(id);
            }
            (Some(Op::Function), &[_, _result_type, id, ..]) => is_in_exact_function = exact_functions.contains(&id),
            (Some(Op::FAdd | Op::FSub | Op::FMul | Op::FNegate | Op::ExtInst), &[_, _result_type, id, ..])
                if is_in_exact_function =>
            {
                decorations.extend([DECORATE_IN_THREE_WORDS, id, Decoration::NoContraction as u32]);
            }
            _ => {}
        }
    }
    decorations
}

fn mended(module: &[u32]) -> Vec<u32> {
    let arrays = fixed_arrays(module);
    let mut new_decorations = no_contractions(module);
    let mut mended = module[..HEADER_WORDS].to_vec();
    for SpirvInstruction { op, words } in instructions(module) {
        if let (Some(Op::Decorate), &[_, target, decoration, ..]) = (op, words) {
            // A module's decorations must stand together, so the new ones all go before the first of naga's.
            mended.append(&mut new_decorations);
            if decoration == Decoration::ArrayStride as u32 && arrays.contains(&target) {
                continue;
            }
        }
        mended.extend(words);
    }
    mended
}
