//! One load or store, and whether the program may make it.

use crate::check::block;
use crate::check::metadata::{MIN_LEAD, Metadata};
use crate::check::{annotations, recent};
use crate::heap::{self, ALIGN, Chunk};
use core::sync::atomic::Ordering::Relaxed;

#[derive(Clone, Copy)]
pub struct Access {
    pub address: usize,
    pub len: usize,
    pub writes: bool,
}

impl Access {
    pub(super) fn end(self) -> usize {
        self.address.saturating_add(self.len)
    }
}

/// Whether a probe's match was chance. It takes any address and no lock, makes no system call, and
/// does not touch the memory.
#[inline(always)]
pub fn is_harmless(access: Access) -> bool {
    let room = match Chunk::slot_holding(access.address) {
        Some(slot) => {
            let size = Metadata(slot.metadata.load(Relaxed)).ordinary_live_size().max(0) as usize;
            size.saturating_sub(access.address.wrapping_sub(slot.start + MIN_LEAD))
        }
        None => recent::least_room_in_block(access.address),
    };
    access.len <= room || is_harmless_by_the_map(access)
}

#[inline(never)]
fn is_harmless_by_the_map(access: Access) -> bool {
    match block::find(access.address) {
        _ if annotations::forbids(access.address, access.len, access.writes) => false,
        Some(block) if access.len <= block.left_from(access.address) => {
            if !block.is_in_slot() && annotations::may_cache(access.address) {
                recent::found_in(access.address, &(block.start..block.end()));
            }
            true
        }
        // Memory that was mapped a moment ago may not be the heap's now, so this question comes last.
        None if !heap::owns(access.address) => true,
        _ => is_partial_load(access),
    }
}

/// Compilers and hand-written scanners load a whole aligned word or vector, and ignore what is not
/// the block's. It cannot fault, and Valgrind allows it too.
fn is_partial_load(access: Access) -> bool {
    let Access { address, len, writes } = access;
    let overlaps = |block: block::Block| block.is_live() && block.start.max(address) < block.end().min(access.end());
    !writes
        && matches!(len, 4 | 8 | 16 | 32 | 64)
        && address.is_multiple_of(len)
        && (address..access.end()).step_by(ALIGN).filter_map(block::find).any(overlaps)
}
