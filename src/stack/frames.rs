//! Questions about the frames of a live stack.

use super::rules::{self, Kind};
use super::walk::{WORD, Walk};
use super::{modules, threads};
use crate::sys::entry::Caller;
use libc::ucontext_t;

/// Bounds the cost of a libc call in deep recursion; buffers further up go unchecked.
const FRAMES_SEARCHED: usize = 64;
/// Between the stack pointer that a process starts with and the first call of `_start`.
const START_FRAME: usize = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StackPart {
    /// A live frame, whose return address is saved at `end`.
    Frame { end: usize },
    /// Stack below the caller's frame.
    Dead,
}

/// What holds `addr`, if it is on this thread's own stack. This walks only as far as it must, and
/// a coroutine can mislead it: ask [`reaches_thread_base`] before reporting on its word.
#[inline]
pub fn frame_holding(caller: Caller, addr: usize) -> Option<StackPart> {
    let own = threads::own();
    if !own.contains(&addr) || !own.contains(&caller.stack_pointer()) {
        return None;
    }
    if addr < caller.stack_pointer() {
        return Some(StackPart::Dead);
    }
    live_frame_holding(caller, addr)
}

fn live_frame_holding(caller: Caller, addr: usize) -> Option<StackPart> {
    let mut walk = Walk::from_caller(caller);
    for _ in 0..FRAMES_SEARCHED {
        // The kernel's frames hold no return address of the usual kind, and may lead anywhere.
        walk.step().filter(|&kind| kind != Kind::Signal)?;
        if addr < walk.sp {
            let end = walk.sp - WORD;
            return (addr < end).then_some(StackPart::Frame { end });
        }
    }
    None
}

/// Whether the frames above `caller` lead, on this thread's own stack and through no signal
/// handler, to where the thread began. If not, `caller` may be a coroutine that runs on an array.
pub fn reaches_thread_base(caller: Caller) -> bool {
    if threads::has_carved_stacks() {
        return false;
    }
    let own = threads::own();
    let mut walk = Walk::from_caller(caller);
    let mut callee = 0;
    while own.contains(&walk.sp) {
        let frame = walk.frame;
        match walk.step() {
            Some(Kind::Signal) => return false,
            Some(_) => callee = frame,
            None if rules::for_frame(frame).kind() != Kind::Outermost => return false,
            None if own.end == threads::main_stack_top() => {
                return own.end - walk.sp <= START_FRAME;
            }
            // `clone` and `start_thread`.
            None => return modules::is_in_libc(frame) && modules::is_in_libc(callee),
        }
    }
    false
}

/// The context of a signal that interrupted the instruction at `pc`, if `context` is its own or that
/// of a later signal which arrived while its handler ran.
pub fn context_at(context: &ucontext_t, pc: usize) -> Option<&ucontext_t> {
    if context.uc_mcontext.gregs[libc::REG_RIP as usize] as usize == pc {
        return Some(context);
    }
    let mut walk = Walk::from_context(context);
    for _ in 0..FRAMES_SEARCHED {
        let saved = walk.sp as *const ucontext_t;
        if walk.step()? == Kind::Signal && walk.frame == pc.wrapping_add(1) {
            // SAFETY: the kernel saved a context there, which lasts while its handler runs.
            return Some(unsafe { &*saved });
        }
    }
    None
}
