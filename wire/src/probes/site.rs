//! What a probe tells the library: the stub that it jumps to, and the accesses that it stands for.

use bytemuck::{Pod, Zeroable};

/// Where a probe goes when it sees its byte.
///
/// ```text
/// lea rsp, [rsp - 128]    ; past the red zone; or `pop rcx` and a nop, if the probe is past it
/// call [callback]         ; which keeps every register, and returns with `ret 128`
/// jmp back
/// ```
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Stub {
    pub code: [u8; 16],
    /// The original instruction before which the probe stands, from the end of this field.
    pub original: i32,
    /// Its [`Site`], from the start of the stub.
    pub site: u32,
}

impl Stub {
    pub const CALL_AT: usize = 5;
    pub const RETURN_AT: usize = 11;
    /// The base of `original`.
    pub const ORIGINAL_FROM: usize = 20;
    pub const POP_RCX: u8 = 0x59;
}

/// How far a stub or a probe moves the stack pointer before it stores anything.
pub const RED_ZONE: usize = 128;

/// One of Valgrind's client requests: four rotations of `rdi` that cancel out, and `xchg rbx, rbx`.
/// `rax` points to the arguments, and `rdx` takes the result.
pub const MARKER: [u8; 19] = *b"\x48\xc1\xc7\x03\x48\xc1\xc7\x0d\x48\xc1\xc7\x3d\x48\xc1\xc7\x33\x48\x87\xdb";
pub const USES_RED_ZONE: i32 = 1 << 16;

/// In place of a register's number.
pub const NO_REGISTER: u8 = 0xff;

/// Accesses whose addresses differ only in their displacements. Its [`Access`]es follow it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Pod, Zeroable)]
#[repr(C)]
pub struct Site {
    pub kind: Kind,
    /// Registers are numbered as in machine code.
    pub base: u8,
    pub index: u8,
    pub scale: u8,
    pub accesses: u8,
    /// The register that says which lanes are on.
    pub mask: u8,
    /// For a string instruction, 1 if it runs once, and 0 if `rcx` counts.
    pub lanes: u8,
    /// If `index` is a vector register, the width of its lanes, and else 0.
    pub index_width: u8,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Pod, Zeroable)]
#[repr(transparent)]
pub struct Kind(u8);

/// Only `PLAIN` sites compare first. The others always go to the library.
impl Kind {
    pub const PLAIN: Self = Self(0);
    /// No access, but a [`Use`](super::uses::Use). It has a comparison of its own.
    pub const USE: Self = Self(0x80);
    pub const MOVE_STRING: Self = Self(1);
    pub const STORE_STRING: Self = Self(2);
    pub const LOAD_STRING: Self = Self(3);
    /// `cmps`, while equal if it repeats.
    pub const COMPARE_STRING: Self = Self(4);
    /// `scas`, while different if it repeats.
    pub const SCAN_STRING: Self = Self(5);
    /// A lane is on if its bit of a `k` register is set.
    pub const BIT_MASKED: Self = Self(6);
    /// A lane is on if the same lane of a vector register is negative.
    pub const SIGN_MASKED: Self = Self(7);
    /// A [`MARKER`]. Its displacement has a bit for each register that may be in use, and [`USES_RED_ZONE`].
    pub const REQUEST: Self = Self(32);
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Pod, Zeroable)]
#[repr(C)]
pub struct Access {
    pub displacement: i32,
    /// How far its instruction is after the stub's `original`.
    pub instruction: u16,
    /// Of one lane or element, if it has several.
    pub width: u8,
    pub writes: u8,
}
