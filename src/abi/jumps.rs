//! Watches `longjmp` for coroutines that live on the thread's own stack. The fortified form needs no
//! watching, since it refuses to jump down the stack.

use crate::check;
use crate::stack::threads;
use crate::sys::context::call::{Call, Onward, hooked, onward};
use crate::sys::context::stack::jump_target;

macro_rules! watch {
    ($($symbol:ident $name:literal),+) => {$(
        const _: () = {
            extern "C" fn hook(call: &mut Call) -> Onward {
                note(call);
                onward!($name)
            }
            hooked!(#[unsafe(no_mangle)] fn $symbol => hook);
        };
    )+};
}

watch!(longjmp c"longjmp", _longjmp c"_longjmp", siglongjmp c"siglongjmp");

fn note(call: &Call) {
    if check::is_on() {
        // SAFETY: the program passed it as a `jmp_buf`.
        threads::note_jump(call.caller(), unsafe { jump_target(call.arguments[0]) });
    }
}
