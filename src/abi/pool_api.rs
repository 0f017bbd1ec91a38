//! The functions of `heapward.h` for programs that have pools of their own. In `fast` mode they do nothing.

use super::client_requests::declare_defined;
use crate::check::annotations::requests::{self, Owner};
use crate::check::annotations::{Origin, span};
use crate::report::Event;
use crate::sys::entry::Caller;
use crate::sys::thread;
use crate::{check, stack};

const NO_POOL: Owner = Owner::None { red_zone: 0, is_zeroed: false };

/// Exports each `$symbol`, which takes an address and a size.
macro_rules! pool_functions {
    ($($symbol:ident, $hook:ident => $work:expr;)*) => {$(
        export_with_caller!($symbol (2) => $hook);

        extern "C" fn $hook(start: usize, len: usize, caller: Caller) {
            let work: fn(usize, usize, Caller) = $work;
            if check::is_on() {
                let errno = thread::errno();
                work(start, len, caller);
                thread::set_errno(errno);
            }
        }
    )*};
}

fn origin(caller: Caller) -> Origin {
    Origin { event: Event { stack: stack::capture(caller), thread: thread::number() }, sp: caller.stack_pointer() }
}

pool_functions! {
    heapward_poison, on_poison =>
        |start, len, caller| requests::make_no_access(span(start, len), caller.stack_pointer());
    heapward_unpoison, on_unpoison =>
        |start, len, caller| requests::make_undefined(span(start, len), caller.stack_pointer());
    heapward_declare_defined, on_defined =>
        |start, len, caller| declare_defined(span(start, len), true, caller.stack_pointer());
    heapward_pool_alloc, on_alloc => |start, len, caller| requests::allocate(NO_POOL, span(start, len), origin(caller));
    heapward_pool_resize, on_resize => |start, len, caller| requests::resize(NO_POOL, start, None, len, origin(caller));
    heapward_pool_free, on_free => |start, _, caller| requests::free(NO_POOL, start, origin(caller));
    heapward_pool_free_all, on_free_all =>
        |start, len, caller| requests::free_within(NO_POOL, span(start, len), origin(caller));
}
