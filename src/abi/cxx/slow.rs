//! An operator's first call, and a `new` that has failed. The new-handler and the runtime's own
//! `new` throw, so they are reached through a detour.

use super::providers;
use super::{Form, OPERATORS, Operator, TARGETS};
use crate::measure::rerun;
use crate::report;
use crate::sys::detour::{Call, Then};
use crate::sys::entry::Caller;
use crate::sys::signal;
use core::sync::atomic::Ordering::Relaxed;
use heapward_wire::finding::Function;

detour!(pub entry => decide);

pub const ENTRY: *mut () = entry as *mut ();

extern "C" fn decide(call: &mut Call, caller: Caller) -> Then {
    let (operator, [first, second, _]) = (OPERATORS[call.index], call.arguments);
    if TARGETS[call.index].load(Relaxed) == ENTRY
        && providers::settle_targets()
        && let Some(hidden) = providers::hidden(operator.symbol, caller)
    {
        if hidden.stays_loaded {
            TARGETS[call.index].store(hidden.address as *mut (), Relaxed);
        }
        return Then::jump(hidden.address);
    }
    if matches!(operator.function, Function::Delete | Function::DeleteArray) {
        operator.release(first, second, caller);
        return Then::give(0);
    }
    if rerun::refuses_retry(caller) {
        return out_of_memory(operator, first, caller);
    }
    match operator.allocate(first, second, caller) {
        0 => out_of_memory(operator, first, caller),
        block => Then::give(block),
    }
}

fn out_of_memory(operator: Operator, size: usize, caller: Caller) -> Then {
    let runtime = providers::hidden(operator.symbol, caller).map(|hidden| hidden.address);
    match (operator.form, new_handler(caller), runtime) {
        // The runtime catches what the handler throws, and gets its block from our plain `new`.
        (Form::Nothrow, Some(_), Some(runtime)) => Then::jump(runtime),
        (Form::Nothrow, ..) => Then::give(0),
        (_, Some(handler), _) => Then::retry_after(handler),
        // It fails in `malloc` as we did, and throws `bad_alloc`.
        (_, None, Some(runtime)) => Then::jump(runtime),
        (_, None, None) => {
            report::notice(format_args!(
                "operator new cannot get {size} bytes, and no C++ runtime is there to throw bad_alloc"
            ));
            signal::abort()
        }
    }
}

fn new_handler(caller: Caller) -> Option<usize> {
    let getter = providers::hidden(c"_ZSt15get_new_handlerv", caller)?.address;
    // SAFETY: `std::get_new_handler` takes nothing, returns a pointer and does not throw.
    let getter = unsafe { core::mem::transmute::<usize, extern "C" fn() -> usize>(getter) };
    Some(getter()).filter(|&handler| handler != 0)
}
