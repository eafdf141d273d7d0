//! Machine code in executable memory, and the call into it.
//!
//! This holds the CPU back end's only `unsafe`. `docs/performance.md` gives the gain over the interpreter, whose results the
//! machine code matches bit for bit.

use super::{
    code::Code,
    x86::{Extension, MachineCode},
};
use memmap2::{Mmap, MmapMut};

/// Executable memory with a function for each block.
pub struct Native {
    memory: Mmap,
    /// See `MachineCode::entries`.
    entries: Vec<usize>,
    /// The constants have a mapping of their own, which aligns them.
    constants: MmapMut,
    /// The numbers of a workspace that the functions may touch.
    workspace_length: usize,
}

impl Native {
    /// There is none if the processor lacks the extension, or if the system forbids new code.
    pub fn new(extension: Extension, code: &Code, vectors: usize) -> Option<Self> {
        if !extension.is_present() {
            return None;
        }
        let MachineCode { bytes, entries } = extension.encode(code, vectors).ok()?;
        let mut memory = mapping(bytes.len())?;
        memory[..bytes.len()].copy_from_slice(&bytes);

        let copies = extension.copies_of_constant();
        let mut constants = mapping(code.constants.len() * copies * size_of::<u64>())?;
        let numbers: &mut [u64] = bytemuck::cast_slice_mut(&mut constants);
        for (of_constant, &bits) in numbers.chunks_mut(copies).zip(&code.constants) {
            of_constant.fill(bits);
        }

        let workspace_length = code.slots as usize * vectors * extension.width();
        Some(Self { memory: memory.make_exec().ok()?, entries, constants, workspace_length })
    }

    #[allow(unsafe_code)]
    #[inline]
    pub fn run(&self, block: usize, workspace: &mut [f64]) {
        assert!(workspace.len() >= self.workspace_length);
        let entry = self.memory[self.entries[block]..].as_ptr();
        // SAFETY: `entry` starts a function that `encode` wrote for an extension that `new` found present. The function has no
        // branch, and ends in `ret`. It changes only vector, mask and base registers, which sysv64 leaves to the caller. It
        // touches only the workspace's first `code.slots` slots, as `Code` hands out no others, and reads only the constants
        // that `Code` numbered.
        unsafe {
            let function = std::mem::transmute::<*const u8, extern "sysv64" fn(*mut f64, *const u8)>(entry);
            function(workspace.as_mut_ptr(), self.constants.as_ptr());
        }
    }
}

/// New memory of this many bytes. A mapping cannot be empty, so it has room for at least one number.
fn mapping(bytes: usize) -> Option<MmapMut> {
    MmapMut::map_anon(bytes.max(size_of::<u64>())).ok()
}
