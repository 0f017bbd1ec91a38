//! The reachable blocks that the program itself has left unfreed.
//!
//! Valgrind calls `__libc_freeres` to be rid of libc's. That flushes streams which `_exit` would not,
//! and frees what other threads are using. Here nothing is freed: a block is the runtime's own if the
//! runtime allocated it, and holds it from its own data through such blocks alone.

use super::bits::{self, Flag, Verdict};
use super::list::{List, Outcome, Span};
use super::pointers::{self, Worklist};
use super::reader::{self, WORD};
use super::roots::{Roots, Threads};
use super::sweep::Tally;
use crate::check::{Block, Paused};
use crate::sys::{cpu, loader, symbols};
use core::ops::Range;
use heapward_wire::finding::Unchecked;

/// How the file names of the C and C++ runtime begin.
const RUNTIME: &str = "libc.so ld-linux libnss_ libresolv.so libstdc++.so libc++.so libc++abi.so libgcc_s.so";
/// A thread's descriptor is no longer than this.
const DESCRIPTOR_BYTES: usize = 2560;
/// libc's thread-local variables lie within this many bytes of `errno`.
const AROUND_ERRNO: usize = 144;
/// The word of a `FILE` that points to the next.
const STREAM_CHAIN: usize = 13;

/// The modules that have allocated a block, and whether each is part of the runtime.
struct Modules(List<(Span, bool)>);

impl Modules {
    fn runtime_holds(&mut self, address: usize) -> bool {
        if let Some(&(_, is_runtime)) = self.0.iter().find(|(span, _)| span.range().contains(&address)) {
            return is_runtime;
        }
        let Some(module) = loader::find(address) else { return false };
        let is_converter =
            module.name().strip_suffix(module.file_name()).is_some_and(|path| path.ends_with(b"/gconv/"));
        let is_runtime = is_converter
            || RUNTIME.split_ascii_whitespace().any(|name| module.file_name().starts_with(name.as_bytes()));
        // Without memory, the module is only looked up again.
        let _ = module.range().map(|range| self.0.push((range.into(), is_runtime)));
        is_runtime
    }

    fn runtime_allocated(&mut self, block: &Block) -> bool {
        block.allocated().stack.frames().first().is_some_and(|&caller| self.runtime_holds(caller))
    }
}

fn retire(block: &Block) -> bool {
    Verdict::Retired.replace(Verdict::Reached, block)
}

/// Retires the reached blocks that the program has had ignored, and the runtime's own.
pub fn retire_others(
    paused: &Paused,
    threads: Threads,
    roots: &Roots,
    worklist: &mut Worklist,
) -> Result<(), Unchecked> {
    add_blocks(paused, worklist, |block| Flag::Ignored.is_on(block))?;
    worklist.run(retire)?;

    let mut modules = Modules(List::new());
    add_blocks(paused, worklist, |block| {
        // The loader holds some of its blocks only through arithmetic, and inherited ones are never marked.
        modules.runtime_allocated(block) && (bits::is_inherited(block) || block.allocated().stack.is_from_loader())
    })?;
    // SAFETY: it has no precondition.
    let errno = unsafe { libc::__errno_location() } as usize;
    for address in [symbols::in_libc(c"_IO_list_all").unwrap_or(0), loader::base()] {
        modules.runtime_holds(address);
    }
    let mut add_roots = |part: Range<usize>| {
        let from_first = &roots.memory[roots.memory.partition_point(|root| root.end <= part.start)..];
        let mut within = from_first.iter().take_while(|root| root.start < part.end);
        within.try_for_each(|root| worklist.add_memory((root.start.max(part.start)..root.end.min(part.end)).into()))
    };
    modules.0.iter().filter(|(_, is_runtime)| *is_runtime).try_for_each(|(module, _)| add_roots(module.range()))?;
    for thread in threads.states().map(|state| state.thread_pointer) {
        let errno = thread.wrapping_add(errno.wrapping_sub(cpu::thread_pointer())) & !(WORD - 1);
        add_roots(errno - AROUND_ERRNO..errno + AROUND_ERRNO)?;
        add_roots(thread..thread + DESCRIPTOR_BYTES)?;
    }
    worklist.run(|block| Verdict::Reached.is_on(block) && modules.runtime_allocated(block) && retire(block))?;
    restore_open_streams(worklist);
    Ok(())
}

/// Retires the blocks that `is_chosen`, and has their contents searched.
fn add_blocks(
    paused: &Paused,
    worklist: &mut Worklist,
    mut is_chosen: impl FnMut(&Block) -> bool,
) -> Result<(), Unchecked> {
    Outcome::of(|outcome| {
        paused.for_each_block(|ref block| {
            if is_chosen(block) && (retire(block) || bits::is_inherited(block)) {
                outcome.unless_failed(|| worklist.add_block(block));
            }
        });
    })
}

/// libc keeps a list of the open streams, newest first, but they are the program's to close.
fn restore_open_streams(worklist: &mut Worklist) {
    let Some(list) = symbols::in_libc(c"_IO_list_all") else { return };
    // SAFETY: it is a pointer in libc's data.
    let mut next = Some(unsafe { *(list as *const usize) });
    while let Some(stream) = next.take() {
        pointers::at_target(stream, |block| {
            if Verdict::Reached.replace(Verdict::Retired, block) {
                worklist.read_block(block, |bytes| next = next.or(reader::words(bytes).nth(STREAM_CHAIN)));
            }
        });
    }
}

/// Counts what is left. A child of `fork` leaves the blocks that it inherited to its parent.
pub fn count(paused: &Paused, tally: &mut Tally) -> Result<(), Unchecked> {
    Outcome::of(|outcome| {
        paused.for_each_block(|ref block| {
            if Verdict::Reached.is_on(block) && !bits::is_inherited(block) && !Flag::Reported.is_on(block) {
                outcome.unless_failed(|| tally.count_reachable(block.info(), block.allocated()));
            }
        });
    })
}
