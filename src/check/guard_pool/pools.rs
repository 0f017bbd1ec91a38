//! The supply of guarded slots. A freed slot waits in a queue, closed, for as long as the address
//! space allows: it holds no memory, and any use of it faults.

use super::headroom::Headroom;
use super::pages::Method;
use super::slot::GuardSlot;
use crate::heap::{self, Mapping};
use crate::sys::memory::{self, PAGE};
use crate::sys::private;
use core::ops::Range;
use core::ptr;
use core::sync::atomic::Ordering::Relaxed;

/// Slots have a power of two of pages, up to this many. A larger block has a mapping to itself.
const MOST_PAGES: usize = 128;
const CLASSES: usize = MOST_PAGES.ilog2() as usize + 1;
const LARGE: usize = CLASSES;
const SMALLEST_POOL: usize = 1 << 20;
const LARGEST_POOL: usize = 16 << 20;
/// The address space that the freed slots of one class may take before they are used again.
const CLOSED_BYTES: usize = 128 << 20;

#[derive(Clone, Copy)]
struct Queue {
    first: Option<&'static GuardSlot>,
    last: Option<&'static GuardSlot>,
    bytes: usize,
}

impl Queue {
    const EMPTY: Self = Self { first: None, last: None, bytes: 0 };

    fn push(&mut self, slot: &'static GuardSlot) {
        slot.next.store(ptr::null_mut(), Relaxed);
        match self.last.replace(slot) {
            Some(last) => last.next.store(ptr::from_ref(slot).cast_mut(), Relaxed),
            None => self.first = Some(slot),
        }
        self.bytes += slot.whole().len();
    }

    fn pop(&mut self) -> Option<&'static GuardSlot> {
        let slot = self.first?;
        // SAFETY: links are null or point to descriptors, which are never freed.
        self.first = unsafe { slot.next.load(Relaxed).as_ref() };
        self.last = self.last.filter(|_| self.first.is_some());
        self.bytes -= slot.whole().len();
        Some(slot)
    }
}

pub struct Pools {
    pub method: Method,
    pub headroom: Headroom,
    /// The part of a limited address space that guards may take, as a divisor.
    pub share: usize,
    unused: [&'static [GuardSlot]; CLASSES],
    closed: [Queue; CLASSES + 1],
    /// Descriptors of large blocks whose mappings are gone.
    spare: Queue,
    pooled_bytes: usize,
}

/// Whether a block needs a mapping of its own.
pub fn is_large(size: usize, align: usize) -> bool {
    size > MOST_PAGES * PAGE || align > PAGE
}

fn class_of(slot: &GuardSlot) -> usize {
    let len = slot.whole().len();
    if len >= SMALLEST_POOL { LARGE } else { (len / PAGE - 2).ilog2() as usize }
}

impl Pools {
    pub const fn new() -> Self {
        Self {
            method: Method::Advice,
            headroom: Headroom::new(),
            share: 1,
            unused: [&[]; CLASSES],
            closed: [Queue::EMPTY; CLASSES + 1],
            spare: Queue::EMPTY,
            pooled_bytes: 0,
        }
    }

    /// A slot that is not large, with room for `size` bytes.
    pub fn take(&mut self, size: usize) -> Option<&'static GuardSlot> {
        let class = size.div_ceil(PAGE).next_power_of_two().ilog2() as usize;
        if self.unused[class].is_empty() && self.closed[class].bytes < CLOSED_BYTES {
            self.unused[class] = self.add_pool(class).unwrap_or_default();
        }
        self.unused[class].split_off_first().or_else(|| self.closed[class].pop())
    }

    fn add_pool(&mut self, class: usize) -> Option<&'static [GuardSlot]> {
        let slot_len = ((1 << class) + 2) * PAGE;
        let count = (self.pooled_bytes / 4).clamp(SMALLEST_POOL, LARGEST_POOL).div_ceil(slot_len);
        if memory::address_space_limit().is_some_and(|limit| self.pooled_bytes + count * slot_len > limit / self.share)
        {
            return None;
        }
        let mapping = heap::map_pool(count * slot_len, PAGE)?;
        let closed = self.close_new(mapping, [mapping.range()]);
        let slots = closed.and_then(|()| descriptors(count));
        self.pooled_bytes += slots.map_or(0, |_| count * slot_len);
        self.finish(mapping, slots, slot_len)
    }

    /// A mapping whose one slot is open for `size` bytes, placed by `start_in` within its pages.
    pub fn take_large(
        &mut self,
        size: usize,
        align: usize,
        start_in: impl FnOnce(Range<usize>) -> usize,
    ) -> Option<&'static GuardSlot> {
        let (lead, len) = (align.max(PAGE), size.checked_next_multiple_of(PAGE)?);
        let mapping = heap::map_pool(lead.checked_add(len)?.checked_add(PAGE)?, lead)?;
        let whole = mapping.range();
        let pages = whole.start + lead..whole.start + lead + len;
        let closed = self.close_new(mapping, [whole.start..pages.start, pages.end..whole.end]);
        let slots = closed.and_then(|()| self.spare.pop().map(core::slice::from_ref).or_else(|| descriptors(1)));
        let slot = self.finish(mapping, slots, whole.len())?.first()?;
        slot.set_block(start_in(pages), size);
        Some(slot)
    }

    /// The advice fails on older kernels, and once the program has locked its future mappings.
    fn close_new<const N: usize>(&mut self, mapping: &Mapping, ranges: [Range<usize>; N]) -> Option<()> {
        // SAFETY: the mapping is new.
        let close_all = |method: Method| ranges.iter().all(|pages| unsafe { method.close_and_test(pages.clone()) });
        if self.method == Method::Advice && !close_all(Method::Advice) {
            // The advice may have closed a part.
            Method::Advice.open(mapping.range());
            self.method = Method::Mprotect;
        }
        let is_closed = self.method == Method::Advice || close_all(Method::Mprotect);
        if !is_closed {
            self.headroom.give_back();
        }
        is_closed.then_some(())
    }

    fn finish(
        &self,
        mapping: &'static Mapping,
        slots: Option<&'static [GuardSlot]>,
        slot_len: usize,
    ) -> Option<&'static [GuardSlot]> {
        match slots {
            Some(slots) => GuardSlot::divide(mapping, slots, slot_len, self.method),
            // SAFETY: nobody has had a slot of it.
            None => unsafe { heap::unmap_pool(mapping) },
        }
        slots
    }

    /// Closes and queues a slot.
    ///
    /// # Safety
    /// Its block must have been freed.
    pub unsafe fn put(&mut self, slot: &'static GuardSlot) {
        let class = class_of(slot);
        // The advice would fill in page tables for all of a large block.
        let method = if class == LARGE { Method::Mprotect } else { Method::Advice };
        // SAFETY: the caller's promise.
        unsafe { slot.close(method) };
        if class == LARGE {
            let limit = memory::address_space_limit().map_or(CLOSED_BYTES, |_| 0);
            self.unmap_large(limit.saturating_sub(slot.whole().len()));
        }
        self.queue(slot);
    }

    pub fn queue(&mut self, slot: &'static GuardSlot) {
        self.closed[class_of(slot)].push(slot);
    }

    /// Unmaps the oldest freed large blocks, until at most `limit` bytes of them are left.
    pub fn unmap_large(&mut self, limit: usize) {
        while self.closed[LARGE].bytes > limit
            && let Some(slot) = self.closed[LARGE].pop()
        {
            if let Some(mapping) = Mapping::holding(slot.whole().start) {
                // SAFETY: its one block was freed.
                unsafe { heap::unmap_pool(mapping) };
            }
            self.spare.push(slot);
        }
    }
}

fn descriptors(count: usize) -> Option<&'static [GuardSlot]> {
    let first = private::permanent(count * size_of::<GuardSlot>())?;
    // SAFETY: the memory is new, permanent and zero, and a descriptor holds only atomics.
    Some(unsafe { core::slice::from_raw_parts(first as *const GuardSlot, count) })
}
