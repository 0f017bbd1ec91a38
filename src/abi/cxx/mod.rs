//! C++'s `operator new` and `operator delete`, in all twenty forms.
//!
//! They are ours unless the program replaces one. Then each forwards to the definition that it
//! hides, so that the program's own are called just as they would be without us, and every block
//! reaches us through `malloc` and `free`.

mod providers;
mod slow;

use super::calls::{self, ClaimedSize};
use crate::sys::entry::Caller;
use crate::sys::switched::Attempt;
use crate::sys::{lock, symbols};
use crate::{check, heap};
use core::ffi::CStr;
use core::sync::atomic::{AtomicPtr, Ordering::Relaxed};
use heapward_wire::finding::Function::{self, Delete, DeleteArray, New, NewAligned, NewArray, NewArrayAligned};
pub use providers::start;

const DEFAULT_ALIGN: usize = 16;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Form {
    Plain,
    /// A `new` that returns null instead of throwing.
    Nothrow,
    /// A `delete` whose second argument is the block's size.
    Sized,
    /// A `delete` whose second argument is the block's alignment.
    Aligned,
    SizedAligned,
}

#[derive(Clone, Copy)]
struct Operator {
    symbol: &'static CStr,
    function: Function,
    form: Form,
}

impl Operator {
    const fn takes_align(self) -> bool {
        self.function.is_aligned_new()
    }

    /// 0 on failure.
    #[inline(always)]
    fn allocate(self, size: usize, align: usize, caller: Caller) -> usize {
        match self.function {
            New | NewArray => calls::allocate_after_miss(size, DEFAULT_ALIGN, self.function, caller),
            _ if align.is_power_of_two() => calls::allocate(size, align.max(DEFAULT_ALIGN), self.function, caller),
            _ => 0,
        }
    }

    #[inline(always)]
    fn release(self, addr: usize, second: usize, third: usize, caller: Caller) {
        let (size, align) = match self.form {
            Form::Plain | Form::Nothrow => (None, None),
            Form::Sized => (Some(second), None),
            Form::Aligned => (None, Some(second)),
            Form::SizedAligned => (Some(second), Some(third)),
        };
        if let Some(align) = align.filter(|_| check::is_on() && !lock::in_critical_section()) {
            check::judge_alignment(addr, self.function, size, align, caller);
        }
        calls::release_after_miss(addr, self.function, ClaimedSize::new(size), caller);
    }
}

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

/// Where each operator jumps; null for one that is ours. The first call of any decides for all.
static TARGETS: [AtomicPtr<()>; OPERATORS.len()] = [const { AtomicPtr::new(slow::ENTRY) }; OPERATORS.len()];

#[inline(always)]
fn is_ours(index: usize) -> bool {
    TARGETS[index].load(Relaxed).is_null()
}

macro_rules! operators {
    ($($index:literal $symbol:ident: $kind:ident $function:ident $form:ident;)+) => {
        const OPERATORS: [Operator; 20] = [$(Operator {
            symbol: symbols::c_name(concat!(stringify!($symbol), "\0")),
            function: $function,
            form: Form::$form,
        }),+];
        $(operators!(@$kind $index $symbol);)+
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

operators! {
    0 _Znwm: new New Plain;
    1 _Znam: new NewArray Plain;
    2 _ZnwmRKSt9nothrow_t: new New Nothrow;
    3 _ZnamRKSt9nothrow_t: new NewArray Nothrow;
    4 _ZnwmSt11align_val_t: new NewAligned Plain;
    5 _ZnamSt11align_val_t: new NewArrayAligned Plain;
    6 _ZnwmSt11align_val_tRKSt9nothrow_t: new NewAligned Nothrow;
    7 _ZnamSt11align_val_tRKSt9nothrow_t: new NewArrayAligned Nothrow;
    8 _ZdlPv: delete Delete Plain;
    9 _ZdaPv: delete DeleteArray Plain;
    10 _ZdlPvm: delete Delete Sized;
    11 _ZdaPvm: delete DeleteArray Sized;
    12 _ZdlPvRKSt9nothrow_t: delete Delete Plain;
    13 _ZdaPvRKSt9nothrow_t: delete DeleteArray Plain;
    14 _ZdlPvSt11align_val_t: delete Delete Aligned;
    15 _ZdaPvSt11align_val_t: delete DeleteArray Aligned;
    16 _ZdlPvmSt11align_val_t: delete Delete SizedAligned;
    17 _ZdaPvmSt11align_val_t: delete DeleteArray SizedAligned;
    18 _ZdlPvSt11align_val_tRKSt9nothrow_t: delete Delete Aligned;
    19 _ZdaPvSt11align_val_tRKSt9nothrow_t: delete DeleteArray Aligned;
}
