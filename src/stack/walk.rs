//! Steps from frame to frame. Nothing on the stack is trusted: every read is known to be safe
//! first, and every step but that over a signal frame moves up.

use super::rules::{self, Kind, Rule};
use super::{mix, threads};
use crate::sys::entry::Caller;
use crate::sys::memory::PAGE;
use crate::sys::{loader, options, signal};
use core::mem::{MaybeUninit, offset_of};
use libc::{REG_CR2, REG_RBP, REG_RIP, REG_RSP, ucontext_t};

pub const MAX_DEPTH: usize = 64;
pub const WORD: usize = size_of::<usize>();

/// Reads words at addresses that may be anything.
#[derive(Clone, Copy)]
pub struct Reader {
    /// Whole words can be read at the `len` addresses from `start` on.
    start: usize,
    len: usize,
}

impl Reader {
    const EMPTY: Self = Self { start: 0, len: 0 };

    #[inline(always)]
    pub fn for_caller(caller: Caller) -> Self {
        let (start, own) = (caller.stack_pointer() - WORD, threads::own());
        let end = if own.contains(&start) { own.end } else { (start | (PAGE - 1)) + 1 };
        let len = (end - start).saturating_sub(WORD - 1);
        Self { start, len }
    }

    #[inline(always)]
    pub fn word(&mut self, addr: usize) -> Option<usize> {
        if addr.wrapping_sub(self.start) >= self.len {
            *self = Self::around(addr)?;
        }
        // SAFETY: the word is in the readable stretch, or the kernel has just read it.
        Some(unsafe { (addr as *const usize).read_unaligned() })
    }

    #[cold]
    fn around(addr: usize) -> Option<Self> {
        signal::is_readable(addr).then_some(Self { start: addr & !(PAGE - 1), len: PAGE - (WORD - 1) })
    }
}

/// A position on a stack: a function, and its registers at the call that it is making.
pub struct Walk {
    /// The return address into the function; for an interrupted one, its instruction plus one.
    pub frame: usize,
    pub sp: usize,
    bp: usize,
    reader: Reader,
    /// A frame that comes before `frame`, but has no stack of its own.
    wild_target: Option<usize>,
}

impl Walk {
    #[inline(always)]
    pub fn from_caller(caller: Caller) -> Self {
        Self {
            frame: caller.return_address(),
            sp: caller.stack_pointer(),
            bp: caller.frame_pointer(),
            reader: Reader::for_caller(caller),
            wild_target: None,
        }
    }

    pub fn from_context(context: &ucontext_t) -> Self {
        let register = |index: i32| context.uc_mcontext.gregs[index as usize] as usize;
        let pc = register(REG_RIP);
        let mut walk = Self {
            frame: pc.wrapping_add(1),
            sp: register(REG_RSP),
            bp: register(REG_RBP),
            // Even the stack pointer may be unreadable, after an overflow.
            reader: Reader::EMPTY,
            wild_target: None,
        };
        // After a call through a bad pointer, the return address is on top of the stack.
        if pc == register(REG_CR2)
            && let Some(frame) = walk.reader.word(walk.sp)
            && loader::find(frame).is_some()
        {
            walk.wild_target = Some(walk.frame);
            walk.frame = frame;
            walk.sp += WORD;
        }
        walk
    }

    /// Moves to the caller, if it can be found, and tells how.
    #[inline(always)]
    pub fn step(&mut self) -> Option<Kind> {
        let rule = rules::for_frame(self.frame);
        let (kind, distance) = (rule.kind(), rule.distance());
        let end = if kind == Kind::AboveSp {
            self.sp.wrapping_add(distance)
        } else if kind == Kind::AboveBp {
            Some(self.bp.wrapping_add(distance)).filter(|&end| end > self.sp)?
        } else {
            [self.frame, self.sp, self.bp] = step_rarely(rule, self.reader, self.sp, self.bp)?;
            return Some(kind);
        };
        if rule.saved_bp() != 0 {
            self.bp = self.reader.word(end.wrapping_sub(rule.saved_bp()))?;
        }
        self.frame = self.reader.word(end.wrapping_sub(WORD))?;
        self.sp = end;
        Some(kind)
    }
}

/// Gives the caller's frame, stack pointer and frame pointer.
#[inline(never)]
fn step_rarely(rule: Rule, mut reader: Reader, sp: usize, bp: usize) -> Option<[usize; 3]> {
    match rule.kind() {
        Kind::StoredBelowBp => {
            let end = reader.word(bp.wrapping_sub(rule.distance()))?;
            (end > sp).then_some(())?;
            Some([reader.word(end.wrapping_sub(WORD))?, end, reader.word(bp)?])
        }
        Kind::Signal => {
            let registers = sp.wrapping_add(offset_of!(ucontext_t, uc_mcontext));
            let mut saved = |index: i32| reader.word(registers.wrapping_add(index as usize * WORD));
            let frame = saved(REG_RIP)?.wrapping_add(1);
            Some([frame, saved(REG_RSP)?, saved(REG_RBP)?])
        }
        _ => None,
    }
}

/// The frames of one walk, ours among them.
pub struct Backtrace {
    frames: [MaybeUninit<usize>; MAX_DEPTH],
    /// The stack pointer of each frame.
    pointers: [MaybeUninit<usize>; MAX_DEPTH],
    len: usize,
    hash: u64,
    /// It ends at the depth limit, whatever the stack holds further up.
    is_cut: bool,
}

impl Backtrace {
    #[inline(always)]
    pub fn new() -> Self {
        Self {
            frames: [const { MaybeUninit::uninit() }; MAX_DEPTH],
            pointers: [const { MaybeUninit::uninit() }; MAX_DEPTH],
            len: 0,
            hash: 0,
            is_cut: false,
        }
    }

    #[inline(always)]
    pub fn follow(&mut self, mut walk: Walk) {
        let depth = depth();
        if let Some(frame) = walk.wild_target.filter(|_| depth > 1) {
            self.push(frame, walk.sp);
        }
        let (mut len, mut hash) = (self.len, self.hash);
        while len < depth {
            self.frames[len].write(walk.frame);
            self.pointers[len].write(walk.sp);
            (len, hash) = (len + 1, mix(hash, walk.frame));
            // The last step is taken too: it puts the last frame's module in the history.
            if walk.step().is_none() {
                break;
            }
        }
        (self.len, self.hash, self.is_cut) = (len, hash, len == depth);
    }

    fn push(&mut self, frame: usize, sp: usize) {
        self.pointers[self.len].write(sp);
        self.frames[self.len].write(frame);
        self.len += 1;
        self.hash = mix(self.hash, frame);
    }

    #[inline(always)]
    pub fn frames(&self) -> &[usize] {
        // SAFETY: the first `len` have been written.
        unsafe { core::slice::from_raw_parts(self.frames.as_ptr().cast(), self.len) }
    }

    /// How far above the innermost return address that of frame `index` was found.
    #[inline(always)]
    pub fn height(&self, index: usize) -> usize {
        // SAFETY: the first `len` have been written.
        let pointer = |index: usize| unsafe { self.pointers[..self.len][index].assume_init() };
        pointer(index).wrapping_sub(pointer(0))
    }

    pub fn hash(&self) -> u64 {
        self.hash
    }

    pub fn is_cut(&self) -> bool {
        self.is_cut
    }

    /// Keeps the first `len` frames.
    pub fn cut(&mut self, len: usize) {
        self.len = self.len.min(len);
        self.hash = self.frames().iter().copied().fold(0, mix);
        self.is_cut = true;
    }

    pub fn filtered(&self, keep: impl Fn(usize) -> bool) -> Self {
        let mut kept = Self::new();
        for (index, &frame) in self.frames().iter().enumerate() {
            if keep(frame) {
                kept.push(frame, self.height(index));
            }
        }
        kept
    }
}

/// How many frames a stack has at most.
#[inline(always)]
pub fn depth() -> usize {
    options::get().stack_depth.clamp(1, MAX_DEPTH)
}
