//! `syscall`, through which a program can make any call that we wrap under its own name.

use super::{lock_all, pages, sandbox};
use crate::abi::{exit, signals};
use crate::sys::context::call::{Call, Continuation, forward, hooked};
use crate::sys::context::state::State;
use crate::sys::proc::tasks;
use crate::sys::{process, thread};

hooked!(#[unsafe(no_mangle)] fn syscall => on_syscall);

extern "C" fn on_syscall(call: &mut Call) -> Continuation {
    let [number, arguments @ ..] = call.arguments;
    let [first, second, third, ..] = arguments;
    let answer = match number as i64 {
        number @ (libc::SYS_exit_group | libc::SYS_exit) => {
            if number == libc::SYS_exit_group || is_only_thread() {
                exit::exit_at_once(State::calling(call), &mut call.arguments[1]);
            }
            None
        }
        libc::SYS_mlockall => Some(lock_all::mlockall(first as _) as usize),
        libc::SYS_setuid | libc::SYS_setreuid | libc::SYS_setresuid => {
            lock_all::before_becoming(if number as i64 == libc::SYS_setuid { first } else { second });
            None
        }
        libc::SYS_munlockall => Some(lock_all::munlockall() as usize),
        libc::SYS_prctl | libc::SYS_seccomp => sandbox::intercept(number, [first, second, third]),
        number @ (libc::SYS_sigaltstack | libc::SYS_rt_sigaction | libc::SYS_rt_sigprocmask) => {
            signals::intercept(number, arguments)
        }
        number => {
            pages::note(number, &arguments);
            None
        }
    };
    answer.map_or_else(|| forward!(syscall), Continuation::answer)
}

/// libc does not know of threads that the program has made with `clone`.
#[inline(never)]
fn is_only_thread() -> bool {
    let mut threads = 0;
    thread::tid_if_permitted() == Some(process::id()) && tasks::for_each(|_| threads += 1).is_ok() && threads == 1
}
