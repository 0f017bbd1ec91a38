//! What a thread holds at the moment of a scan.

use super::call::Call;
use super::image;
use crate::sys::cpu;
use core::ops::Range;
use libc::{REG_R12, REG_R13, REG_R14, REG_R15, REG_RAX, REG_RBP, REG_RBX, REG_RCX};
use libc::{REG_RDI, REG_RIP, REG_RSI, REG_RSP, ucontext_t};

/// Leaf functions may use this much below the stack pointer.
pub const RED_ZONE: usize = 128;
/// The kernel saves these first, up to the stack pointer.
const GENERAL_REGISTERS: usize = REG_RSP as usize;
const SYSCALL_LEN: usize = 2;
/// `mov eax, SYS_pause; syscall`
const PAUSE_CALL: [u8; 7] = [0xb8, libc::SYS_pause as u8, 0, 0, 0, 0x0f, 0x05];

/// The floating-point state in a signal frame: its fixed part, where that says whether more
/// follows, and where it gives the whole length.
const FIXED_STATE: usize = 512;
const EXTENDED_MARK: (usize, u32) = (464, 0x4650_5853);
const EXTENDED_LEN: usize = 480;

#[derive(Clone)]
pub struct State {
    pub thread_pointer: usize,
    /// The lowest live address of the stack that the thread runs on.
    pub live_from: usize,
    /// Those that may matter; the rest are zero.
    pub registers: [usize; GENERAL_REGISTERS],
    /// Where the vector registers are saved, if they may matter.
    pub vectors: Range<usize>,
    pub signal_stack: Range<usize>,
    /// The thread may be halfway through one of the allocator's lock-free paths.
    pub may_be_allocating: bool,
}

impl State {
    /// This thread, holding nothing but its stack from `live_from` up.
    pub fn above(live_from: usize) -> Self {
        Self {
            thread_pointer: cpu::thread_pointer(),
            live_from,
            registers: [0; GENERAL_REGISTERS],
            vectors: 0..0,
            signal_stack: 0..0,
            may_be_allocating: false,
        }
    }

    /// This thread as it made `call`.
    pub fn calling(call: &Call) -> Self {
        let mut state = Self::above(call.slot());
        state.registers[..call.preserved.len()].copy_from_slice(&call.preserved);
        state
    }

    /// This thread as a signal found it. The value must not outlive the handler.
    pub fn interrupted(context: &ucontext_t) -> Self {
        let get = |index: i32| context.uc_mcontext.gregs[index as usize] as usize;
        let mut state = Self::above(get(REG_RSP));
        state.set_signal_stack(&context.uc_stack);
        let Some(resume_at) = waiting_call(context).filter(|at| image::libc().contains(at)) else {
            state.live_from -= RED_ZONE;
            state.registers = core::array::from_fn(|index| get(index as i32));
            state.vectors = saved_vectors(context);
            state.may_be_allocating = true;
            return state;
        };
        // The program called libc to wait, so its scratch registers hold only leftovers. The
        // kernel may be using a buffer or a futex in one of the first two arguments.
        // SAFETY: the bytes are libc's code.
        let code = unsafe { *((resume_at - PAUSE_CALL.len()) as *const [u8; PAUSE_CALL.len()]) };
        let arguments = [REG_RDI, REG_RSI].into_iter().filter(|_| code != PAUSE_CALL);
        let preserved = [REG_RBP, REG_RBX, REG_R12, REG_R13, REG_R14, REG_R15];
        for index in arguments.chain(preserved) {
            state.registers[index as usize] = get(index);
        }
        state
    }

    pub fn set_signal_stack(&mut self, stack: &libc::stack_t) {
        let start = stack.ss_sp as usize;
        self.signal_stack = start..start.saturating_add(stack.ss_size);
    }
}

/// Whether the signal made a system call fail with `EINTR`.
pub fn cut_short_a_call(context: &ucontext_t) -> bool {
    let get = |index: i32| context.uc_mcontext.gregs[index as usize];
    // `syscall` copies the address of the next instruction to `rcx`.
    get(REG_RCX) == get(REG_RIP) && get(REG_RAX) == -i64::from(libc::EINTR)
}

/// If the thread was waiting in a system call, the address after that instruction.
fn waiting_call(context: &ucontext_t) -> Option<usize> {
    let get = |index: i32| context.uc_mcontext.gregs[index as usize] as usize;
    let restarts = get(REG_RCX) == get(REG_RIP).wrapping_add(SYSCALL_LEN);
    (restarts || cut_short_a_call(context)).then(|| get(REG_RCX))
}

fn saved_vectors(context: &ucontext_t) -> Range<usize> {
    let start = context.uc_mcontext.fpregs as usize;
    // SAFETY: the offsets lie in the fixed part, which is there unless the pointer is null.
    let field = |offset: usize| unsafe { *((start + offset) as *const u32) };
    match start {
        0 => 0..0,
        _ if field(EXTENDED_MARK.0) == EXTENDED_MARK.1 => start..start + field(EXTENDED_LEN) as usize,
        _ => start..start + FIXED_STATE,
    }
}
