//! The blocks in the program's own pools, marked after the heap's.
//!
//! A heap block that holds some is not judged itself, and they are searched only once they are reached.
//! Closed memory is painted meanwhile, so a stale pointer in a freed block hides nothing.

use super::bits::{self, Flag, Verdict};
use super::list::{List, Outcome};
use super::mark::{Amount, Lost};
use super::pointers::{ADDRESSES, Worklist};
use super::reader::WORD;
use super::roots::{Roots, Threads, hidden, registered};
use super::sweep::Tally;
use crate::check::annotations::{self, PoolBlock};
use crate::check::{self, Paused};
use core::ops::Range;
use heapward_wire::finding::{LeakClass, Unchecked};

#[derive(Clone, Copy)]
struct Entry {
    block: PoolBlock,
    /// `None` until it has been seen.
    class: Option<LeakClass>,
    /// For an indirect leak, the entry that leads to it.
    head: usize,
}

pub struct PoolBlocks {
    /// In order, and apart.
    entries: List<Entry>,
    /// Entries that are yet to be searched. It has room for all.
    pending: List<usize>,
    /// What blocks become as they are found, and how far apart the words that are looked at lie.
    class: LeakClass,
    head: usize,
    stride: usize,
    /// The heap blocks that hold them.
    pub holders: Amount,
}

impl PoolBlocks {
    pub fn list() -> Result<Self, Unchecked> {
        let (mut entries, mut pending) = (List::<Entry>::new(), List::new());
        Outcome::of(|outcome| {
            annotations::for_each_block(|&mut block| {
                // Of nested blocks, the inner ones count.
                match entries.last().map(|last| last.block) {
                    Some(last) if last.start == block.start && last.size <= block.size => return,
                    Some(last) if last.range().end > block.start => _ = entries.pop(),
                    _ => {}
                }
                outcome.unless_failed(|| entries.push(Entry { block, class: None, head: 0 }));
            });
        })?;
        pending.reserve(entries.len())?;
        Ok(Self { entries, pending, class: LeakClass::Reachable, head: 0, stride: WORD, holders: Amount::default() })
    }

    fn find(&mut self, index: usize) {
        let Entry { class, .. } = self.entries[index];
        let is_claimed = self.class == LeakClass::Indirect && class == Some(LeakClass::Direct) && index != self.head;
        if class.is_none() || is_claimed {
            (self.entries[index].class, self.entries[index].head) = (Some(self.class), self.head);
        }
        if class.is_none() {
            let _ = self.pending.push(index);
        }
    }

    /// A pointer just past a block does not count: a pool has one to the last block that it gave out.
    fn word(&mut self, word: usize) {
        if ADDRESSES.contains(&word)
            && let Some(index) = self.entries.partition_point(|entry| entry.block.start <= word).checked_sub(1)
            && word - self.entries[index].block.start < self.entries[index].block.size.max(1)
        {
            self.find(index);
        }
    }

    fn bytes(&mut self, bytes: &[u8]) {
        let mask = if self.stride == WORD { usize::MAX } else { ADDRESSES.end - 1 };
        for word in bytes.windows(WORD).step_by(self.stride).filter_map(<[u8]>::first_chunk) {
            self.word(usize::from_ne_bytes(*word) & mask);
        }
    }

    fn read(&mut self, range: Range<usize>, worklist: &mut Worklist) {
        let range = range.start.next_multiple_of(self.stride)..range.end;
        match range.len() {
            ..WORD => {}
            WORD..0x4_0000 => worklist.reader.for_each_piece(range, |bytes| self.bytes(bytes)),
            _ => worklist.read_touched(range, &mut |bytes| self.bytes(bytes)),
        }
    }

    /// The entries that have a byte in `range`.
    fn within(&self, range: &Range<usize>) -> Range<usize> {
        let first = self.entries.partition_point(|entry| entry.block.start + entry.block.size.max(1) <= range.start);
        first..self.entries.partition_point(|entry| entry.block.start < range.end)
    }

    /// Searches what no block covers of `range`.
    fn read_between(&mut self, mut range: Range<usize>, worklist: &mut Worklist) {
        for index in self.within(&range) {
            let block = self.entries[index].block.range();
            self.read(range.start..block.start, worklist);
            range.start = block.end;
        }
        self.read(range, worklist);
    }

    fn spread(&mut self, worklist: &mut Worklist) {
        while let Some(index) = self.pending.pop() {
            self.read(self.entries[index].block.range(), worklist);
        }
    }

    fn read_roots(&mut self, paused: &Paused, threads: Threads, roots: &Roots, worklist: &mut Worklist) {
        threads.states().flat_map(|state| state.registers).for_each(|word| self.word(word));
        threads.others.silent().flatten().flat_map(|call| call.arguments).for_each(|word| self.word(word));
        threads.states().for_each(|state| self.read(state.vectors.clone(), worklist));
        roots.memory.iter().for_each(|span| self.read_between(span.range(), worklist));
        let _ = registered::try_for_each(paused, |span| {
            self.read_between(span.range(), worklist);
            Ok(())
        });
        paused.for_each_block(|ref block| match block.start..block.end() {
            _ if Verdict::Unseen.is_on(block) && !bits::is_inherited(block) => {}
            range if self.within(&range).is_empty() => worklist.read_block(block, |bytes| self.bytes(bytes)),
            range => self.read_between(range, worklist),
        });
    }

    /// Gives each block its class, and takes their holders off `lost`. The heap must be marked.
    pub fn mark(
        &mut self,
        (paused, threads, roots): (&Paused, Threads, &Roots),
        worklist: &mut Worklist,
        lost: &mut List<Lost>,
    ) -> Result<(), Unchecked> {
        if self.entries.is_empty() {
            return Ok(());
        }
        for index in 0..self.entries.len() {
            let bits = self.entries[index].block.scan_bits;
            if bits::are_inherited(bits) || Flag::Ignored.is_in(bits) {
                self.find(index);
            }
        }
        self.read_roots(paused, threads, roots, worklist);
        self.spread(worklist);
        if self.entries.iter().any(|entry| entry.class.is_none()) {
            let hidden = hidden::find(false, &worklist.pages, paused)?;
            hidden.iter().for_each(|span| self.read_between(span.range(), worklist));
            self.spread(worklist);
            self.mark_possible((paused, threads, roots), worklist);
            self.explain_lost(worklist);
        }
        if worklist.reader.has_missed_a_page() {
            return Err(Unchecked::Unreadable);
        }
        for holder in self.entries.iter().filter_map(|entry| check::find(entry.block.start)) {
            if holder.is_live() && !bits::is_inherited(&holder) && !Verdict::Retired.is_on(&holder) {
                Verdict::Retired.set(&holder);
                self.holders.add(&holder);
            }
        }
        lost.retain(|lost| !lost.is(Verdict::Retired));
        Ok(())
    }

    /// Looks again, for tagged and unaligned pointers.
    fn mark_possible(&mut self, (paused, threads, roots): (&Paused, Threads, &Roots), worklist: &mut Worklist) {
        (self.class, self.stride) = (LeakClass::Possible, 1);
        for index in (0..self.entries.len()).filter(|&index| self.entries[index].class.is_some()) {
            let _ = self.pending.push(index);
        }
        self.read_roots(paused, threads, roots, worklist);
        roots.doubtful.iter().for_each(|span| self.read(span.range(), worklist));
        self.spread(worklist);
    }

    /// Each block that is left is a direct leak, until a later one turns out to lead to it.
    fn explain_lost(&mut self, worklist: &mut Worklist) {
        (self.class, self.stride) = (LeakClass::Indirect, WORD);
        for index in 0..self.entries.len() {
            if self.entries[index].class.is_none() {
                (self.entries[index].class, self.head) = (Some(LeakClass::Direct), index);
                self.read(self.entries[index].block.range(), worklist);
                self.spread(worklist);
            }
        }
        // A head is claimed only by a later one, so the way back settles the heads, and the way up the rest.
        for index in (0..self.entries.len()).rev().chain(0..self.entries.len()) {
            let head = self.entries[self.entries[index].head];
            if head.class == Some(LeakClass::Indirect) {
                self.entries[index].head = head.head;
            }
        }
    }

    /// Returns the amount of them all.
    pub fn count(&self, tally: &mut Tally) -> Result<Amount, Unchecked> {
        let (mut all, mut entries) = (Amount::default(), self.entries.iter().peekable());
        Outcome::of(|outcome| {
            annotations::for_each_block(|block| {
                let Some(entry) = entries.next_if(|entry| entry.block.range() == block.range()) else { return };
                let class = entry.class.unwrap_or(LeakClass::Reachable);
                let held_by = (class == LeakClass::Indirect).then(|| self.entries[entry.head].block.allocated.stack);
                all.add_size(block.size);
                outcome.unless_failed(|| tally.count_in_pool(block, class, held_by));
            });
        })?;
        Ok(all)
    }
}
