//! An operator's first call, and a `new` that has failed. The new-handler and the runtime's own
//! `new` throw, so they are reached from a stub.

use super::operators::{Form, OPERATORS, Operator};
use super::providers;
use crate::measure::rerun;
use crate::report;
use crate::sys::context::call::{Call, Continuation, hooked};
use crate::sys::entry::Caller;
use crate::sys::signal;
use core::sync::atomic::{AtomicPtr, Ordering::Relaxed};
use heapward_wire::finding::Function;

hooked!(pub fn entry => decide);

const ENTRY: *mut () = entry as *mut ();

/// Where each operator jumps; null for one that is ours. The first call of any decides for all.
pub static TARGETS: [AtomicPtr<()>; OPERATORS.len()] = [const { AtomicPtr::new(ENTRY) }; OPERATORS.len()];

/// Makes every operator ours, unless the program replaces one. Returns whether it does.
fn settle_targets() -> bool {
    let is_replaced = providers::any_is_replaced();
    if !is_replaced {
        for target in &TARGETS {
            target.store(core::ptr::null_mut(), Relaxed);
        }
    }
    is_replaced
}

extern "C" fn decide(call: &mut Call) -> Continuation {
    let (operator, [first, second, third, ..], caller) = (OPERATORS[call.index], call.arguments, call.caller());
    if TARGETS[call.index].load(Relaxed) == ENTRY
        && settle_targets()
        && let Some(hidden) = providers::hidden(operator.symbol, caller)
    {
        if hidden.stays_loaded {
            TARGETS[call.index].store(hidden.address as *mut (), Relaxed);
        }
        // SAFETY: it is another definition of the same operator.
        return unsafe { Continuation::to(hidden.address) };
    }
    if matches!(operator.function, Function::Delete | Function::DeleteArray) {
        operator.release(first, second, third, caller);
        return Continuation::RETURN;
    }
    if rerun::refuses_retry(caller) {
        return out_of_memory(operator, first, caller);
    }
    match operator.allocate(first, second, caller) {
        0 => out_of_memory(operator, first, caller),
        block => Continuation::answer(block),
    }
}

fn out_of_memory(operator: Operator, size: usize, caller: Caller) -> Continuation {
    let runtime = providers::hidden(operator.symbol, caller).map(|hidden| {
        // SAFETY: it is another definition of the same operator.
        unsafe { Continuation::to(hidden.address) }
    });
    match (operator.form, new_handler(caller), runtime) {
        // The runtime catches what the handler throws, and gets its block from our throwing `new`.
        (Form::Nothrow, Some(_), Some(runtime)) => runtime,
        (Form::Nothrow, ..) => Continuation::answer(0),
        // SAFETY: a new-handler takes no arguments.
        (_, Some(handler), _) => unsafe { Continuation::retry_after(handler) },
        // It fails in `malloc` as we did, and throws `bad_alloc`.
        (_, None, Some(runtime)) => runtime,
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
