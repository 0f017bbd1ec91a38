//! Which parts of the threads' stacks are dead.

use super::{Roots, Threads, descriptors};
use crate::check::faults::alternate_stack;
use crate::leak::list::{List, Span};
use crate::leak::reader::{self, Buffer, Reader, WORD};
use crate::stack::threads::has_carved_stacks;
use crate::sys::context::call::Call;
use crate::sys::context::descriptor::{Descriptor, Life};
use crate::sys::context::stack::coroutine_base_mark;
use crate::sys::context::state::{RED_ZONE, State};
use crate::sys::{cpu, thread};
use core::ops::Range;
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use heapward_wire::finding::Unchecked;

/// Where `__libc_start_main` and `main` have their return addresses; 0 until they are called.
static START_SLOT: AtomicUsize = AtomicUsize::new(0);
static MAIN_SLOT: AtomicUsize = AtomicUsize::new(0);
static MAIN_RETURN_ADDRESS: AtomicUsize = AtomicUsize::new(0);
static MAIN_THREAD: AtomicUsize = AtomicUsize::new(0);

pub fn note_start_frame(call: &Call) {
    START_SLOT.store(call.slot(), Relaxed);
}

pub fn note_main_call(call: &Call) {
    MAIN_THREAD.store(cpu::thread_pointer(), Relaxed);
    MAIN_RETURN_ADDRESS.store(call.return_address, Relaxed);
    MAIN_SLOT.store(call.slot(), Relaxed);
}

pub fn is_main_thread() -> bool {
    MAIN_THREAD.load(Relaxed) == cpu::thread_pointer()
}

/// The top of `main`'s frame, once it has returned or left by `pthread_exit`. Either way libc has
/// made another call since, which overwrote `main`'s return address.
pub fn main_ended_at() -> Option<usize> {
    let slot = Some(MAIN_SLOT.load(Relaxed)).filter(|&slot| slot != 0)?;
    // SAFETY: the initial stack stays mapped.
    let found = unsafe { (slot as *const usize).read_volatile() };
    (found != MAIN_RETURN_ADDRESS.load(Relaxed)).then_some(slot)
}

pub struct Survey<'a> {
    pub threads: Threads<'a>,
    pub reader: &'a mut Reader,
    pub dead: &'a mut List<Span>,
    /// Every stack, if the caller wants to know.
    pub live: Option<List<Span>>,
    pub roots: &'a mut Roots,
}

impl Survey<'_> {
    /// The signal stack that we gave the main thread keeps the registers of every past signal.
    pub fn own_signal_stack(&mut self) -> Result<(), Unchecked> {
        let is_ours = |stack: &Range<usize>| {
            alternate_stack::is_ours(&libc::stack_t { ss_sp: stack.start as *mut _, ss_flags: 0, ss_size: stack.len() })
        };
        // If the thread runs on it, the live part is a root by itself.
        let stacks = self.threads.states().map(|state| state.signal_stack.clone());
        stacks.filter(is_ours).try_for_each(|stack| self.dead.push(stack.into()))
    }

    pub fn initial_stack(&mut self, stack: Span) -> Result<(), Unchecked> {
        self.live.as_mut().map_or(Ok(()), |live| live.push(stack))?;
        let (main_slot, main_thread) = (MAIN_SLOT.load(Relaxed), MAIN_THREAD.load(Relaxed));
        if main_slot != 0 {
            // libc's frames hold nothing of the program's, but cover those of its constructors.
            self.dead.push((main_slot..START_SLOT.load(Relaxed)).into())?;
        }
        let is_main = |state: &&State| main_slot == 0 || state.thread_pointer == main_thread;
        let on_it = |state: &&State| stack.range().contains(&state.live_from);
        match self.threads.states().filter(is_main).find(on_it) {
            Some(state) => self.trim(stack.range(), state),
            None => match main_ended_at() {
                Some(slot) if !self.threads.states().any(|state| is_main(&state)) => {
                    self.dead.push((stack.start..slot).into())
                }
                _ => self.trim_silent(stack.range()),
            },
        }
    }

    pub fn thread_stacks(&mut self, touched: &[Span]) -> Result<(), Unchecked> {
        if thread::is_alone() {
            return Ok(());
        }
        let mut states = List::new();
        self.threads.states().try_for_each(|state| states.push(state))?;
        states.sort_unstable_by_key(|state| state.thread_pointer);
        let mut buffer = Buffer::new();
        for &address in descriptors::find(touched, self.reader)?.iter() {
            let contents = descriptors::read(address, self.reader, &mut buffer);
            if let Some(thread) = contents.and_then(|contents| contents.descriptor()) {
                let index = states.binary_search_by_key(&address, |state| state.thread_pointer);
                self.thread_stack(&thread, index.ok().map(|index| states[index]))?;
            }
        }
        Ok(())
    }

    fn thread_stack(&mut self, thread: &Descriptor, state: Option<&State>) -> Result<(), Unchecked> {
        let (whole, frames) = (Span::from(thread.stack.clone()), thread.stack.start..thread.address);
        self.live.as_mut().map_or(Ok(()), |live| live.push(whole))?;
        match (state, thread.life) {
            (Some(state), _) => self.trim(frames, state),
            (None, Life::Running) => self.trim_silent(frames),
            (None, Life::Joinable) => self.dead.push(frames.into()),
            (None, Life::Over) => {
                self.roots.dead_tls.push(thread.tls_table)?;
                self.dead.push(whole)
            }
        }
    }

    /// What lies below the stack pointer is dead, unless the thread is away on another stack. That
    /// may be an array in one of this stack's own frames, or a lower part of it.
    fn trim(&mut self, stack: Range<usize>, state: &State) -> Result<(), Unchecked> {
        let sp = state.live_from;
        if !stack.contains(&sp) || state.signal_stack.contains(&sp) || has_carved_stacks() {
            return Ok(());
        }
        let (mark, mut has_coroutine) = (coroutine_base_mark(), false);
        self.reader.for_each_piece(sp.next_multiple_of(WORD)..stack.end, |bytes| {
            has_coroutine |= reader::words(bytes).any(|word| word == mark);
        });
        if has_coroutine {
            return Ok(());
        }
        self.dead.push((stack.start..sp).into())
    }

    fn trim_silent(&mut self, stack: Range<usize>) -> Result<(), Unchecked> {
        let calls = self.threads.others.silent().flatten();
        let Some(sp) = calls.map(|call| call.stack_pointer).find(|sp| stack.contains(sp)) else {
            return Ok(());
        };
        let below = Span::from(stack.start..sp - RED_ZONE);
        self.roots.doubtful.push(below)?;
        self.dead.push(below)
    }
}
