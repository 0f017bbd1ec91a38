//! Frees of slots that another thread's cache owns, from both ends.

use super::cache::Cache;
use super::fits::Corrupt;
use super::handoff::{self, Run};
use super::slab::Slab;
use super::slot::Slot;
use super::{or_die, threads};
use crate::sys::cpu;
use crate::sys::relaxed::Plain;
use core::sync::atomic::{AtomicU8, AtomicU32, AtomicU64};

/// Slots are sent when they amount to this, or when the slab changes.
const BATCH_BYTES: usize = 8 << 10;
/// A thread that frees more of other threads' slots than this, in a class that it allocates too,
/// keeps them for itself. One that is handed just a few would share cache lines with their owner
/// for as long as it reused them.
const SENT_BEFORE_KEEPING: u8 = 32;
/// An owner that is idle never collects. So after sending this much, a thread looks for slabs that
/// are wholly free; and it waits longer for each that it finds is not, so the looking stays cheap.
const BYTES_PER_RECLAIM: usize = 4 << 20;
const BYTES_PER_SLAB_SEEN: usize = 1 << 10;

/// The slots of one class that wait to be sent, all from one slab.
pub struct Outbox {
    run: AtomicU64,
    slab: AtomicU32,
    /// How many slots this thread has sent, up to the type's limit.
    sent: AtomicU8,
}

impl Outbox {
    pub fn count(&self) -> usize {
        Run::unpack(self.run.get()).count.into()
    }

    /// Returns the size of what it sent.
    fn send(&self) -> usize {
        let Some(slab) = Slab::with_id(self.slab.get()) else {
            return 0;
        };
        let run = Run::unpack(self.run.get());
        let bytes = usize::from(run.count) * slab.class().size();
        self.slab.set(0);
        self.run.set(0);
        handoff::give_back(slab, run);
        bytes
    }
}

impl Cache {
    /// Frees a live slot of any cache's.
    #[inline(always)]
    pub(super) fn release_small(&self, slab: Slab, slot: Slot) {
        let index = slab.class().index();
        let sent = &self.stocks[index].outbox.sent;
        if slab.owner() == self.address() || sent.get() >= SENT_BEFORE_KEEPING && self.bins[index].room.get() > 0 {
            return self.push(slab, slot);
        }
        sent.set(sent.get().saturating_add(1));
        slab.mark(slot);
        self.send_home(slab, slot);
        if self.sent_bytes.get() >= BYTES_PER_RECLAIM + self.slabs_seen.get() * BYTES_PER_SLAB_SEEN {
            cpu::rarely();
            self.reclaim();
        }
    }

    /// Batches a marked slot for its slab's owner.
    #[inline(always)]
    pub(super) fn send_home(&self, slab: Slab, slot: Slot) {
        let class = slab.class();
        let outbox = &self.stocks[class.index()].outbox;
        if outbox.slab.get() != slab.id() {
            self.send(outbox);
            outbox.slab.set(slab.id());
        }
        let rest = Run::unpack(outbox.run.get());
        let offset = (slot.addr() - slab.base) as u16;
        slot.set_next(if rest.count == 0 { 0 } else { slab.base + usize::from(rest.first) });
        let run = Run { first: offset, last: if rest.count == 0 { offset } else { rest.last }, count: rest.count + 1 };
        outbox.run.set(run.pack());
        if usize::from(run.count) * class.size() >= BATCH_BYTES {
            self.send(outbox);
        }
    }

    #[inline(never)]
    fn send(&self, outbox: &Outbox) {
        self.sent_bytes.set(self.sent_bytes.get() + outbox.send());
    }

    pub(super) fn send_all_outgoing(&self) {
        for stock in &self.stocks {
            stock.outbox.send();
            stock.outbox.sent.set(0);
        }
    }

    fn receive(&self, slab: Slab, run: Run) {
        let last = slab.base + usize::from(run.last);
        let last = or_die(slab.slot_at(last).ok_or(Corrupt(last)));
        self.put_back(slab, slab.base + usize::from(run.first), last, run.count);
    }

    pub(super) fn collect_returned(&self) {
        if !self.inbox.is_empty() {
            self.inbox.collect(Slab::with_id, |slab, run| self.receive(slab, run));
        }
    }

    /// Takes over and frees the slabs that wait, wholly free, in any cache's inbox.
    #[inline(never)]
    pub(super) fn reclaim(&self) {
        let reclaim_from = |cache: &Cache| {
            let take_over = |slab: Slab, run| {
                slab.set_owner(self.address());
                self.receive(slab, run);
            };
            if cache.inbox.is_empty() {
                1
            } else {
                cache.inbox.reclaim(Slab::with_id, |slab| slab.class().slots(), take_over)
            }
        };
        self.sent_bytes.set(0);
        self.slabs_seen.set(threads::all().map(reclaim_from).sum());
    }
}
