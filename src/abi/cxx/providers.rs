//! Who else defines the operators: the C++ runtime, or the program.

use super::operators::OPERATORS;
use crate::stack::operators::is_runtime;
use crate::sys::entry::Caller;
use crate::sys::loader::{self, Object};
use core::ffi::CStr;
use core::sync::atomic::Ordering::Relaxed;
use core::sync::atomic::{AtomicBool, AtomicUsize};

/// How many objects were loaded with the program. They come first in every lookup, and stay.
static INITIAL_OBJECTS: AtomicUsize = AtomicUsize::new(usize::MAX);
static IS_REPLACED: AtomicBool = AtomicBool::new(false);

pub fn start() {
    let mut count = 0;
    loader::for_each(|_| count += 1);
    INITIAL_OBJECTS.store(count, Relaxed);
}

/// Visits the objects that may provide an operator, each with whether it comes after us and
/// whether it was loaded with the program. A library with a `malloc` is an allocator that we stand
/// in for, operators and all.
fn for_each_provider(mut visit: impl FnMut(&Object, bool, bool)) {
    let (mut position, mut is_after_us) = (0, false);
    loader::for_each(|object| {
        let symbols = object.symbols();
        if !(is_after_us && symbols.find(c"malloc").is_some() || symbols.is_ours()) {
            visit(object, is_after_us, position < INITIAL_OBJECTS.load(Relaxed));
        }
        is_after_us |= symbols.is_ours();
        position += 1;
    });
}

/// Whether the program replaces an operator. A runtime that is linked statically cannot be told
/// from a replacement, and counts as one.
pub fn any_is_replaced() -> bool {
    if !IS_REPLACED.load(Relaxed) {
        for_each_provider(|object, _, is_initial| {
            let defines = |symbol| object.symbols().find(symbol).is_some();
            if is_initial && !is_runtime(object) && OPERATORS.iter().any(|it| defines(it.symbol)) {
                IS_REPLACED.store(true, Relaxed);
            }
        });
    }
    IS_REPLACED.load(Relaxed)
}

#[derive(Clone, Copy)]
pub struct Hidden {
    pub address: usize,
    pub stays_loaded: bool,
}

/// The definition of `symbol` that `caller` would get without us. A process can hold several
/// runtimes, in plugins that do not see each other's symbols.
pub fn hidden(symbol: &CStr, caller: Caller) -> Option<Hidden> {
    let user = loader::find(caller.return_address());
    let mut best: Option<(u8, Hidden)> = None;
    for_each_provider(|object, is_after_us, is_initial| {
        let Some(address) = object.symbols().find(symbol).filter(|_| is_after_us) else {
            return;
        };
        let rank = match user {
            _ if is_initial => 0,
            Some(user) if user.bias == object.bias => 1,
            Some(user) if user.names(object.file_name()) => 2,
            _ => 3,
        };
        // libstdc++ has unique symbols, which keep the loader from unloading it.
        let stays_loaded = is_initial || object.file_name().starts_with(b"libstdc++.");
        if best.is_none_or(|(best, _)| rank < best) {
            best = Some((rank, Hidden { address, stays_loaded }));
        }
    });
    best.map(|(_, hidden)| hidden)
}
