//! What each call does when nobody observes it.

use super::Call;
use crate::check;
use crate::heap::{self, ALIGN, Live};
use heapward_wire::finding::Function;

pub fn allocate(size: usize, align: usize, call: Call) -> Option<usize> {
    if check::is_on() {
        check::allocate(size, align, call.function, call.caller)
    } else {
        allocate_unchecked(size, align, call.function == Function::Calloc)
    }
}

pub fn release(addr: usize, size: Option<usize>, call: Call) {
    if check::is_on() {
        check::release(addr, call.function, size, call.caller);
    } else {
        release_unchecked(addr, call);
    }
}

pub fn reallocate(addr: usize, size: usize, call: Call) -> Option<usize> {
    if check::is_on() {
        check::reallocate(addr, size, call.function, call.caller)
    } else {
        reallocate_unchecked(addr, size, call)
    }
}

#[inline(always)]
pub fn allocate_unchecked(size: usize, align: usize, zeroed: bool) -> Option<usize> {
    heap::with_cache(|cache| {
        if zeroed { heap::allocate_zeroed(cache, size, align) } else { heap::allocate(cache, size, align) }
    })?
}

/// The block of the fast heap that the program passed, or `None` after a report.
#[inline(always)]
pub fn identify(addr: usize, call: Call) -> Option<Live> {
    Live::at(addr).map_err(|misuse| check::report_unchecked(misuse, addr, call.function, call.caller)).ok()
}

#[inline(always)]
pub fn release_unchecked(addr: usize, call: Call) {
    if let Some(block) = identify(addr, call) {
        heap::with_cache(|cache| heap::release(cache, block));
    }
}

#[inline(always)]
pub fn reallocate_unchecked(addr: usize, size: usize, call: Call) -> Option<usize> {
    let block = identify(addr, call);
    // After a report, a new block lets the program go on.
    heap::with_cache(|cache| match block {
        Some(block) => heap::reallocate(cache, block, size),
        None => heap::allocate(cache, size, ALIGN),
    })?
}
