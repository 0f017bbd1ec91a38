//! The wrapped functions that libc may lack. They serve a plugin that brings libbsd with it, which
//! could be unloaded under us, and a program that names a newer version to `dlvsym`.

use crate::check::bounds::WIDE;
use crate::check::bounds::strings::length_within;
use crate::sys::bytes;

type Function = unsafe extern "C" fn(usize, usize, usize, usize) -> usize;

const UNFORTIFIED: bool = false;
const FORTIFIED: bool = true;

unsafe extern "C" {
    safe fn __chk_fail() -> !;
}

#[cold]
pub fn named(name: &str) -> Option<usize> {
    let function: Function = match name {
        "strlcpy" => copy::<1, UNFORTIFIED>,
        "strlcat" => append::<1, UNFORTIFIED>,
        "wcslcpy" => copy::<WIDE, UNFORTIFIED>,
        "wcslcat" => append::<WIDE, UNFORTIFIED>,
        "memset_explicit" => fill::<UNFORTIFIED>,
        "__strlcpy_chk" => copy::<1, FORTIFIED>,
        "__strlcat_chk" => append::<1, FORTIFIED>,
        "__wcslcpy_chk" => copy::<WIDE, FORTIFIED>,
        "__wcslcat_chk" => append::<WIDE, FORTIFIED>,
        "__memset_explicit_chk" => fill::<FORTIFIED>,
        _ => return None,
    };
    Some(function as usize)
}

fn fortify<const FORTIFIED: bool>(count: usize, object_size: usize) {
    if FORTIFIED && count > object_size {
        __chk_fail();
    }
}

unsafe extern "C" fn copy<const UNIT: u8, const FORTIFIED: bool>(
    to: usize,
    from: usize,
    count: usize,
    object_size: usize,
) -> usize {
    fortify::<FORTIFIED>(count, object_size);
    let unit = UNIT.into();
    // SAFETY: the program passes a string.
    let len = unsafe { length_within(from, usize::MAX, unit) } / unit;
    if let Some(most) = count.checked_sub(1) {
        let copied = len.min(most) * unit;
        // SAFETY: the program passes room for `count` characters.
        unsafe { bytes::fill(bytes::memmove(to, from, copied) + copied, 0, unit) };
    }
    len
}

unsafe extern "C" fn append<const UNIT: u8, const FORTIFIED: bool>(
    to: usize,
    from: usize,
    count: usize,
    object_size: usize,
) -> usize {
    fortify::<FORTIFIED>(count, object_size);
    let unit = UNIT.into();
    // SAFETY: the program passes room for `count` characters.
    let kept = unsafe { length_within(to, count.saturating_mul(unit), unit) } / unit;
    // SAFETY: the rest of that room, and the program's string.
    kept + unsafe { copy::<UNIT, UNFORTIFIED>(to + kept * unit, from, count - kept, 0) }
}

unsafe extern "C" fn fill<const FORTIFIED: bool>(to: usize, byte: usize, len: usize, object_size: usize) -> usize {
    fortify::<FORTIFIED>(len, object_size);
    // SAFETY: the program passes that much room.
    unsafe { bytes::memset(to, byte as i32, len) }
}
