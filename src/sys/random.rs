//! Keys that differ from one process to the next.

/// The finalizer of SplitMix64: a bijection in which each input bit changes about half the output.
pub const fn mix(value: u64) -> u64 {
    let value = (value ^ value >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let value = (value ^ value >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    value ^ value >> 31
}

/// A fresh key. It needs no system call, which a seccomp filter might forbid, and it says nothing
/// about `AT_RANDOM`, from which libc takes its stack protector.
pub fn key() -> u64 {
    mix(mix(super::cpu::ticks()) ^ super::cpu::thread_pointer() as u64)
}
