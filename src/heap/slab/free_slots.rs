//! The bitmap of a slab's free slots: a bit for each 16 bytes, so a word for each KiB.
//!
//! Slots leave it in the order of their addresses, in whatever order they came, and neither way
//! touches them.

use super::handoff::set_bits;
use super::slot::Slot;
use crate::heap::address_map::entries::{Descriptor, WORD_SPAN, WORDS};
use crate::heap::address_map::granules::Granules;
use crate::heap::fits::{ALIGN, Corrupt};
use crate::sys::relaxed::RelaxedAccess;
use core::sync::atomic::{AtomicU64, AtomicUsize};

/// The index of the word for the slot at `addr`, and its bit.
#[inline(always)]
pub fn place_of(addr: usize) -> (usize, u64) {
    (addr / WORD_SPAN % WORDS, 1 << (addr % WORD_SPAN / ALIGN))
}

/// The places of slots of one slab, with neighbours in the same word joined.
pub fn places_of(slots: &[AtomicUsize]) -> impl Iterator<Item = (usize, u64)> {
    let mut places = slots.iter().map(|slot| place_of(slot.get())).peekable();
    core::iter::from_fn(move || {
        let (word, mut bits) = places.next()?;
        while let Some((_, bit)) = places.next_if(|&(next, _)| next == word) {
            bits |= bit;
        }
        Some((word, bits))
    })
}

/// One slab's bitmap, with the counts in its descriptor. Only the slab's owner may use it.
#[derive(Clone, Copy)]
pub struct FreeSlots {
    pub(super) base: usize,
    pub(super) descriptor: &'static Descriptor,
    pub(super) leaf: &'static Granules,
}

impl FreeSlots {
    #[inline(always)]
    fn free_word(self, word: usize) -> &'static AtomicU64 {
        &self.leaf.free_slots(self.base)[word % WORDS]
    }

    /// False, with nothing changed, if one of the slots is free already.
    #[inline(always)]
    fn add(self, word: usize, bits: u64) -> bool {
        let before = self.free_word(word).get();
        if before & bits == 0 {
            self.descriptor.free_words.set(self.descriptor.free_words.get() | 1 << word);
            self.free_word(word).set(before | bits);
        }
        before & bits == 0
    }

    /// Takes a slot back, unless the slab would stop being full or become empty.
    #[inline(always)]
    pub fn try_put_back(self, slot: Slot) -> bool {
        let (used, (word, bit)) = (self.descriptor.used.get(), place_of(slot.addr()));
        let is_done = used != 1 && used != self.descriptor.carved.get() && self.add(word, bit);
        if is_done {
            self.descriptor.used.set(used - 1);
        }
        is_done
    }

    /// It fails if a slot was freed twice, with its mark overwritten in between.
    pub fn put_back(self, mut slots: impl Iterator<Item = (usize, u64)>, count: u16) -> Result<(), Corrupt> {
        if let Some((word, bits)) = slots.find(|&(word, bits)| !self.add(word, bits)) {
            return Err(Corrupt(self.address_of(word, bits & self.free_word(word).get())));
        }
        self.descriptor.used.set(self.descriptor.used.get().checked_sub(count).ok_or(Corrupt(self.base))?);
        Ok(())
    }

    /// The lowest of these slots.
    #[inline(always)]
    fn address_of(self, word: usize, bits: u64) -> usize {
        self.base + word * WORD_SPAN + bits.trailing_zeros() as usize * ALIGN
    }

    /// Fills the start of `room` with the lowest free slots, the lowest last, and returns their number.
    /// It fails if fewer are free than were counted.
    pub fn take(self, room: &[AtomicUsize]) -> Result<usize, Corrupt> {
        let count =
            (usize::from(self.descriptor.carved.get()) - usize::from(self.descriptor.used.get())).min(room.len());
        let (mut words, mut left) = (self.descriptor.free_words.get(), count);
        while left != 0 {
            let word = set_bits(words.into()).next().ok_or(Corrupt(self.base))?;
            let mut bits = self.free_word(word).get();
            while bits != 0 && left != 0 {
                left -= 1;
                room[left].set(self.address_of(word, bits));
                bits &= bits - 1;
            }
            self.free_word(word).set(bits);
            words &= !(u32::from(bits == 0) << word);
        }
        self.descriptor.free_words.set(words);
        self.descriptor.used.set((usize::from(self.descriptor.used.get()) + count) as u16);
        Ok(count)
    }

    pub fn addresses(self) -> impl Iterator<Item = usize> {
        set_bits(self.descriptor.free_words.get().into())
            .flat_map(move |word| set_bits(self.free_word(word).get()).map(move |bit| self.address_of(word, 1 << bit)))
    }

    pub fn clear(self) {
        set_bits(self.descriptor.free_words.get().into()).for_each(|word| self.free_word(word).set(0));
        self.descriptor.free_words.set(0);
    }
}
