//! Where each thread's own stack is. Everything from a stack pointer inside it up to its top can
//! be read; on any other stack (a coroutine's, a signal handler's) the kernel is asked first.

use crate::sys::context::descriptor::{self, Bounds};
use crate::sys::entry::Caller;
use crate::sys::{cpu, process, signal, thread};
use core::ops::Range;
use core::sync::atomic::Ordering::Relaxed;
use core::sync::atomic::{AtomicBool, AtomicU32, AtomicUsize};

thread_word!(
    /// 0 until this thread's stack has been looked for.
    StackTop
);
thread_word!(StackSize);

/// The kernel keeps 128 MiB clear for the main stack, less the environment, whatever the limit is.
const MAIN_STACK_CLEARANCE: usize = 120 << 20;

static HAS_CARVED_STACKS: AtomicBool = AtomicBool::new(false);

/// The stacks of the threads that have called us, for reports. A clash only loses a number.
struct Known {
    low: AtomicUsize,
    top: AtomicUsize,
    thread: AtomicU32,
}

const KNOWN_BITS: u32 = 10;

static KNOWN: [Known; 1 << KNOWN_BITS] =
    [const { Known { low: AtomicUsize::new(0), top: AtomicUsize::new(0), thread: AtomicU32::new(0) } };
        1 << KNOWN_BITS];

/// The bytes from `sp` to the top, if `sp` is on this thread's own stack and that is known already.
#[inline(always)]
pub fn room_above(sp: usize) -> Option<usize> {
    let room = StackTop::get().wrapping_sub(sp);
    (room < StackSize::get()).then_some(room)
}

/// This thread's own stack, used or not.
#[inline]
pub fn own() -> Range<usize> {
    if StackTop::get() == 0 {
        find_own();
    }
    StackTop::get() - StackSize::get()..StackTop::get()
}

#[cold]
fn find_own() {
    // SAFETY: this thread's own descriptor.
    let stack = unsafe { created_stack(cpu::thread_pointer()) }.unwrap_or_else(main_stack);
    StackTop::set(stack.end);
    StackSize::set(stack.len());
    let known = &KNOWN[(super::mix(0, stack.end) >> (64 - KNOWN_BITS)) as usize];
    known.low.store(stack.start, Relaxed);
    known.top.store(stack.end, Relaxed);
    known.thread.store(thread::number(), Relaxed);
}

/// The number of the thread whose stack holds `addr`, if that thread has ever called us.
pub fn owner_of(addr: usize) -> Option<u32> {
    if own().contains(&addr) {
        return Some(thread::number());
    }
    if main_stack().contains(&addr) {
        return Some(1);
    }
    KNOWN.iter().find_map(|known| {
        let stack = known.low.load(Relaxed)..known.top.load(Relaxed);
        let is_still_a_stack = || created_stack_at(stack.end).is_some_and(|now| now == stack);
        (stack.contains(&addr) && is_still_a_stack()).then(|| known.thread.load(Relaxed))
    })
}

pub(super) fn main_stack_top() -> usize {
    process::environment::initial_stack()
}

fn main_stack() -> Range<usize> {
    let limit = process::soft_limit(libc::RLIMIT_STACK);
    main_stack_top() - limit.min(MAIN_STACK_CLEARANCE)..main_stack_top()
}

fn created_stack_at(descriptor: usize) -> Option<Range<usize>> {
    let ends = [descriptor, descriptor + descriptor::SEARCHED_BYTES - 8];
    ends.into_iter()
        .all(signal::is_readable)
        // SAFETY: just found readable.
        .then(|| unsafe { created_stack(descriptor) })?
}

/// # Safety
/// As for [`Bounds::of`].
unsafe fn created_stack(descriptor: usize) -> Option<Range<usize>> {
    // SAFETY: the caller's promise.
    unsafe { Bounds::of(descriptor) }.map(|bounds| bounds.whole.start + bounds.guard..descriptor)
}

/// Whether the program has jumped down a thread's own stack. Coroutines that carve their stacks out
/// of it with `alloca` do, and they keep live frames below the stack pointer.
pub fn has_carved_stacks() -> bool {
    HAS_CARVED_STACKS.load(Relaxed)
}

/// Takes note of a `longjmp` to the stack pointer `target`.
pub fn note_jump(caller: Caller, target: usize) {
    // A signal stack or another kind of coroutine may be an array further up; those reach no base.
    if (own().start..caller.stack_pointer()).contains(&target) && super::reaches_thread_base(caller) {
        HAS_CARVED_STACKS.store(true, Relaxed);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_thread_has_the_stack_that_glibc_reports() {
        let check = || {
            let (mut low, mut size) = (core::ptr::null_mut(), 0);
            let mut attributes = core::mem::MaybeUninit::uninit();
            // SAFETY: the first call fills in what the second reads.
            unsafe {
                libc::pthread_getattr_np(libc::pthread_self(), attributes.as_mut_ptr());
                libc::pthread_attr_getstack(attributes.as_ptr(), &mut low, &mut size);
            }
            assert_eq!(own(), low as usize..cpu::thread_pointer());
            let (local, number) = (&raw const size as usize, thread::number());
            let seen_by_another = std::thread::spawn(move || owner_of(local)).join().unwrap();
            assert_eq!(seen_by_another, Some(number));
        };
        for size in [64 << 10, 100_000, 8 << 20] {
            let thread = std::thread::Builder::new().stack_size(size).spawn(check);
            thread.unwrap().join().unwrap();
        }
        assert_eq!(owner_of(&raw const KNOWN as usize), None);
    }
}
