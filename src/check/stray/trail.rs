//! The last stray accesses of each instruction, by which a loop that has left its block is followed.
//! An entry that a collision or a race spoils can only cost another report.

use super::access::Access;
use crate::check::block::{Block, find};
use crate::check::metadata::MIN_LEAD;
use crate::check::quarantine;
use crate::stack::{GOLDEN, StackId};
use crate::sys::instruction::{RBP, RSP, Registers};
use crate::sys::memory::PAGE;
use crate::sys::relaxed::RelaxedAccess;
use crate::sys::thread;
use core::mem::offset_of;
use core::sync::atomic::AtomicUsize;

/// The most that one round of an unrolled, vectorized loop covers, of memory and of code.
const ROUND: usize = 512;
/// A loop that comes this near a live block is taken to enter it.
const STRIDE: usize = 64;
const LARGEST_FRAME: usize = 64 << 10;
/// Probes see nothing in live blocks and in unused memory, so a loop may cross this much unseen.
const UNSEEN: usize = 64 << 20;
/// One instruction can have many callers. So its stack is compared this often before it is taken for
/// a loop, and now and then afterwards.
const COMPARED_AT_FIRST: usize = 32;
const COMPARED_EVERY: usize = 4096;

#[derive(Clone, Copy)]
#[repr(C)]
pub struct Trail {
    pc: usize,
    thread: usize,
    stack: usize,
    /// The start and the metadata of the block that was blamed, or zeros.
    origin: [usize; 2],
    first: usize,
    last: usize,
    len: usize,
    step: usize,
    hits: usize,
    /// See `quarantine::progress`.
    progress: usize,
}

const WORDS: usize = size_of::<Trail>() / size_of::<usize>();
type Place = [AtomicUsize; WORDS];

static TABLE: [Place; 512] = [const { [const { AtomicUsize::new(0) }; WORDS] }; 512];

/// `movs` reads and writes at one address.
fn place(pc: usize, writes: bool) -> &'static Place {
    let key = (2 * pc + usize::from(writes)) as u64 ^ u64::from(thread::number()) << 48;
    &TABLE[(key.wrapping_mul(GOLDEN) >> (u64::BITS - TABLE.len().ilog2())) as usize]
}

fn identity(block: Option<Block>) -> [usize; 2] {
    block.map_or([0; 2], |block| [block.start, block.metadata.without_scan_bits() as usize])
}

impl Trail {
    pub fn new(access: Access, pc: usize, stack: StackId, origin: Option<Block>) -> Self {
        let (thread, stack, origin) = (thread::number() as usize, stack.bits() as usize, identity(origin));
        let Access { address, len, .. } = access;
        Self { pc, thread, stack, origin, first: address, last: address, len, step: len, hits: 0, progress: 0 }
    }

    fn load(place: &Place) -> Option<Self> {
        let is_own = place[offset_of!(Self, thread) / size_of::<usize>()].get() == thread::number() as usize;
        // SAFETY: a trail is just so many words.
        is_own.then(|| unsafe { core::mem::transmute::<[usize; WORDS], Self>(place.each_ref().map(|word| word.get())) })
    }

    pub fn of(access: Access, pc: usize) -> Option<Self> {
        Self::load(place(pc, access.writes)).filter(|trail| trail.pc == pc)
    }

    /// This thread's.
    pub fn all() -> impl Iterator<Item = Self> {
        TABLE.iter().filter_map(Self::load)
    }

    pub fn extend(self, access: Access) {
        let step = if access.address == self.last { self.step } else { access.address.abs_diff(self.last) };
        let (last, len, hits, progress) = (access.address, access.len, self.hits + 1, quarantine::progress());
        // SAFETY: as in `load`.
        let words: [usize; WORDS] = unsafe { core::mem::transmute(Self { last, len, step, hits, progress, ..self }) };
        place(self.pc, access.writes).iter().zip(words).for_each(|(word, value)| word.set(value));
    }

    /// The block that was blamed, if any was; or `None` if it has been freed or reused since.
    pub fn origin(&self) -> Option<Option<Block>> {
        let block = find(self.origin[0]);
        (identity(block) == self.origin).then_some(block)
    }

    pub fn covers(&self, addr: usize) -> bool {
        addr.wrapping_sub(self.last) < self.len
    }

    /// Whether the access is the next round of a loop, without a look at its stack.
    pub fn is_next_round(&self, access: Access, origin: Option<Block>) -> bool {
        let is_in_origin = origin.is_some_and(|block| (block.start..block.end()).contains(&access.address));
        self.hits >= COMPARED_AT_FIRST
            && !self.hits.is_multiple_of(COMPARED_EVERY)
            && (is_in_origin || access.address.abs_diff(self.last) <= ROUND)
    }

    /// Whether the access, which on its face concerns `meant`, comes from the same calls and the same mistake.
    pub fn is_continued_by(&self, access: Access, stack: StackId, meant: Option<Block>) -> bool {
        let Some(origin) = self.origin().filter(|_| self.stack == stack.bits() as usize) else { return false };
        let (Some(origin), false) = (origin, identity(meant) == self.origin) else {
            return identity(meant) == self.origin || access.address.abs_diff(self.last) <= ROUND;
        };
        let is_next = access.address == self.last + self.len || access.end() == self.last;
        let goes_on = match self.progress == quarantine::progress() {
            true => self.has_run_out_of(&origin) || !self.is_same_mistake(&origin, access, meant),
            // The loop may allocate, but more often this is another call with another block.
            false => self.has_run_out_of(&origin) && (self.hits > 1 || is_next),
        };
        goes_on && self.leads_to(&origin, access.address)
    }

    /// The block to blame, if the access is that of another instruction in this one's loop.
    pub fn takes_in(
        &self,
        access: Access,
        pc: usize,
        stack: StackId,
        meant: Option<Block>,
        registers: &Registers,
    ) -> Option<Block> {
        let callers = |stack: StackId| stack.frames().get(1..);
        (self.pc != pc && self.pc.abs_diff(pc) <= ROUND).then_some(())?;
        (callers(StackId::from_bits(self.stack as u32)) == callers(stack)).then_some(())?;
        let origin = self.origin()?.filter(|origin| self.leads_to(origin, access.address))?;
        let gap = access.address.saturating_sub(self.last + self.len).max(self.last.saturating_sub(access.end()));
        let is_around = |block: Block, addr| (block.start - STRIDE..block.end() + STRIDE).contains(&addr);
        // Nothing is seen in a live block, nor in a guard page that has been opened.
        let crosses_block = meant.is_some_and(|block| block.is_live() && is_around(block, self.last));
        let crosses_page = gap <= 2 * PAGE
            && (!is_around(origin, self.last) || meant.is_none_or(|block| !is_around(block, access.address)));
        let is_one_loop = self.progress == quarantine::progress() || gap < MIN_LEAD || self.has_run_out_of(&origin);
        let is_near = is_one_loop && (gap <= ROUND || crosses_block || crosses_page);
        // The loop's own pointer passes the start of a block too.
        let is_aimed = meant.is_some_and(|block| block.start != access.address && registers.contains(&block.start));
        // A loop that sets one member of each element may leave the canary after one store. So may two
        // mistakes, which is likelier where there is a frame pointer: unoptimized loops are not unrolled.
        let may_stride = registers[RBP].wrapping_sub(registers[RSP]) > LARGEST_FRAME
            && !self.is_same_mistake(&origin, access, meant);
        (gap == 0 || is_near && !is_aimed && (self.has_run_out_of(&origin) || may_stride)).then_some(origin)
    }

    /// Whether the access is as far from an end of `meant` as the first was from that of `origin`.
    fn is_same_mistake(&self, origin: &Block, access: Access, meant: Option<Block>) -> bool {
        let offsets = |block: &Block, addr: usize| [block.start, block.end()].map(|edge| addr.wrapping_sub(edge));
        let [start, end] = offsets(origin, self.first);
        meant.map(|block| offsets(&block, access.address)).is_some_and(|now| now[0] == start || now[1] == end)
    }

    /// Whether a fault outside the heap is where this loop ends.
    pub fn ends_at(&self, addr: usize, pc: usize) -> bool {
        let is_running = |origin: Block| self.has_run_out_of(&origin) && self.leads_to(&origin, addr);
        self.pc.abs_diff(pc) <= ROUND && self.origin().flatten().is_some_and(is_running)
    }

    /// Whether `addr` lies further from the block, on the side of the last access.
    fn leads_to(&self, origin: &Block, addr: usize) -> bool {
        let (is_on_that_side, ahead) = if addr >= origin.start {
            (addr >= origin.end() && self.last + self.len + ROUND > origin.end(), addr.wrapping_sub(self.last))
        } else {
            (self.last < origin.start + ROUND, self.last.wrapping_sub(addr))
        };
        // A round need not go in order.
        is_on_that_side && ahead.wrapping_add(ROUND) <= UNSEEN
    }

    /// Whether one more step leaves the canary, so that it may not be seen.
    fn has_run_out_of(&self, origin: &Block) -> bool {
        self.last.saturating_add(self.step) >= origin.end() + MIN_LEAD
            || self.last.saturating_sub(self.step) + MIN_LEAD < origin.start
    }
}
