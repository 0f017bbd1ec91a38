//! The way from a probe's stub into the library. The program is between any two instructions, so
//! every register must survive.

use core::arch::{asm, naked_asm};
use core::mem::MaybeUninit;
use heapward_wire::probes::site::{RED_ZONE, Stub};
use once_cell::race::OnceBool;

/// The program's state, as the entry point saved it.
#[repr(C)]
pub struct Frame {
    /// Numbered as in machine code.
    pub registers: [usize; 16],
    pub flags: usize,
    return_address: usize,
}

/// The lowest quarter of the first 16 vector registers, which is all that our own code changes.
pub type LowVectors = [[u8; 16]; 16];

/// From a [`Frame`] to the program's stack pointer.
pub const FRAME_DEPTH: usize = size_of::<Frame>() + RED_ZONE;

impl Frame {
    pub fn stub(&self) -> &'static Stub {
        // SAFETY: only stubs call the entry point, and a module's image outlives the calls from it.
        unsafe { &*((self.return_address - Stub::RETURN_AT) as *const Stub) }
    }

    /// The address of the original instruction before which the probe stands.
    pub fn original(&self) -> usize {
        let from = self.return_address - Stub::RETURN_AT + Stub::ORIGINAL_FROM;
        from.wrapping_add_signed(self.stub().original as isize)
    }

    /// Whether string instructions run downward.
    pub fn is_downward(&self) -> bool {
        self.flags & 1 << 10 != 0
    }

    /// What a signal at `pc` would have shown of the general registers.
    pub fn context(&self, pc: usize) -> libc::ucontext_t {
        use libc::*;
        const SLOTS: [i32; 8] = [REG_RAX, REG_RCX, REG_RDX, REG_RBX, REG_RSP, REG_RBP, REG_RSI, REG_RDI];
        // SAFETY: a plain C structure.
        let mut context: ucontext_t = unsafe { core::mem::zeroed() };
        let values = SLOTS.into_iter().chain(REG_R8..=REG_R15).zip(self.registers);
        for (slot, value) in values.chain([(REG_RIP, pc), (REG_EFL, self.flags)]) {
            context.uc_mcontext.gregs[slot as usize] = value as i64;
        }
        context
    }
}

/// Defines `$name`, which stubs call, for `$hook: extern "C" fn(&mut Frame, &LowVectors)`. To an unwinder,
/// its caller is the original instruction.
macro_rules! probe_entry {
    (fn $name:ident => $hook:path) => {
        #[unsafe(naked)]
        unsafe extern "C" fn $name() {
            core::arch::naked_asm!(
                ".cfi_startproc",
                ".cfi_signal_frame",
                ".cfi_def_cfa_offset 136",
                // The return address is a DW_CFA_val_expression. With `r` the word at CFA - 136, and
                // `d` the signed 32 bits at r + 5, it is r + 9 + d.
                ".cfi_escape 0x16, 16, 18, 0x08, 136, 0x1c, 0x06, 0x12, 0x23, 5, 0x94, 4",
                ".cfi_escape 0x08, 32, 0x24, 0x08, 32, 0x26, 0x22, 0x23, 9",
                "pushfq",
                ".cfi_adjust_cfa_offset 8",
                ".irp register, r15, r14, r13, r12, r11, r10, r9, r8, rdi, rsi, rbp, rsp, rbx, rdx, rcx, rax",
                "push \\register",
                ".cfi_adjust_cfa_offset 8",
                ".ifnc \\register, rsp",
                ".cfi_rel_offset \\register, 0",
                ".endif",
                ".endr",
                "lea rax, [rsp + {depth}]",
                "mov [rsp + 32], rax",
                "mov rbx, rsp",
                ".cfi_def_cfa_register rbx",
                "sub rsp, 256",
                "and rsp, -16",
                ".irp number, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15",
                "movaps [rsp + 16 * \\number], xmm\\number",
                ".endr",
                "cld",
                "mov rdi, rbx",
                "mov rsi, rsp",
                "call {hook}",
                ".irp number, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15",
                "movaps xmm\\number, [rsp + 16 * \\number]",
                ".endr",
                "mov rsp, rbx",
                ".cfi_def_cfa_register rsp",
                // The hook has kept the others.
                "mov rax, [rsp]",
                "mov rcx, [rsp + 8]",
                "mov rdx, [rsp + 16]",
                "mov rbx, [rsp + 24]",
                "mov rsi, [rsp + 48]",
                "mov rdi, [rsp + 56]",
                ".irp number, 8, 9, 10, 11",
                "mov r\\number, [rsp + 8 * \\number]",
                ".endr",
                "add rsp, 128",
                ".cfi_adjust_cfa_offset -128",
                "popfq",
                ".cfi_adjust_cfa_offset -8",
                "ret 128",
                ".cfi_endproc",
                depth = const $crate::sys::probe_call::FRAME_DEPTH,
                hook = sym $hook,
            )
        }
        const _: extern "C" fn(&mut $crate::sys::probe_call::Frame, &$crate::sys::probe_call::LowVectors) = $hook;
    };
}
pub(crate) use probe_entry;

const _: () = assert!(RED_ZONE == 128 && Stub::ORIGINAL_FROM - Stub::RETURN_AT == 9);

/// Jumps to row `esi` of a table of 8-byte rows, each of which is `$row` and a return.
macro_rules! by_number {
    ($name:ident, $count:literal, $row:literal) => {
        #[unsafe(naked)]
        unsafe extern "C" fn $name(into: *mut u8, number: usize) {
            naked_asm!(
                ".cfi_startproc",
                "lea rax, [rip + 2f]",
                "lea rax, [rax + 8 * rsi]",
                "jmp rax",
                ".balign 8",
                "2:",
                concat!(".irp number, ", $count),
                $row,
                "ret",
                ".balign 8",
                ".endr",
                ".cfi_endproc",
            )
        }
    };
}

by_number!(store_ymm, "0,1,2,3,4,5,6,7,8,9,10,11,12,13,14,15", "vmovups [rdi], ymm\\number");
by_number!(
    store_zmm,
    "0,1,2,3,4,5,6,7,8,9,10,11,12,13,14,15,16,17,18,19,20,21,22,23,24,25,26,27,28,29,30,31",
    "vmovups [rdi], zmm\\number"
);
by_number!(store_short_mask, "0,1,2,3,4,5,6,7", "kmovw [rdi], k\\number");
by_number!(store_long_mask, "0,1,2,3,4,5,6,7", "kmovq [rdi], k\\number");

/// The first `len` bytes of a vector register. Ask before calling libc, which may clear them.
///
/// # Safety
/// The program must be about to use that much of that register, so that the processor has it.
pub unsafe fn vector(low: &LowVectors, number: u8, len: usize) -> [u8; 64] {
    let (mut bytes, number) = ([0; 64], usize::from(number) % 32);
    match (number, len) {
        (..16, ..=16) => {}
        // SAFETY: the caller's promise, and the buffer has room.
        (..16, ..=32) => unsafe { store_ymm(bytes.as_mut_ptr(), number) },
        // SAFETY: likewise.
        _ => unsafe { store_zmm(bytes.as_mut_ptr(), number) },
    }
    if let Some((low, first)) = low.get(number).zip(bytes.first_chunk_mut()) {
        *first = *low;
    }
    bytes
}

/// # Safety
/// The program must be about to use that many lanes of that mask register.
pub unsafe fn mask(number: u8, lanes: usize) -> u64 {
    let (mut bytes, store) =
        ([0; 8], if lanes <= 16 { store_short_mask as unsafe extern "C" fn(_, _) } else { store_long_mask });
    // SAFETY: the caller's promise, and the buffer has room.
    unsafe { store(bytes.as_mut_ptr(), usize::from(number) % 8) };
    u64::from_le_bytes(bytes)
}

/// Runs `work`, which may call libc, and puts back the rest of the vector and mask registers. It
/// takes 3 KiB of stack.
pub fn keeping_vectors(work: impl FnOnce()) {
    /// x87, SSE, AVX, and the three parts of AVX-512, which all lie in the first 2,696 bytes.
    const PARTS: u32 = 0xe7;
    #[repr(C, align(64))]
    struct Area(MaybeUninit<[u8; 3 << 10]>);
    const OSXSAVE: u32 = 1 << 27;
    const HEADER: usize = 512;
    // A hypervisor takes microseconds to answer.
    static HAS_XSAVE: OnceBool = OnceBool::new();
    #[allow(unused_unsafe, reason = "older compilers ask for it")]
    // SAFETY: every x86-64 processor has this leaf.
    if !HAS_XSAVE.get_or_init(|| unsafe { core::arch::x86_64::__cpuid(1) }.ecx & OSXSAVE != 0) {
        return work();
    }
    // Clearing all of it would call `memset`, which changes the registers that are yet to be saved.
    let mut area = Area(MaybeUninit::uninit());
    // SAFETY: the header lies in the area.
    unsafe { area.0.as_mut_ptr().byte_add(HEADER).cast::<[u64; 8]>().write([0; 8]) };
    // SAFETY: the area is aligned, large enough, and has a header of zeros.
    unsafe { asm!("xsave64 [{}]", in(reg) &raw mut area.0, in("eax") PARTS, in("edx") 0, options(nostack)) };
    // SAFETY: as above. The program may have been using MMX, or have filled the x87 stack.
    unsafe { asm!("emms", options(nostack, nomem)) };
    work();
    // SAFETY: the area holds what was saved, and the registers are declared as changed.
    unsafe { asm!("xrstor64 [{}]", in(reg) &raw const area.0, in("eax") PARTS, in("edx") 0, clobber_abi("C")) };
}

/// Whether returns are checked against a shadow stack. Where there is none, `rdsspq` does nothing.
pub fn has_shadow_stack() -> bool {
    let mut pointer = 0usize;
    // SAFETY: it reads a register, or is a nop.
    unsafe { asm!("rdsspq {}", inout(reg) pointer, options(nostack, nomem, preserves_flags)) };
    pointer != 0
}
