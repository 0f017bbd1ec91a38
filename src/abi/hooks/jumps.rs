//! Watches `longjmp` for coroutines that live on the thread's own stack. The fortified form needs no
//! watching, since it refuses to jump down the stack.

use crate::check;
use crate::stack::threads;
use crate::sys::context::call::{Call, watched};
use crate::sys::context::stack::jump_target;

watched! {
    longjmp, _longjmp, siglongjmp => note;
}

fn note(call: &mut Call) {
    if check::is_on() {
        // SAFETY: the program passed it as a `jmp_buf`.
        threads::note_jump(call.caller(), unsafe { jump_target(call.arguments[0]) });
    }
}
