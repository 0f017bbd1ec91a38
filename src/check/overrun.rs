//! Follows one overrun through the blocks in its way, up or down, and finds where it began.
//!
//! ```text
//! | front | A | rear | front | B | rear | release | poison of C | front | D | rear |
//!            ========================================================>
//! ```

use super::block::{Block, Storage, find};
use super::guard_pool::GuardSlot;
use super::metadata::{MIN_LEAD, State};
use super::{excused, pattern};
use crate::heap::{self, Chunk, Holder};
use crate::sys::memory::PAGE;
use crate::sys::signal;
use core::iter::successors;
use core::ops::Range;

/// So many bytes of an overrun may equal the paint by chance.
const COINCIDENCE: usize = 2;
/// A loop that sets one member of each element leaves fewer bytes than this between its stores.
const STRIDE: usize = 32;
/// The search for a neighbour passes this many free chunks, or stretches of free memory.
const MOST_PASSED: usize = 32;
/// Less than any chunk that is not a slot.
const STRETCH: usize = 512;
const WORD: usize = size_of::<u64>();

#[derive(Clone, Copy, PartialEq)]
enum Direction {
    Down,
    Up,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Paint {
    Front,
    Rear,
    Poison,
}

/// The changed bytes in one of a block's canaries, or in its poison.
#[derive(Clone)]
pub struct Damage {
    pub block: Block,
    pub changed: Range<usize>,
    paint: Paint,
    painted: Range<usize>,
    word: u64,
}

impl Damage {
    pub fn of(block: Block, paint: Paint) -> Option<Self> {
        let [front, rear] = block.canaries();
        let (painted, word) = match (block.metadata.state(), paint) {
            // Its guard page has reported it.
            _ if matches!(block.storage, Storage::Guarded(slot) if slot.is_unguarded()) => return None,
            (State::Live, Paint::Front) => (front, block.canary_word()),
            (State::Live, Paint::Rear) => (rear, block.canary_word()),
            (State::Poisoned, Paint::Poison) => (block.poisoned(), pattern::poison_word()),
            _ => return None,
        };
        // SAFETY: it lies in the block's chunk or open pages, and has been probed if need be.
        let changed = may_read(&block, &painted)
            .then(|| unsafe { pattern::changed(painted.clone(), word, excused::covers) })??;
        Some(Self { block, changed, paint, painted, word })
    }

    pub fn repair(&self) {
        // SAFETY: the paint is ours.
        unsafe { pattern::paint(self.painted.clone(), self.word) };
    }

    /// All that the same overrun changed. Each may be repaired as it comes.
    pub fn with_the_rest(&self) -> impl Iterator<Item = Self> {
        self.spread(Direction::Down).chain(self.spread(Direction::Up)).chain([self.clone()])
    }

    /// Where the overrun began.
    pub fn origin(&self) -> Self {
        let last = |direction| self.spread(direction).last().unwrap_or_else(|| self.clone());
        let (low, high) = (last(Direction::Down), last(Direction::Up));
        let may_go_up = low.paint != Paint::Front && low.starts_at_its_block();
        let may_go_down = high.paint == Paint::Front && high.starts_at_its_block();
        match (may_go_up, may_go_down) {
            (true, true) if low.paint == Paint::Rear && ends_inside(&low.block, &high.block) => high,
            (true, _) => low,
            (false, true) => high,
            (false, false) if low.paint == Paint::Front => high,
            (false, false) => low,
        }
    }

    fn starts_at_its_block(&self) -> bool {
        match self.paint {
            Paint::Front => self.changed.end == self.painted.end,
            Paint::Rear => self.changed.start == self.painted.start,
            Paint::Poison => self.changed.start == self.painted.start && self.block.front_is_intact(),
        }
    }

    fn spread(&self, direction: Direction) -> impl Iterator<Item = Self> + use<> {
        // What lies behind may have been repaired by the time that it is asked about.
        let opposite = if direction == Direction::Up { Direction::Down } else { Direction::Up };
        let first = self.next(direction, self.in_neighbour(opposite).is_some());
        successors(first, move |damage| damage.next(direction, true))
    }

    /// `came_in` says that the damage goes on in the neighbour behind.
    fn next(&self, direction: Direction, came_in: bool) -> Option<Self> {
        let far_side = match (self.paint, direction) {
            (Paint::Front, Direction::Up) => Paint::Rear,
            (Paint::Rear, Direction::Down) => Paint::Front,
            _ => return self.in_neighbour(direction),
        };
        // Unless a neighbour is damaged too, the block was overrun at both ends.
        let far = Self::of(self.block, far_side)?;
        let goes_out = far.in_neighbour(direction).is_some();
        let [low, high] = in_order(self, &far, direction);
        (came_in && goes_out || (came_in || goes_out) && untouched_between(low, high) <= COINCIDENCE).then_some(far)
    }

    fn in_neighbour(&self, direction: Direction) -> Option<Self> {
        let (untouched, facing) = match direction {
            Direction::Down => (self.changed.start - self.painted.start, Paint::Rear),
            Direction::Up => (self.painted.end - self.changed.end, Paint::Front),
        };
        if self.paint == facing || untouched >= STRIDE {
            return None;
        }
        let block = neighbour(&self.block, direction)?;
        let other = Self::of(block, if block.is_live() { facing } else { Paint::Poison })?;
        let [low, high] = in_order(self, &other, direction);
        let are_separate_bugs = low.starts_at_its_block() && high.starts_at_its_block();
        let most_untouched = if are_separate_bugs { COINCIDENCE } else { STRIDE - 1 };
        // The front of its chunk lies in the way to the poison.
        let is_shielded = high.paint == Paint::Poison && high.block.front_is_intact();
        (untouched_between(low, high) <= most_untouched && !is_shielded).then_some(other)
    }
}

fn in_order<'a>(from: &'a Damage, to: &'a Damage, direction: Direction) -> [&'a Damage; 2] {
    if direction == Direction::Up { [from, to] } else { [to, from] }
}

fn untouched_between(low: &Damage, high: &Damage) -> usize {
    (low.painted.end - low.changed.end) + (high.changed.start - high.painted.start)
}

/// The program may have protected a block that has pages to itself.
fn may_read(block: &Block, range: &Range<usize>) -> bool {
    block.size < PAGE && !block.start.is_multiple_of(PAGE)
        || (range.start & !(PAGE - 1)..range.end).step_by(PAGE).all(signal::is_readable)
}

/// The nearest block in a chunk that has paint to damage.
fn neighbour(block: &Block, direction: Direction) -> Option<Block> {
    let Storage::Chunk(chunk) = block.storage else { return None };
    let mut passed = chunk.start..chunk.start + chunk.len;
    for _ in 0..MOST_PASSED {
        // Past any boundary tag, and short of the far end of the smallest chunk.
        let probe = if direction == Direction::Up { passed.end + MIN_LEAD } else { passed.start - MIN_LEAD };
        let chunk = match find(probe) {
            Some(block) if block.is_guarded() => return None,
            Some(block) if block.metadata.state() != State::Freed => return Some(block),
            Some(Block { storage: Storage::Chunk(chunk), .. }) => Some(chunk),
            _ => Chunk::slot_holding(probe),
        };
        passed = chunk.map_or(probe - STRETCH..probe + STRETCH, |chunk| chunk.start..chunk.start + chunk.len);
    }
    None
}

/// Whether an overrun that covers all between two live blocks ends inside `low`, and so began at
/// `high`. The paint cannot tell, but the contents can: a loop starts at an end of its own block.
fn ends_inside(low: &Block, high: &Block) -> bool {
    let is_legible = |block: &Block| block.size >= 2 * WORD && may_read(block, &(block.start..block.end()));
    if !is_legible(low) || !is_legible(high) {
        return false;
    }
    let ends_hold = |block: &Block, word: u64| {
        // SAFETY: the ranges lie in the block.
        [block.start, block.end() - WORD].map(|start| unsafe { pattern::is_intact(start..start + WORD, word) })
    };
    // SAFETY: it is the last word of a front canary.
    let stored = unsafe { *((high.start - WORD) as *const u64) };
    match (ends_hold(low, stored), ends_hold(high, stored)) {
        ([false, true], [first, last]) => !first || last,
        _ => ends_hold(low, pattern::fill_word()) == [true, false] && ends_hold(high, pattern::fill_word())[0],
    }
}

/// If a reported overrun has run through its block's guard page and on to the next block's, opens
/// that one too. Returns whether the access can be repeated.
pub fn passes_guard(address: usize) -> bool {
    /// The most that one round of a vectorized loop covers.
    const ROUND: usize = 256;
    let Some(Holder::Pool(mapping)) = heap::holder(address) else { return false };
    let Some(slot) = GuardSlot::holding(mapping, address).filter(|slot| !slot.is_unguarded()) else { return false };
    let mut beside = [address - ROUND, address + ROUND].into_iter().filter_map(|at| GuardSlot::holding(mapping, at));
    beside.any(GuardSlot::is_unguarded) && slot.unguard()
}
