//! C++'s `operator new` and `operator delete`, in all twenty forms.
//!
//! They are ours unless the program replaces one. Then each forwards to the definition that it
//! hides, so that the program's own are called just as they would be without us, and every block
//! reaches us through `malloc` and `free`.
//!
//! - [`operators`]: the forms, and what each does
//! - [`providers`]: who else defines them
//! - [`slow`]: deciding whose they are, and running out of memory

mod operators;
mod providers;
mod slow;

use crate::heap;
use crate::sys::entry::Caller;
use crate::sys::switched::Attempt;
use core::sync::atomic::Ordering::Relaxed;
use operators::{OPERATORS, with_operators};
pub use providers::start;
use slow::TARGETS;

extern "C" fn new<const INDEX: usize>(size: usize, align: usize, caller: Caller) -> Attempt {
    let operator = const { OPERATORS[INDEX] };
    Attempt {
        result: operator.allocate(size, align, caller),
        // Otherwise it is nothing, or a reference to `std::nothrow`, which is never followed.
        second_argument: if operator.takes_align() { align } else { 1 },
    }
}

extern "C" fn delete<const INDEX: usize>(addr: usize, second: usize, third: usize, caller: Caller) {
    const { OPERATORS[INDEX] }.release(addr, second, third, caller);
}

#[inline(always)]
fn is_ours(index: usize) -> bool {
    TARGETS[index].load(Relaxed).is_null()
}

macro_rules! exports {
    ($($index:literal $symbol:ident: $kind:ident $function:ident $form:ident;)+) => {
        $(exports!(@$kind $index $symbol);)+
    };
    (@new $index:literal $symbol:ident) => {
        #[unsafe(no_mangle)]
        extern "C" fn $symbol(size: usize, second: usize, third: usize) -> usize {
            switched!(fn missed() -> usize: TARGETS[$index] or new::<$index>, else slow::entry);
            if const { !OPERATORS[$index].takes_align() }
                && is_ours($index)
                && let Some(start) = heap::try_allocate(heap::hot_cache(), size)
            {
                return start.get();
            }
            missed(size, second, third)
        }
    };
    (@delete $index:literal $symbol:ident) => {
        #[unsafe(no_mangle)]
        extern "C" fn $symbol(addr: usize, second: usize, third: usize) {
            switched!(fn missed(): TARGETS[$index] or delete::<$index>);
            if !(is_ours($index) && heap::try_release(heap::hot_cache(), addr)) {
                missed(addr, second, third);
            }
        }
    };
}

with_operators!(exports);
