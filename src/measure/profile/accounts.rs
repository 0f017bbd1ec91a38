//! The accounts: what each call changes in the header and in its site.

use super::store::Store;
use super::timeline::{SmallBlocks, Timeline};
use crate::heap::{self, Live, counters};
use crate::measure::metadata::Metadata;
use crate::stack::StackId;
use crate::sys::cpu;
use crate::sys::relaxed::RelaxedAccess;
use heapward_wire::finding::Function;
use heapward_wire::profile::{Header, MAGIC, SHORT_LIFE, Site, bucket};

/// One call in this many is timed, and looks at the clock. A prime keeps out of step with loops.
const CALLS_PER_LOOK: u32 = 127;
/// A call that seems to take longer lost the processor in between.
const LONGEST_CALL: u64 = 1 << 20;

pub struct Accounts {
    pub store: Store,
    /// Tells this process's sites from those of its ancestors, which its stacks still name.
    generation: u32,
    unknown_site: u32,
    /// The number of the latest allocation.
    pub serial: u64,
    until_look: u32,
    small: SmallBlocks,
    timeline: Timeline,
}

/// The size of the block's slot, if it is a small one.
#[inline(always)]
pub fn slot_size(block: Live) -> Option<usize> {
    matches!(block, Live::Small(..)).then(|| block.capacity())
}

impl Accounts {
    /// The child of a fork starts with no calls, and with the live blocks that it inherited.
    pub fn open(mut store: Store, generation: u32, serial: u64) -> Option<Self> {
        let unknown_site = store.add_site(StackId::NONE)?;
        let timeline = Timeline::new();
        let mut accounts = Self {
            store,
            generation,
            unknown_site,
            serial,
            until_look: CALLS_PER_LOOK,
            small: SmallBlocks::default(),
            timeline,
        };
        counters::start();
        heap::for_each_metadata_pair(|tally, slot_size| {
            if let Some(metadata) = Metadata::read(tally) {
                accounts.add_live(metadata, slot_size);
            }
        });
        accounts.store.header().magic = MAGIC;
        Some(accounts)
    }

    /// The checker and the leak scan are off, so a stack's two words are ours.
    #[inline(always)]
    fn site(&mut self, stack: StackId) -> (&mut Header, &mut Site) {
        if stack.scan_word().get() != self.generation {
            self.add_site(stack);
        }
        // SAFETY: in this generation, the word was set from this store.
        unsafe { self.store.header_and_site(stack.counter().get()) }
    }

    #[cold]
    fn add_site(&mut self, stack: StackId) {
        let at = self.store.add_site(stack);
        self.store.header().lost_stacks += u64::from(at.is_none());
        stack.counter().set(at.unwrap_or(self.unknown_site));
        stack.scan_word().set(self.generation);
    }

    #[inline(always)]
    fn add_live(&mut self, metadata: Metadata, slot_size: Option<usize>) -> (&mut Header, &mut Site) {
        if let Some(slot_size) = slot_size {
            self.small.requested += metadata.size;
            self.small.slots += slot_size as u64;
        }
        let (header, site) = self.site(metadata.stack);
        let live = site.live_after(header.peaks);
        live.blocks += 1;
        live.bytes += metadata.size;
        header.live_bytes += metadata.size;
        if header.live_bytes > header.peak_live_bytes {
            header.peak_live_bytes = header.live_bytes;
            header.peaks += 1;
        }
        (header, site)
    }

    /// Enters the result of an allocation, for which `realloc` copied `copied` bytes.
    #[inline(always)]
    pub fn admit(&mut self, start: Option<usize>, size: usize, stack: StackId, copied: u64) {
        let Some(block) = start.and_then(Live::fresh) else {
            self.store.header().failures += 1;
            return;
        };
        self.serial += 1;
        let metadata = Metadata::new(size, stack, self.serial);
        metadata.attach(block);
        let (header, site) = self.add_live(metadata, slot_size(block));
        for amount in [&mut site.allocated, &mut header.sizes[bucket(metadata.size)]] {
            amount.blocks += 1;
            amount.bytes = amount.bytes.wrapping_add(metadata.size);
        }
        site.copied_bytes += copied;
    }

    /// Enters the end of a block.
    #[inline(always)]
    pub fn retire(&mut self, metadata: Metadata, slot_size: Option<usize>) {
        if let Some(slot_size) = slot_size {
            self.small.requested -= metadata.size;
            self.small.slots -= slot_size as u64;
        }
        let age = metadata.age(self.serial);
        let (header, site) = self.site(metadata.stack);
        let live = site.live_after(header.peaks);
        live.blocks -= 1;
        live.bytes -= metadata.size;
        site.short_lived += u64::from(age < SHORT_LIFE);
        header.live_bytes -= metadata.size;
        header.frees += 1;
        header.cross_thread_frees += u64::from(!metadata.was_on_this_thread());
        header.lifetimes[bucket(age)] += 1;
    }

    /// Comes before a call that lowers the live bytes by `fall`, while the block still has its metadata.
    #[inline(always)]
    pub fn before_fall(&mut self, fall: u64) {
        if self.timeline.would_leave_peak(self.store.header(), fall) {
            self.timeline.survey_peak(&mut self.store, self.small);
        }
    }

    /// Comes before each call. Returns whether to time it. Programs that make few calls make large
    /// ones, so those always look at the clock.
    #[inline(always)]
    pub fn begin(&mut self, function: Function, is_small: bool) -> bool {
        self.store.header().calls[function as usize] += 1;
        self.until_look -= 1;
        let is_timed = self.until_look == 0;
        if is_timed {
            self.until_look = CALLS_PER_LOOK;
        }
        if is_timed || !is_small {
            self.timeline.survey_if_due(&mut self.store, self.small);
        }
        is_timed
    }

    /// Runs the allocator's part of a call.
    #[inline(always)]
    pub fn perform<T>(&mut self, is_timed: bool, work: impl FnOnce() -> T) -> T {
        let clock = is_timed.then(|| [cpu::ordered_ticks(), cpu::ordered_ticks()]);
        let result = work();
        let header = self.store.header();
        if let Some([before, start]) = clock {
            let (reading, call) = (start.wrapping_sub(before), cpu::ordered_ticks().wrapping_sub(start));
            if reading.max(call) < LONGEST_CALL {
                header.timed_calls += 1;
                header.timed_ticks += call as i64 - reading as i64;
            }
        }
        if counters::have_changed() {
            header.activity = counters::read();
        }
        result
    }

    pub fn finish(&mut self) {
        self.before_fall(u64::MAX);
        self.timeline.survey(&mut self.store, self.small, false);
        self.store.header().finished = 1;
    }
}
