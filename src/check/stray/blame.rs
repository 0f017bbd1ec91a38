//! Which block a stray access was aimed at, on its own evidence.

use super::access::Access;
use crate::check::block::{Block, REAR_CANARY, find};
use crate::check::metadata::MIN_LEAD;
use crate::sys::instruction::Registers;

/// Zero for an access that touches the block, and one for one that is right beside it.
fn distance(block: &Block, access: Access) -> usize {
    match access.address.checked_sub(block.end()) {
        Some(gap) => gap + 1,
        None => (block.start + 1).saturating_sub(access.end()),
    }
}

pub fn block_meant(access: Access, registers: &Registers) -> Option<Block> {
    let holder = find(access.address);
    // A guarded block has its pages to itself, and any block its 16 bytes on each side.
    let is_plain = |block: Block| {
        block.is_guarded()
            || (block.start..block.end()).contains(&access.address)
            || block.is_live() && distance(&block, access) <= MIN_LEAD && access.len <= MIN_LEAD
    };
    if holder.is_some_and(is_plain) {
        return holder;
    }
    let (low, high) = (access.address.saturating_sub(2 * REAR_CANARY), access.address.saturating_add(2 * REAR_CANARY));
    let near = (low..high).step_by(MIN_LEAD).filter_map(find).filter(|block| distance(block, access) <= REAR_CANARY);
    let mut previous = 0;
    let distinct = near.chain(holder).filter(|block| core::mem::replace(&mut previous, block.start) != block.start);
    distinct.min_by_key(|block| {
        let distance = distance(block, access);
        // A slot keeps the metadata of a block that left the quarantine long ago.
        let is_forgotten = !block.is_live() && block.freed().is_none();
        let is_beside = distance <= MIN_LEAD;
        // Missing a block that is also freed takes two mistakes. Overruns are commoner than underruns.
        let is_likely = registers.contains(&block.start);
        (is_forgotten, !is_beside, !is_likely, !block.is_live(), distance, access.address < block.start)
    })
}
