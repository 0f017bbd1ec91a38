//! Bulk copy and fill for the library's own use.

/// # Safety
/// Both ranges must be valid and must not overlap.
#[inline]
pub unsafe fn copy(to: usize, from: usize, len: usize) {
    // SAFETY: the caller's promise.
    unsafe { core::ptr::copy_nonoverlapping(from as *const u8, to as *mut u8, len) }
}

/// # Safety
/// The range must be writable.
#[inline]
pub unsafe fn fill(to: usize, byte: u8, len: usize) {
    // SAFETY: the caller's promise.
    unsafe { core::ptr::write_bytes(to as *mut u8, byte, len) }
}
