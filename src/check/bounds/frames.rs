//! Stack buffers: how far each is from its frame's return address, without an unwind on every call.
//!
//! A cache remembers, for a call site and a distance from the stack pointer, where the return
//! address was and what it was. An entry is believed only while that word is unchanged. It can
//! only let a call pass: a report always rests on a fresh unwind to the base of the stack.

use super::limit::{Limit, UNLIMITED};
use crate::stack::{self, StackPart, threads};
use crate::sys::entry::Caller;
use crate::sys::{loader, options, signal};
use core::sync::atomic::{AtomicU64, Ordering::Relaxed};
use heapward_wire::finding::Access;

const WORD: usize = size_of::<usize>();

thread_word!(
    /// The lowest address of the stack that is checked; zero until `watch`.
    WatchedStart
);
thread_word!(WatchedSize);

/// A site's writes within one stretch of this many bytes share an entry.
const STRETCH: usize = 256;
const INDEX_BITS: u32 = 11;

/// From the low bits up: 8 for the lowest offset in the stretch that is known to be in the frame,
/// 32 for the return address's distance from the stack pointer, 24 for the seal.
static CACHE: [AtomicU64; 1 << INDEX_BITS] = [const { AtomicU64::new(0) }; 1 << INDEX_BITS];
const DISTANCE_SHIFT: u32 = 8;
const SEAL_SHIFT: u32 = 40;

#[derive(Clone, Copy)]
struct Key(u64);

impl Key {
    #[inline(always)]
    fn new(offset: usize, caller: Caller) -> Self {
        let place = (caller.return_address() << 12) + offset / STRETCH;
        Self((place as u64).wrapping_mul(stack::GOLDEN))
    }

    #[inline(always)]
    fn entry(self) -> &'static AtomicU64 {
        &CACHE[(self.0 >> (64 - INDEX_BITS)) as usize]
    }

    /// Ties an entry to its key and to the word now at `end`, which must be in this thread's stack.
    #[inline(always)]
    fn seal(self, end: usize) -> u64 {
        // SAFETY: the stack is mapped from a buffer in it to its top.
        let word = unsafe { (end as *const u64).read_unaligned() };
        ((self.0 >> 29) ^ word) & (u64::MAX >> SEAL_SHIFT)
    }
}

/// Finds this thread's stack, the first time.
#[inline]
pub fn watch() {
    if WatchedStart::get() == 0 {
        let watched = options::get().stack_checks.then(threads::own).unwrap_or(1..1);
        WatchedStart::set(watched.start);
        WatchedSize::set(watched.len());
    }
}

#[inline(always)]
pub fn is_watched(addr: usize) -> bool {
    addr.wrapping_sub(WatchedStart::get()) < WatchedSize::get()
}

/// The bytes that are known to be safe at an address that is watched; 0 if it needs a closer look.
#[inline(always)]
pub fn known_room(access: Access, addr: usize, caller: Caller) -> usize {
    let sp = caller.stack_pointer();
    if access != Access::Write {
        // Reading across live frames is legitimate: collectors and coroutines do it.
        return if addr >= sp { UNLIMITED } else { 0 };
    }
    let offset = addr.wrapping_sub(sp);
    let key = Key::new(offset, caller);
    let entry = key.entry().load(Relaxed);
    let distance = (entry >> DISTANCE_SHIFT) as u32 as usize;
    if offset >= distance || (offset as u8) < entry as u8 || !is_watched(sp + distance) {
        return 0;
    }
    if key.seal(sp + distance) == entry >> SEAL_SHIFT { distance - offset } else { 0 }
}

fn remember(addr: usize, end: usize, caller: Caller) {
    let sp = caller.stack_pointer();
    let key = Key::new(addr - sp, caller);
    if let Ok(distance) = u32::try_from(end - sp) {
        let place = u64::from(distance) << DISTANCE_SHIFT | u64::from((addr - sp) as u8);
        key.entry().store(key.seal(end) << SEAL_SHIFT | place, Relaxed);
    }
}

/// Whether `addr` and the caller are both on this thread's own stack, and stacks are checked.
pub fn is_checked(addr: usize, caller: Caller) -> bool {
    watch();
    is_watched(addr) && is_watched(caller.stack_pointer())
}

/// A read that goes on into the live frames is of no dead local: it takes a copy of the stack.
pub fn read_limit(addr: usize, len: usize, caller: Caller) -> Limit {
    let is_dead = is_checked(addr, caller)
        && addr.saturating_add(len.max(1)) <= caller.stack_pointer()
        && stack::reaches_thread_base(caller);
    if is_dead { Limit::Dead } else { Limit::None }
}

/// The limit that writing `len` bytes at `addr` would break, if any.
pub fn write_limit(addr: usize, len: usize, caller: Caller) -> Limit {
    if !is_checked(addr, caller) {
        return Limit::None;
    }
    match stack::frame_holding(caller, addr) {
        Some(StackPart::Dead) => read_limit(addr, 1, caller),
        Some(StackPart::Frame { end }) => {
            remember(addr, end, caller);
            if len > end - addr && stack::reaches_thread_base(caller) {
                return Limit::Frame(end - addr);
            }
            Limit::None
        }
        None => {
            // So that the search that failed is not repeated.
            remember(addr, threads::own().end - WORD, caller);
            Limit::None
        }
    }
}

/// Whether these bytes are a saved stack. Coroutines and continuations copy one back over live
/// frames on purpose. It is told by a return address in it.
pub fn is_saved_stack(start: usize, len: usize) -> bool {
    const WORDS_SEARCHED: usize = 1 << 14;
    // Any local array may hold return addresses left by earlier calls.
    !is_watched(start)
        && (start.next_multiple_of(WORD)..start.saturating_add(len).saturating_sub(WORD - 1))
            .step_by(WORD)
            .take(WORDS_SEARCHED)
            .take_while(|&at| signal::is_readable(at))
            // SAFETY: just found readable.
            .any(|at| follows_call(unsafe { *(at as *const usize) }))
}

fn follows_call(addr: usize) -> bool {
    const CALL_OPCODE: u8 = 0xe8;
    const CALL_BYTES: usize = 5;
    let call = addr.wrapping_sub(CALL_BYTES);
    // SAFETY: found readable first.
    loader::find(call).is_some() && signal::is_readable(call) && unsafe { *(call as *const u8) } == CALL_OPCODE
}
