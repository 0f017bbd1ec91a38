//! Explains the lost blocks: which are direct, which head a cycle, and what holds each of the rest.
//! Ties go to the allocation stack that was seen first, so that a run repeats.

use super::bits::{self, Flag, Verdict};
use super::list::{List, Outcome};
use super::mark::{Amount, Lost};
use super::pointers::{self, Worklist};
use super::reader;
use crate::check::Block;
use crate::check::annotations::PoolBlock;
use crate::report::{Event, Finding};
use crate::stack::StackId;
use core::sync::atomic::Ordering::Relaxed;
use heapward_wire::finding::{BlockInfo, LeakClass, Problem, ScanCause, Unchecked};
use heapward_wire::options::Reachable;

/// Which of the lost blocks a scan is about.
#[derive(Clone, Copy)]
pub struct Selection {
    pub since_mark: bool,
    /// The findings of a process are added up, so each block goes into them only once.
    pub once: bool,
    pub possible: bool,
    pub reachable: Reachable,
    /// Whether anything is reported, or the blocks are only counted.
    pub reports: bool,
}

impl Selection {
    pub fn of(cause: ScanCause) -> Self {
        let (once, possible) = (cause != ScanCause::Request, cause != ScanCause::Program);
        Self { since_mark: false, once, possible, reachable: Reachable::Off, reports: true }
    }
}

#[derive(Clone, Copy)]
pub struct Group {
    class: LeakClass,
    allocated: Event,
    held_by: Option<StackId>,
    sample: BlockInfo,
    amount: Amount,
}

impl Group {
    pub fn finding(&self) -> Finding<'static> {
        let Amount { blocks, bytes } = self.amount;
        let class = self.class;
        Finding {
            block: Some(self.sample),
            allocated: Some(self.allocated),
            held_by: self.held_by,
            ..Finding::new(Problem::Leak { class, bytes, blocks })
        }
    }
}

pub struct Tally {
    selection: Selection,
    pub groups: List<Group>,
    /// The selected blocks that are certainly lost, reported before or not.
    pub certain: u64,
    /// Every block that was not reached.
    pub unreached: Amount,
    /// Those of them that are only possibly lost.
    pub possible: Amount,
}

impl Tally {
    pub fn new(selection: Selection) -> Self {
        Self { selection, groups: List::new(), certain: 0, unreached: Amount::default(), possible: Amount::default() }
    }

    /// Adds a block that was not reached to the totals, and says whether it goes into a finding.
    #[inline(always)]
    fn admits(&mut self, size: usize, bits: u8, class: LeakClass) -> bool {
        let (selection, is_certain) = (self.selection, class != LeakClass::Possible);
        self.unreached.add_size(size);
        if !is_certain {
            self.possible.add_size(size);
        }
        if selection.since_mark && Flag::BeforeMark.is_in(bits) || !is_certain && !selection.possible {
            return false;
        }
        self.certain += u64::from(is_certain);
        selection.reports && !(selection.once && Flag::Reported.is_in(bits))
    }

    fn count(&mut self, block: &Block, class: LeakClass, held_by: Option<StackId>) -> Result<(), Unchecked> {
        if self.admits(block.size, block.scan_bits(), class) {
            self.add_to_group(block.info(), block.allocated(), class, held_by)?;
            if self.selection.once {
                Flag::Reported.set(block);
            }
        }
        Ok(())
    }

    pub fn count_in_pool(
        &mut self,
        block: &mut PoolBlock,
        class: LeakClass,
        held_by: Option<StackId>,
    ) -> Result<(), Unchecked> {
        let bits = block.scan_bits;
        if class == LeakClass::Reachable {
            let is_settled = bits::are_inherited(bits) || Flag::Ignored.is_in(bits) || Flag::Reported.is_in(bits);
            if self.selection.reachable != Reachable::Off && !is_settled {
                self.count_reachable(block.info(), block.allocated)?;
            }
        } else if self.admits(block.size, bits, class) {
            self.add_to_group(block.info(), block.allocated, class, held_by)?;
            block.scan_bits |= if self.selection.once { Flag::Reported as u8 } else { 0 };
        }
        Ok(())
    }

    /// For a mere total, they all go in one group with no stack.
    pub fn count_reachable(&mut self, block: BlockInfo, allocated: Event) -> Result<(), Unchecked> {
        let allocated = match self.selection.reachable {
            Reachable::Total => Event { stack: StackId::NONE, thread: 0 },
            _ => allocated,
        };
        self.add_to_group(block, allocated, LeakClass::Reachable, None)
    }

    /// Calls come in runs of one class and holder, so a stack need only know its newest group.
    #[inline(always)]
    fn add_to_group(
        &mut self,
        sample: BlockInfo,
        allocated: Event,
        class: LeakClass,
        held_by: Option<StackId>,
    ) -> Result<(), Unchecked> {
        let newest = allocated.stack.scan_word();
        let key = (allocated.stack, class, held_by);
        let is_ours = |group: &Group| (group.allocated.stack, group.class, group.held_by) == key;
        if !self.groups.get(newest.load(Relaxed) as usize).is_some_and(is_ours) {
            newest.store(self.groups.len() as u32, Relaxed);
            self.groups.push(Group { class, allocated, held_by, sample, amount: Amount::default() })?;
        }
        self.groups[newest.load(Relaxed) as usize].amount.add_size(sample.size);
        Ok(())
    }
}

#[inline(always)]
fn for_each(lost: &[Lost], mut visit: impl FnMut(&Block) -> Result<(), Unchecked>) -> Result<(), Unchecked> {
    lost.iter().try_for_each(|lost| lost.visit(&mut visit).unwrap_or(Ok(())))
}

/// Visits the blocks that have `verdict` when their turn comes, and drops the others from the list.
#[inline(always)]
fn keep(
    lost: &mut List<Lost>,
    verdict: Verdict,
    mut visit: impl FnMut(&Block) -> Result<(), Unchecked>,
) -> Result<(), Unchecked> {
    Outcome::of(|outcome| {
        let mut step = |block: &Block| verdict.is_on(block).then(|| outcome.unless_failed(|| visit(block)));
        lost.retain(|lost| lost.visit(&mut step).flatten().is_some());
    })
}

/// Counts each of `lost` exactly once, and uses the list up.
pub fn explain(lost: &mut List<Lost>, worklist: &mut Worklist, tally: &mut Tally) -> Result<(), Unchecked> {
    let total = lost.len() as u64;
    lost.sort_unstable();
    for_each(lost, |block| {
        if Verdict::Possible.is_on(block) {
            return tally.count(block, LeakClass::Possible, None);
        }
        let hold = |other: &Block| other.start != block.start && Verdict::Held.replace(Verdict::Unseen, other);
        worklist.read_block(block, |bytes| reader::words(bytes).for_each(|word| _ = pointers::at_target(word, hold)));
        Ok(())
    })?;

    let mut heads = List::new();
    for &entry in lost.iter().filter(|lost| lost.is(Verdict::Unseen)) {
        heads.push(entry)?;
    }
    for_each(&heads, |head| tally.count(head, LeakClass::Direct, None))?;
    let is_done = |tally: &Tally| tally.unreached.blocks == total;
    if !is_done(tally) {
        for_each(&heads, |head| claim(head, Verdict::Held, worklist, tally))?;
    }
    if is_done(tally) {
        return Ok(());
    }

    // What is left is in a cycle or hangs from one. Keep the blocks that no earlier one reaches.
    keep(lost, Verdict::Held, |start| {
        Verdict::Explored.set(start);
        worklist.add_block(start)?;
        worklist.run(|block| Verdict::Explored.replace(Verdict::Held, block))
    })?;
    // Taken last to first, one that no later one has claimed is in a cycle that nothing else holds.
    lost.reverse();
    keep(lost, Verdict::Explored, |head| claim(head, Verdict::Explored, worklist, tally))?;
    for_each(lost, |head| tally.count(head, LeakClass::CycleHead, None))
}

/// Counts the blocks with the verdict `unclaimed` that `head` reaches, as held by it.
fn claim(head: &Block, unclaimed: Verdict, worklist: &mut Worklist, tally: &mut Tally) -> Result<(), Unchecked> {
    Verdict::Counted.set(head);
    let held_by = Some(head.allocated().stack);
    let mut counted = Ok(());
    worklist.add_block(head)?;
    worklist.run(|block| {
        let is_claimed = Verdict::Counted.replace(unclaimed, block);
        if is_claimed {
            counted = counted.and(tally.count(block, LeakClass::Indirect, held_by));
        }
        is_claimed
    })?;
    counted
}
