//! Decides whose fault it is.

use super::explain::{self, Fault};
use super::{disposition, mask};
use crate::check::hang;
use crate::sys::context::call::{Call, Continuation, hooked};
use crate::sys::process::side_stack::on_new_stack;
use crate::sys::signal::{self, Action, SignalSet};
use crate::sys::{options, process, thread};
use crate::{heap, probe, report, stack};
use heapward_wire::options::OnError;
use libc::{SIG_DFL, SIG_IGN, siginfo_t, ucontext_t};

thread_word!(
    /// The instruction whose fault last went to the program's handler; with `REPORTED` if we had
    /// reported it.
    PassedOn
);
thread_word!(
    /// The address of the last fault in the heap that we could not explain, and had tried again.
    Retried
);

const REPORTED: usize = 1 << 63;

// The program's handler may throw or `longjmp`, and may look at its caller.
hooked!(pub fn entry => decide);

extern "C" fn decide(call: &mut Call) -> Continuation {
    let [signal, info, context, ..] = call.arguments;
    // SAFETY: the kernel passes both to a handler with `SA_SIGINFO`.
    let (info, context) = unsafe { (&*(info as *const siginfo_t), &mut *(context as *mut _)) };
    let (signal, action) = (signal as i32, disposition::current(signal as i32));
    if hang::takes_signal(info, context) || info.si_code > 0 && probe::context::skip_faulting_probe(context) {
        return Continuation::RETURN;
    }
    probe::handlers::show_original(call);
    if info.si_code <= 0 {
        return on_sent(signal, info, context, &action);
    }
    let fault = Fault::new(info, context);
    let is_in_heap = fault.address.is_some_and(heap::owns);
    if fault.address.is_some_and(explain::continues_a_finding) {
        return Continuation::RETURN;
    }
    if let Some(block) = explain::guarded_block(&fault) {
        let can_go_on = on_new_stack(|| explain::guard_hit(&fault, block));
        if options::get().on_error == OnError::Abort {
            return abort_on_return(context);
        }
        if can_go_on {
            return Continuation::RETURN;
        }
    }
    // Another thread may have opened a guard page, or reused its block, since the fault.
    if is_in_heap && fault.address != Some(Retried::get()) {
        Retried::set(fault.address.unwrap_or(0));
        return Continuation::RETURN;
    }
    Retried::set(0);

    let mut is_reported = PassedOn::get() == fault.pc() | REPORTED;
    if disposition::is_function(action.handler) {
        // Our patterns are never valid addresses, whatever the handler makes of them.
        if fault.address.is_none() && !is_reported {
            is_reported = on_new_stack(|| explain::pattern_use(&fault));
        }
        PassedOn::set(fault.pc() | if is_reported { REPORTED } else { 0 });
        return pass_on(signal, &action);
    }
    if !is_reported {
        on_new_stack(|| explain::crash(&fault));
    }
    report::dying_of_error();
    // The instruction faults again, so a debugger or a core file shows the real thing.
    restore_default_action(signal);
    if probe::is_on() && probe::context::is_translated(context) && process::id() != 1 {
        // It would do that in the copy, so the signal is raised for the original instead.
        signal::block(SignalSet::ALL);
        if signal::raise_as(info).is_ok() {
            probe::context::stay_in_original(context);
        }
    }
    Continuation::RETURN
}

/// Ends the process as the handler returns, so that a core file starts at the faulting instruction.
fn abort_on_return(context: &mut ucontext_t) -> Continuation {
    signal::block(SignalSet::ALL);
    report::dying_of_error();
    restore_default_action(libc::SIGABRT);
    *signal::kernel_set(&mut context.uc_sigmask) = SignalSet::ALL.without(libc::SIGABRT);
    // The first process of a pid namespace would survive the signal, and run on.
    if process::id() == 1 || signal::send(thread::tid(), libc::SIGABRT).is_err() {
        signal::die_of(libc::SIGABRT);
    }
    probe::context::stay_in_original(context);
    Continuation::RETURN
}

/// The signal came from `kill` or `raise`.
fn on_sent(signal: i32, info: &siginfo_t, context: &mut ucontext_t, action: &Action) -> Continuation {
    // SAFETY: the kernel's set is the first word of libc's.
    let blocked = unsafe { &mut *(&raw mut context.uc_sigmask).cast::<SignalSet>() };
    if !blocked.contains(signal) && mask::believed(mask::belief(), *blocked).contains(signal) {
        *blocked = blocked.with(signal);
        signal::block(*blocked);
        signal::send_again(info);
        return Continuation::RETURN;
    }
    match action.handler {
        SIG_IGN => Continuation::RETURN,
        SIG_DFL => {
            // A crash handler has given up and raised the signal again.
            if (1..REPORTED).contains(&PassedOn::get()) {
                let at_fault = || stack::context_at(context, PassedOn::get());
                on_new_stack(|| at_fault().map(|context| explain::crash(&Fault::recalled(context))));
            }
            if PassedOn::get() != 0 {
                report::dying_of_error();
            }
            restore_default_action(signal);
            let _ = signal::send(thread::tid(), signal);
            Continuation::RETURN
        }
        _ => pass_on(signal, action),
    }
}

fn pass_on(signal: i32, action: &Action) -> Continuation {
    if action.has(libc::SA_RESETHAND) {
        let reset = Action { handler: SIG_DFL, ..*action };
        disposition::exchange(signal, Some(&reset));
    }
    // SAFETY: the program installed it as this signal's handler.
    unsafe { Continuation::to(action.handler) }
}

fn restore_default_action(signal: i32) {
    report::flush();
    // SAFETY: the default action runs no code.
    let _ = unsafe { signal::set_action(signal, &Action::DEFAULT) };
}
