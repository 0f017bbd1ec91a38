//! Explains the lost blocks: which are direct, which head a cycle, and what holds each of the rest.
//! Ties go to the allocation stack that was seen first, so that a run repeats.

use super::bits::{Flag, Verdict};
use super::list::{List, Outcome};
use super::mark::{Amount, Lost};
use super::reader;
use super::trace::{self, Tracer};
use crate::check::Block;
use crate::report::{Event, Finding};
use crate::stack::StackId;
use core::sync::atomic::Ordering::Relaxed;
use heapward_wire::finding::{BlockInfo, LeakClass, Problem, Unchecked};

/// Which of the lost blocks a scan is about.
#[derive(Clone, Copy)]
pub struct Selection {
    pub since_mark: bool,
    /// The findings of a process are added up, so each block goes into them only once.
    pub once: bool,
    pub possible: bool,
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
            ..Finding::new(Problem::Leak {
                class,
                bytes,
                blocks,
            })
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
}

impl Tally {
    pub fn new(selection: Selection) -> Self {
        Self {
            selection,
            groups: List::new(),
            certain: 0,
            unreached: Amount::default(),
        }
    }

    /// Calls come in runs of one class and holder, so a stack need only know its newest group.
    fn count(
        &mut self,
        block: Block,
        class: LeakClass,
        held_by: Option<StackId>,
    ) -> Result<(), Unchecked> {
        self.unreached.add(block);
        let is_certain = class != LeakClass::Possible;
        if self.selection.since_mark && Flag::BeforeMark.is_on(block)
            || !is_certain && !self.selection.possible
        {
            return Ok(());
        }
        self.certain += u64::from(is_certain);
        if self.selection.once && Flag::Reported.is_on(block) {
            return Ok(());
        }
        let allocated = block.allocated();
        let newest = allocated.stack.scan_word();
        let key = (allocated.stack, class, held_by);
        let is_ours = |group: &Group| (group.allocated.stack, group.class, group.held_by) == key;
        if !self
            .groups
            .get(newest.load(Relaxed) as usize)
            .is_some_and(is_ours)
        {
            newest.store(self.groups.len() as u32, Relaxed);
            let (sample, amount) = (block.info(), Amount::default());
            self.groups.push(Group {
                class,
                allocated,
                held_by,
                sample,
                amount,
            })?;
        }
        self.groups[newest.load(Relaxed) as usize].amount.add(block);
        if self.selection.once && is_certain {
            Flag::Reported.set(block);
        }
        Ok(())
    }
}

fn with_verdict(lost: &[Lost], verdict: Verdict) -> impl Iterator<Item = Block> {
    lost.iter()
        .filter_map(|lost| lost.block())
        .filter(move |&block| verdict.is_on(block))
}

/// Counts each of `lost` exactly once, and uses the list up.
pub fn explain(
    lost: &mut List<Lost>,
    tracer: &mut Tracer,
    tally: &mut Tally,
) -> Result<(), Unchecked> {
    let total = lost.len() as u64;
    lost.sort_unstable();
    for block in lost.iter().filter_map(|lost| lost.block()) {
        if Verdict::Possible.is_on(block) {
            tally.count(block, LeakClass::Possible, None)?;
            continue;
        }
        tracer.read_block(block, |bytes| {
            let others = reader::words(bytes)
                .filter_map(trace::target)
                .filter(|other| other.start != block.start);
            others.for_each(|other| _ = Verdict::Held.replace(Verdict::Unseen, other));
        });
    }
    with_verdict(lost, Verdict::Unseen)
        .try_for_each(|head| tally.count(head, LeakClass::Direct, None))?;
    // Each stage is skipped once every block has been counted.
    let is_done = |tally: &Tally| tally.unreached.blocks == total;
    if !is_done(tally) {
        with_verdict(lost, Verdict::Unseen)
            .try_for_each(|head| claim(head, Verdict::Held, tracer, tally))?;
    }
    if !is_done(tally) {
        explain_cycles(lost, tracer, tally)?;
    }
    Ok(())
}

fn explain_cycles(
    lost: &mut List<Lost>,
    tracer: &mut Tracer,
    tally: &mut Tally,
) -> Result<(), Unchecked> {
    // What is left is in a cycle or hangs from one. Keep the blocks that no earlier one reaches.
    Outcome::of(|outcome| {
        lost.retain(|lost| {
            let explore = |block| Verdict::Explored.replace(Verdict::Held, block);
            let start = lost.block().filter(|&block| explore(block));
            if let Some(block) = start {
                outcome
                    .unless_failed(|| tracer.add_block(block).and_then(|()| tracer.run(explore)));
            }
            start.is_some()
        });
    })?;
    // Taken last to first, one that no later one has claimed is in a cycle that nothing else holds.
    lost.reverse();
    Outcome::of(|outcome| {
        lost.retain(|lost| {
            let head = lost.block().filter(|&block| Verdict::Explored.is_on(block));
            if let Some(head) = head {
                outcome.unless_failed(|| claim(head, Verdict::Explored, tracer, tally));
            }
            head.is_some()
        });
    })?;
    with_verdict(lost, Verdict::Counted)
        .try_for_each(|head| tally.count(head, LeakClass::CycleHead, None))
}

/// Counts the blocks with the verdict `unclaimed` that `head` reaches, as held by it.
fn claim(
    head: Block,
    unclaimed: Verdict,
    tracer: &mut Tracer,
    tally: &mut Tally,
) -> Result<(), Unchecked> {
    Verdict::Counted.set(head);
    let held_by = Some(head.allocated().stack);
    let mut counted = Ok(());
    tracer.add_block(head)?;
    tracer.run(|block| {
        let is_claimed = Verdict::Counted.replace(unclaimed, block);
        if is_claimed {
            counted = counted.and(tally.count(block, LeakClass::Indirect, held_by));
        }
        is_claimed
    })?;
    counted
}
