//! What the heap's resident pages hold. The walk reads the address map and never a block, so it
//! touches no page, and a thread that changes the heap meanwhile can only blur the figures.

use super::stats;
use crate::heap::address_map::entries::GRANULE;
use crate::heap::address_map::granules::{self, Granules};
use crate::heap::address_map::mappings::{Mapping, Role};
use crate::heap::address_map::sparse::Leaf;
use crate::heap::arena;
use crate::heap::arena::medium::Medium;
use crate::heap::block::{Live, MetadataPair, slot_pair};
use crate::heap::cache::registry;
use crate::heap::cache::state::Cache;
use crate::heap::fits::{SLAB, Source, TAG};
use crate::heap::slab::Slab;
use crate::sys::memory::{self, PAGE};
use core::ops::Range;

/// Bytes of one page. The rest of it is free.
#[derive(Clone, Copy, Default)]
pub struct PageUse {
    pub payload: usize,
    /// Padding and tags.
    pub internal: usize,
    pub cached: usize,
}

/// What belongs to no page in particular.
pub struct Unplaced {
    /// Free slots that threads keep at hand. Their pages count them as free.
    pub cached_slot_bytes: usize,
    pub metadata: usize,
}

pub trait Surveyor {
    /// Whether to look at each slot. If not, the slots of a slab all count as free.
    fn wants_slots(&self) -> bool;
    /// The size that the program asked for, or `None` if the block is not live.
    fn requested(&self, pair: MetadataPair) -> Option<usize>;
    /// Called for each resident page.
    fn page(&mut self, addr: usize, usage: PageUse);
}

/// Visits the pair of every block that may be live, with the capacity of a small one.
pub fn for_each_metadata_pair(mut visit: impl FnMut(MetadataPair, Option<usize>)) {
    arena::for_each_granule(|granule| {
        if let Some(slab) = Slab::open_around(granule) {
            let pairs = (0..slab.carved()).filter_map(|index| slot_pair(slab, index));
            pairs.for_each(|pair| visit(pair, Some(slab.class().size())));
        }
        let pairs = Medium::starting_in(granule).filter_map(|block| Live::Medium(block).metadata_pair());
        pairs.for_each(|pair| visit(pair, None));
    });
    Mapping::all().for_each(|mapping| visit(mapping.metadata.each_ref(), None));
}

/// The pages of one granule, or of as much of a mapped block.
struct Stretch {
    start: usize,
    pages: [PageUse; GRANULE / PAGE],
}

impl Stretch {
    #[inline(always)]
    fn add(&mut self, range: Range<usize>, part: impl Fn(&mut PageUse) -> &mut usize) {
        let (mut at, end) = (range.start.max(self.start), range.end.min(self.start + GRANULE));
        while at < end {
            let next = (at + 1).next_multiple_of(PAGE).min(end);
            *part(&mut self.pages[(at - self.start) / PAGE]) += next - at;
            at = next;
        }
    }

    #[inline(always)]
    fn add_live(&mut self, chunk: Range<usize>, requested: usize) {
        let end = chunk.start + requested.min(chunk.len());
        self.add(chunk.start..end, |page| &mut page.payload);
        self.add(end..chunk.end, |page| &mut page.internal);
    }

    fn add_granule(&mut self, surveyor: &impl Surveyor) {
        let granule = self.start;
        match Slab::holding(granule).filter(|slab| slab.block().is_some()) {
            Some(slab) if slab.is_open() => self.add_slab(slab, surveyor),
            Some(_) => self.add(granule..granule + SLAB, |page| &mut page.cached),
            None => {
                let reaching_in = Medium::holding(granule).filter(|it| it.block.payload < granule);
                for medium in reaching_in.into_iter().chain(Medium::starting_in(granule)) {
                    self.add_medium(medium, surveyor);
                }
            }
        }
    }

    fn add_slab(&mut self, slab: Slab, surveyor: &impl Surveyor) {
        let class = slab.class();
        let Some(slots) = (SLAB - TAG).checked_div(class.size()) else {
            return;
        };
        let tail = slab.base + slots * class.size()..slab.base + SLAB;
        self.add(tail, |page| &mut page.internal);
        for index in 0..if surveyor.wants_slots() { slab.carved().min(slots) } else { 0 } {
            if let Some(size) = slot_pair(slab, index).and_then(|it| surveyor.requested(it)) {
                let start = slab.base + index * class.size();
                self.add_live(start..start + class.size(), size);
            }
        }
    }

    /// A block is charged with the tag after it, which is the same size as its own.
    fn add_medium(&mut self, medium: Medium, surveyor: &impl Surveyor) {
        let chunk = medium.block.payload..medium.block.payload + medium.block.size;
        let pair = Live::Medium(medium).metadata_pair().filter(|_| medium.is_live());
        match pair.and_then(|pair| surveyor.requested(pair)) {
            Some(size) => self.add_live(chunk, size),
            None => self.add(chunk, |page| &mut page.cached),
        }
    }
}

/// Calls `visit` for each granule's worth of `range`, with a byte per page that is odd if the page
/// is resident.
fn for_each_residency(range: Range<usize>, mut visit: impl FnMut(usize, &[u8])) {
    const WINDOW: usize = 512;
    for start in range.clone().step_by(WINDOW * PAGE) {
        let mut flags = [0; WINDOW];
        let flags = &mut flags[..WINDOW.min((range.end - start).div_ceil(PAGE))];
        memory::find_resident(start, flags);
        for (index, flags) in flags.chunks(GRANULE / PAGE).enumerate() {
            if flags.iter().any(|flag| flag & 1 != 0) {
                visit(start + index * GRANULE, flags);
            }
        }
    }
}

fn survey_range<S: Surveyor>(range: Range<usize>, surveyor: &mut S, fill: impl Fn(&mut Stretch, &S)) {
    for_each_residency(range, |start, flags| {
        let mut stretch = Stretch { start, pages: Default::default() };
        fill(&mut stretch, surveyor);
        for (index, _) in flags.iter().enumerate().filter(|(_, flag)| *flag & 1 != 0) {
            surveyor.page(start + index * PAGE, stretch.pages[index]);
        }
    });
}

/// The resident part of the map's leaf for the addresses from `span` on.
fn leaf_bytes(span: usize) -> usize {
    let mut pages = 0;
    if let Some(leaf) = granules::granules(span) {
        let start = core::ptr::from_ref(leaf) as usize;
        for_each_residency(start & !(PAGE - 1)..start + size_of::<Granules>(), |_, flags| {
            pages += flags.iter().filter(|flag| *flag & 1 != 0).count();
        });
    }
    pages * PAGE
}

pub fn survey(surveyor: &mut impl Surveyor) -> Unplaced {
    const SPAN: usize = 1 << Granules::SPAN_BITS;
    let mut metadata = registry::all().count() * size_of::<Cache>();
    let mut leaves = heapless::HistoryBuf::<usize, 32>::new();
    let _ = arena::for_each(|fits| {
        let region_from = |addr| fits.source().region_from(addr);
        for region in core::iter::successors(region_from(0), |region| region_from(region.end)) {
            for span in (region.start & !(SPAN - 1)..region.end).step_by(SPAN) {
                if !leaves.contains(&span) {
                    leaves.write(span);
                    metadata += leaf_bytes(span);
                }
            }
            survey_range(region, surveyor, Stretch::add_granule);
        }
        Ok(())
    });
    for mapping in Mapping::all() {
        let live = (mapping.role() == Role::Live).then(|| mapping.metadata.each_ref());
        let requested = live.and_then(|pair| surveyor.requested(pair));
        metadata += size_of::<Mapping>();
        survey_range(mapping.range(), surveyor, |stretch, _| {
            if let Some(size) = requested {
                stretch.add_live(mapping.range(), size);
            }
        });
    }
    let cached_slots = registry::all().flat_map(stats::cached_slots);
    Unplaced { cached_slot_bytes: cached_slots.map(|(slots, class)| slots * class.size()).sum(), metadata }
}

/// The largest free block of the cores, resident or not.
pub fn largest_free_block() -> usize {
    let mut largest = 0;
    let _ = arena::for_each(|fits| {
        largest = largest.max(fits.largest_free());
        Ok(())
    });
    largest
}
