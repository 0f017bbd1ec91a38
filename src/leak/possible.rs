//! A second look, only when blocks are lost: for pointers that are tagged, unaligned, or just
//! before their block. What those reach is only possibly lost.

use super::bits::{self, Verdict};
use super::list::{List, Span};
use super::pointers::{self, ADDRESSES, Worklist};
use super::reader::{self, WORD};
use super::roots::{Roots, Threads, registered};
use super::sieve::{self, LEAD, Sieve, TopByte};
use crate::check::{Block, Paused};
use heapward_wire::finding::Unchecked;

/// Tags and NaN boxes use the bits above an address.
const ADDRESS_BITS: usize = ADDRESSES.end - 1;

struct Search<'a> {
    sieve: &'a Sieve,
    top_byte: TopByte,
    /// Possible blocks whose own contents are yet to be searched.
    found: List<Block>,
    result: Result<(), Unchecked>,
}

impl Search<'_> {
    #[inline(always)]
    fn bytes(&mut self, bytes: &[u8]) {
        let mut rest = bytes;
        while let Some(pair) = rest.first_chunk() {
            self.value(sieve::word_at(pair, 0) & ADDRESS_BITS);
            if self.top_byte.may_straddle(pair) {
                self.unaligned(&pair[..2 * WORD - 1]);
            }
            rest = &rest[WORD..];
        }
        reader::words(rest).for_each(|word| self.value(word & ADDRESS_BITS));
        if rest.len() > WORD {
            self.unaligned(rest);
        }
    }

    /// Tries each offset but the first.
    fn unaligned(&mut self, bytes: &[u8]) {
        for window in bytes[1..].windows(WORD) {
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
        pointers::near(addr, |block| {
            let is_close = (block.start - LEAD..=block.end()).contains(&addr);
            if is_close && Verdict::Possible.replace(Verdict::Unseen, block) {
                self.result = self.result.and(self.found.push(*block));
            }
        });
    }
}

pub fn mark(
    sieve: &Sieve,
    roots: &Roots,
    hidden: &[Span],
    threads: Threads,
    paused: &Paused,
    worklist: &mut Worklist,
) -> Result<(), Unchecked> {
    let mut search = Search { sieve, top_byte: sieve.top_byte(), found: List::new(), result: Ok(()) };
    for state in threads.states() {
        state.registers.iter().for_each(|word| search.value(word & ADDRESS_BITS));
    }
    for span in roots.memory.iter().chain(hidden) {
        worklist.reader.for_each_piece(span.range(), |bytes| search.bytes(bytes));
    }
    let mut search_sparse = |range| worklist.read_touched(range, &mut |bytes| search.bytes(bytes));
    roots.doubtful.iter().for_each(|span| search_sparse(span.range()));
    registered::try_for_each(paused, |span| {
        search_sparse(span.range());
        Ok(())
    })?;
    paused.for_each_block(|ref block| {
        if Verdict::Reached.is_on(block) || bits::is_inherited(block) {
            worklist.read_block(block, |bytes| search.bytes(bytes));
        }
    });
    while let Some(block) = search.found.pop() {
        worklist.read_block(&block, |bytes| search.bytes(bytes));
    }
    search.result
}
