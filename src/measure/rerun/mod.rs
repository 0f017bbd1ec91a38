//! The library's part in `heapward uninit` and `heapward oom`: it lists the allocation sites, and
//! fills the blocks of some or fails a call of one. It works on top of the checker.

mod fail;
mod fill;
mod sites;
mod uses;

pub use fail::refuses_retry;
pub use uses::start_probes;

use super::{Call, Observer, Stage, unobserved};
use crate::sys::context::call::{self, Continuation, hooked};
use crate::sys::options;
use crate::{check, report, stack};
use core::ffi::{c_int, c_void};
use core::sync::atomic::{AtomicU32, Ordering::Relaxed};
use heapward_wire::options::{Mode, Options, Rerun};
use heapward_wire::rerun::Occasion;

pub static OBSERVER: Observer = Observer { allocate, reallocate, on, ..Observer::PASS_THROUGH };

pub fn is_wanted(options: &Options) -> bool {
    options.mode != Mode::Fast && (options.rerun != Rerun::Off || options.fail_site != 0)
}

fn allocate(size: usize, align: usize, call: Call) -> Option<usize> {
    provide(0, size, call, || unobserved::allocate(size, align, call))
}

fn reallocate(addr: usize, size: usize, call: Call) -> Option<usize> {
    let (kept, resize) = (check::usable_size(addr), || unobserved::reallocate(addr, size, call));
    // It adds no bytes, and glibc never fails it.
    if size <= kept {
        return resize();
    }
    provide(kept, size, call, resize)
}

/// `make` gives a block whose first `kept` bytes are the program's.
fn provide(kept: usize, size: usize, call: Call, make: impl FnOnce() -> Option<usize>) -> Option<usize> {
    let (options, stack) = (options::get(), stack::capture(call.caller));
    let (site, is_first) = sites::identify(stack, call.function, size, kept != 0);
    if options.fail_site != 0 {
        return (!fail::refuses(site, stack)).then(make)?;
    }
    if is_first {
        report::visit(Occasion::Reached(site), stack);
    }
    let start = make()?;
    if options.rerun == Rerun::Fill {
        // SAFETY: the block is new from `kept` on, and the program does not have it yet.
        unsafe { fill::apply(site, start, kept) };
    }
    Some(start)
}

/// Tells the command that the block at `addr` may hold bytes that are meant to be left unwritten.
pub fn note_declared(addr: usize) {
    /// The stacks that it was last told of.
    static TABLE: [AtomicU32; 1024] = [const { AtomicU32::new(0) }; 1024];
    let is_wanted = options::get().rerun == Rerun::Fill && options::get().annotations;
    if let Some(block) = is_wanted.then(|| check::find(addr)).flatten().filter(check::Block::is_live) {
        let stack = block.allocated().stack;
        if TABLE[stack.bits() as usize % TABLE.len()].swap(stack.bits(), Relaxed) != stack.bits() {
            report::visit(Occasion::Declared(sites::ids(stack)), stack);
        }
    }
}

fn on(stage: Stage) {
    unsafe extern "C" {
        fn on_exit(handler: unsafe extern "C" fn(), argument: *mut c_void) -> c_int;
    }
    match (stage, options::get().rerun) {
        (Stage::Prepare, rerun) => {
            sites::prepare();
            if rerun == Rerun::Fill {
                fill::read_plan();
            }
        }
        (Stage::Start, Rerun::Fill) => fill::complain_without_plan(),
        // SAFETY: the handler stays loaded, and ignores its arguments.
        (Stage::Start, Rerun::Trace) => _ = unsafe { on_exit(exit_handler, core::ptr::null_mut()) },
        _ => {}
    }
}

hooked!(fn exit_handler => note_exit);

/// The stack tells the command which calls never got the chance to free their blocks.
extern "C" fn note_exit(call: &mut call::Call) -> Continuation {
    report::visit(Occasion::Exited, stack::capture(call.caller()));
    Continuation::RETURN
}
