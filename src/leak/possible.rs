//! A second look, only when blocks are lost: for pointers that are tagged, unaligned, or just
//! before their block. What those reach is only possibly lost.

use super::bits::{self, Verdict};
use super::list::List;
use super::mark::Lost;
use super::reader::{self, WORD};
use super::roots::{Roots, Threads, registered};
use super::trace::{self, ADDRESSES, Tracer};
use crate::check::{Block, Paused};
use heapward_wire::finding::Unchecked;

/// Tags and NaN boxes use the bits above an address.
const ADDRESS_BITS: usize = ADDRESSES.end - 1;
/// An array that is indexed from 1 is held by a pointer one element before it.
const LEAD: usize = WORD;
const GRAIN_BITS: u32 = 12;
const FILTER_WORDS: usize = 512;

/// Rules out nearly all values without a look at the heap, since every byte offset is tried.
struct Sieve {
    lowest: usize,
    extent: usize,
    /// A bit for each page that a lost block touches, modulo the size.
    pages: [u64; FILTER_WORDS],
}

impl Sieve {
    fn new(lost: &[Lost]) -> Self {
        let (mut lowest, mut highest) = (usize::MAX, 0);
        let mut pages = [0; FILTER_WORDS];
        let ends = |block: &Block| (block.start - LEAD, block.end());
        for (first, last) in lost.iter().filter_map(|lost| lost.visit(ends)) {
            (lowest, highest) = (lowest.min(first), highest.max(last));
            for page in (first >> GRAIN_BITS..=last >> GRAIN_BITS).take(FILTER_WORDS * 64) {
                pages[page / 64 % FILTER_WORDS] |= 1 << (page % 64);
            }
        }
        Self { lowest, extent: highest.saturating_sub(lowest), pages }
    }

    #[inline(always)]
    fn admits(&self, addr: usize) -> bool {
        let page = addr >> GRAIN_BITS;
        addr.wrapping_sub(self.lowest) <= self.extent && self.pages[page / 64 % FILTER_WORDS] >> (page % 64) & 1 != 0
    }
}

struct Search {
    sieve: Sieve,
    /// Possible blocks whose own contents are yet to be searched.
    found: List<Block>,
    result: Result<(), Unchecked>,
}

impl Search {
    #[inline(always)]
    fn bytes(&mut self, bytes: &[u8]) {
        for word in reader::words(bytes) {
            self.value(word & ADDRESS_BITS);
        }
        for window in bytes.windows(WORD) {
            reader::words(window).for_each(|word| self.value(word));
        }
    }

    #[inline(always)]
    fn value(&mut self, addr: usize) {
        if self.sieve.admits(addr) {
            self.candidate(addr);
        }
    }

    #[inline(never)]
    fn candidate(&mut self, addr: usize) {
        trace::near(addr, |block| {
            let is_close = (block.start - LEAD..=block.end()).contains(&addr);
            if is_close && Verdict::Possible.replace(Verdict::Unseen, block) {
                self.result = self.result.and(self.found.push(*block));
            }
        });
    }
}

pub fn mark(
    lost: &[Lost],
    roots: &Roots,
    threads: Threads,
    paused: &Paused,
    tracer: &mut Tracer,
) -> Result<(), Unchecked> {
    let mut search = Search { sieve: Sieve::new(lost), found: List::new(), result: Ok(()) };
    for state in threads.states() {
        state.registers.iter().for_each(|word| search.value(word & ADDRESS_BITS));
    }
    for span in roots.memory.iter() {
        tracer.reader.for_each_chunk(span.range(), |bytes| search.bytes(bytes));
    }
    let mut search_sparse = |range| tracer.read_touched(range, &mut |bytes| search.bytes(bytes));
    roots.doubtful.iter().for_each(|span| search_sparse(span.range()));
    registered::try_for_each(paused, |span| {
        search_sparse(span.range());
        Ok(())
    })?;
    paused.for_each_block(|ref block| {
        if Verdict::Reached.is_on(block) || bits::is_inherited(block) {
            tracer.read_block(block, |bytes| search.bytes(bytes));
        }
    });
    while let Some(block) = search.found.pop() {
        tracer.read_block(&block, |bytes| search.bytes(bytes));
    }
    search.result
}
