//! From the address of a live block to its number. The table mirrors the heap page by page, so that it
//! has the program's own locality, which a hash of each address would lose.

use foldhash::HashMap;
use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
use std::collections::hash_map::Entry;

const PAGE: u64 = 4096;
const ALIGN: u64 = 16;
/// Spares a page that keeps emptying the cost of a new table.
const MOST_SPARES: usize = 256;

struct Page {
    blocks: u32,
    /// One more than the number of the block that starts there, or 0.
    starts: Box<[u64; (PAGE / ALIGN) as usize]>,
}

#[derive(Default)]
pub struct Blocks {
    pages: HashMap<u64, Page>,
    spares: Vec<Page>,
}

fn index(address: u64) -> usize {
    (address % PAGE / ALIGN) as usize
}

impl Blocks {
    #[inline]
    pub fn prefetch(&self, address: u64) {
        if let Some(page) = self.pages.get(&(address / PAGE)) {
            // SAFETY: every x86-64 processor has the instruction, and it is only a hint.
            unsafe { _mm_prefetch::<_MM_HINT_T0>((&raw const page.starts[index(address)]).cast()) };
        }
    }

    /// Returns the block that was there.
    #[inline]
    pub fn insert(&mut self, address: u64, block: u64) -> Option<u64> {
        let page = self
            .pages
            .entry(address / PAGE)
            .or_insert_with(|| self.spares.pop().unwrap_or_else(|| Page { blocks: 0, starts: Box::new([0; _]) }));
        let before = std::mem::replace(&mut page.starts[index(address)], block + 1);
        page.blocks += u32::from(before == 0);
        before.checked_sub(1)
    }

    #[inline]
    pub fn remove(&mut self, address: u64) -> Option<u64> {
        let Entry::Occupied(mut entry) = self.pages.entry(address / PAGE) else {
            return None;
        };
        let page = entry.get_mut();
        let block = std::mem::take(&mut page.starts[index(address)]).checked_sub(1)?;
        page.blocks -= 1;
        if page.blocks == 0 {
            let page = entry.remove();
            if self.spares.len() < MOST_SPARES {
                self.spares.push(page);
            }
        }
        Some(block)
    }
}
