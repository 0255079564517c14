//! Turns a tape into x86-64 machine code, in AVX2 and FMA instructions.

mod assembler;
mod registers;

use memmap2::{Mmap, MmapMut};

use super::call::Call;
use super::frame::Banks;
use super::tape::Tape;

/// Places must be within a 32-bit displacement.
const MOST_SCRATCH: usize = 1 << 25;

pub(super) struct Code {
    memory: Mmap,
    /// The code holds their addresses.
    _calls: Box<[Call]>,
}

impl Code {
    /// Also gives the length of the scratch bank. `None` if the code cannot be run here.
    pub fn new(tape: &Tape) -> Option<(Self, usize)> {
        let calls: Box<[Call]> = tape.calls.clone().into();
        let (bytes, scratch_len) = registers::emit(tape, &calls);
        if scratch_len.max(tape.pool.len()) > MOST_SCRATCH {
            return None;
        }
        let mut memory = MmapMut::map_anon(bytes.len()).ok()?;
        memory.copy_from_slice(&bytes);
        Some((Self { memory: memory.make_exec().ok()?, _calls: calls }, scratch_len))
    }

    /// # Safety
    /// The CPU must have AVX2 and FMA. Every place of the tape must lie in `banks`, and be free to write if the
    /// tape writes it.
    #[inline]
    pub unsafe fn run(&self, banks: &Banks) {
        // SAFETY: the memory holds one whole function of this signature, which touches only the tape's places.
        unsafe { std::mem::transmute::<*const u8, extern "sysv64" fn(&Banks)>(self.memory.as_ptr())(banks) }
    }
}
