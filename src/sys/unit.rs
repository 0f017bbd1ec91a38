//! Sixteen aligned bytes in a vector register.

use core::arch::x86_64::{__m128i, _mm_and_si128, _mm_cmpeq_epi8, _mm_movemask_epi8, _mm_or_si128, _mm_xor_si128};
use core::mem::transmute;

pub const UNIT: usize = 16;

#[derive(Clone, Copy)]
pub struct Unit(__m128i);

/// `[n]` selects the bytes from the `n`th on.
static FROM_BYTE: [u128; UNIT] = {
    let mut masks = [0; UNIT];
    let mut n = 0;
    while n < UNIT {
        masks[n] = u128::MAX << (8 * n);
        n += 1;
    }
    masks
};

impl Unit {
    #[inline(always)]
    pub fn of(word: u64) -> Self {
        // SAFETY: any bits are a vector.
        Self(unsafe { transmute::<[u64; 2], __m128i>([word; 2]) })
    }

    /// # Safety
    /// `addr` must be aligned and readable.
    #[inline(always)]
    pub unsafe fn read(addr: usize) -> Self {
        // SAFETY: the caller's promise.
        Self(unsafe { *(addr as *const __m128i) })
    }

    /// # Safety
    /// `addr` must be aligned, and ours to overwrite.
    #[inline(always)]
    pub unsafe fn write(self, addr: usize) {
        // SAFETY: the caller's promise.
        unsafe { *(addr as *mut __m128i) = self.0 }
    }

    /// The bits in which the two differ.
    #[inline(always)]
    pub fn against(self, other: Self) -> Self {
        // SAFETY: every x86-64 processor has SSE2.
        Self(unsafe { _mm_xor_si128(self.0, other.0) })
    }

    #[inline(always)]
    pub fn or(self, other: Self) -> Self {
        // SAFETY: every x86-64 processor has SSE2.
        Self(unsafe { _mm_or_si128(self.0, other.0) })
    }

    /// With zeros in place of its first `count % 16` bytes.
    #[inline(always)]
    pub fn without_first(self, count: usize) -> Self {
        // SAFETY: the mask is an aligned constant, and every x86-64 processor has SSE2.
        Self(unsafe { _mm_and_si128(self.0, Self::read(&raw const FROM_BYTE[count % UNIT] as usize).0) })
    }

    #[inline(always)]
    pub fn is_zero(self) -> bool {
        // SAFETY: every x86-64 processor has SSE2.
        unsafe { _mm_movemask_epi8(_mm_cmpeq_epi8(self.0, Self::of(0).0)) == 0xffff }
    }
}

/// Visits the units from `first` to `last`, some of them twice. Up to four take no branch, which
/// matters when sizes vary from call to call.
#[inline(always)]
pub fn each(first: usize, last: usize, mut visit: impl FnMut(usize)) {
    let mut at = first;
    while at + 4 * UNIT <= last {
        (0..4).for_each(|index| visit(at + index * UNIT));
        // Keeps the compiler from unrolling further, or calling `memset`.
        at = opaque(at + 4 * UNIT);
    }
    [at, last.min(at + UNIT), last.min(at + 2 * UNIT), last].into_iter().for_each(visit);
}

#[inline(always)]
fn opaque(mut value: usize) -> usize {
    // SAFETY: no instruction.
    unsafe { core::arch::asm!("/* {} */", inout(reg) value, options(nomem, nostack, preserves_flags, pure)) };
    value
}
