//! Marks what the program can still reach, and lists the rest.

use super::bits::{self, Flag, Verdict};
use super::list::{List, Outcome, Span};
use super::pointers::{self, Worklist};
use super::reader::{self, WORD};
use super::roots::{Roots, Threads, registered};
use crate::check::{self, Block, Paused};
use crate::stack::StackId;
use crate::sys::context::state::State;
use crate::sys::proc::held;
use heapward_wire::finding::Unchecked;

/// How far above a thread's stack pointer the allocator's frames may lie: at the very top, or under
/// a signal handler's frames and its saved registers.
const ALLOCATOR_FRAMES: usize = 32 << 10;

/// A block that no root reaches. Packed, because there may be millions.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
#[repr(C, packed(4))]
pub struct Lost {
    pub stack: StackId,
    pub start: usize,
}

impl Lost {
    /// Applies `visit` to the block, unless a thread that could not be stopped has freed it since.
    #[inline(always)]
    pub fn visit<T>(self, visit: impl FnOnce(&Block) -> T) -> Option<T> {
        // With no prefetch: most visits need only the metadata.
        check::find(self.start).as_ref().filter(|block| block.is_live()).map(visit)
    }

    #[inline(always)]
    pub fn is(self, verdict: Verdict) -> bool {
        self.visit(|block| verdict.is_on(block)) == Some(true)
    }
}

#[derive(Clone, Copy, Default)]
pub struct Amount {
    pub blocks: u64,
    pub bytes: u64,
}

impl Amount {
    #[inline(always)]
    pub fn add(&mut self, block: &Block) {
        self.add_size(block.size);
    }

    #[inline(always)]
    pub fn add_size(&mut self, size: usize) {
        self.blocks += 1;
        self.bytes += size as u64;
    }

    pub fn plus(self, other: Self) -> Self {
        Self { blocks: self.blocks + other.blocks, bytes: self.bytes + other.bytes }
    }

    pub fn minus(self, other: Self) -> Self {
        Self { blocks: self.blocks.saturating_sub(other.blocks), bytes: self.bytes.saturating_sub(other.bytes) }
    }
}

pub struct Marker<'a> {
    pub worklist: &'a mut Worklist,
    pub paused: &'a Paused,
}

#[inline(always)]
fn reach(block: &Block) -> bool {
    Verdict::Reached.replace(Verdict::Unseen, block)
}

impl Marker<'_> {
    /// Fills `lost`, and returns the amount of all live blocks. Some on the list are reached after all.
    pub fn mark(&mut self, roots: &Roots, threads: Threads, lost: &mut List<Lost>) -> Result<Amount, Unchecked> {
        threads.states().try_for_each(|state| self.add_thread(state, roots))?;
        for call in threads.others.silent().flatten() {
            call.arguments.into_iter().try_for_each(|word| self.add_target(word))?;
            self.add_target(call.stack_pointer)?;
        }
        roots.memory.iter().try_for_each(|&span| self.worklist.add_memory(span))?;
        registered::try_for_each(self.paused, |span| {
            let start = span.start.next_multiple_of(WORD);
            self.worklist.add_touched(Span { start, ..span })
        })?;
        self.spread()?;
        roots.dead_tls.iter().for_each(|&table| self.retire_tls(table));

        self.walk(lost)
    }

    /// Marks from what the kernel holds, and from `hidden`.
    pub fn mark_further(&mut self, hidden: &[Span]) -> Result<(), Unchecked> {
        Outcome::of(|outcome| held::for_each_word(|word| outcome.unless_failed(|| self.add_target(word))))?;
        hidden.iter().try_for_each(|&span| self.worklist.add_memory(span))?;
        self.spread()
    }

    #[inline(never)]
    fn spread(&mut self) -> Result<(), Unchecked> {
        self.worklist.run(reach)
    }

    fn add(&mut self, block: &Block) -> Result<(), Unchecked> {
        if reach(block) { self.worklist.add_block(block) } else { Ok(()) }
    }

    fn add_target(&mut self, word: usize) -> Result<(), Unchecked> {
        pointers::at_target(word, |block| self.add(block)).unwrap_or(Ok(()))
    }

    fn add_near(&mut self, word: usize) -> Result<(), Unchecked> {
        pointers::near(word, |block| self.add(block)).unwrap_or(Ok(()))
    }

    fn add_thread(&mut self, state: &State, roots: &Roots) -> Result<(), Unchecked> {
        // Any of its stacks may be a block.
        let stacks = [state.live_from, state.thread_pointer, state.signal_stack.start];
        state.registers.into_iter().chain(stacks).try_for_each(|word| self.add_target(word))?;
        self.worklist.add_memory(state.vectors.clone().into())?;
        let live_from = state.live_from.next_multiple_of(WORD);
        if state.signal_stack.contains(&live_from) {
            self.worklist.add_memory((live_from..state.signal_stack.end).into())?;
        }
        if !state.may_be_allocating {
            return Ok(());
        }
        // Halfway through `malloc` or `free`, a thread knows a block only by the start of its chunk.
        state.registers.into_iter().try_for_each(|word| self.add_near(word))?;
        let first = roots.memory.partition_point(|span| span.end <= live_from);
        let Some(stack) = roots.memory.get(first) else {
            return Ok(());
        };
        let mut frames = stack.start.max(live_from)..stack.end.min(live_from + ALLOCATOR_FRAMES);
        let mut buffer = reader::Buffer::new();
        while frames.len() >= WORD {
            let bytes = self.worklist.reader.take(&mut frames, &mut buffer);
            reader::words(bytes).try_for_each(|word| self.add_near(word))?;
        }
        Ok(())
    }

    /// The loader keeps a thread's dynamic TLS until its stack is reused. Those blocks are no leak,
    /// and no root either.
    fn retire_tls(&mut self, table: usize) {
        let retire = |block: &Block| {
            block.allocated().stack.is_from_loader() && Verdict::Retired.replace(Verdict::Unseen, block)
        };
        pointers::at_target(table, |table| {
            if retire(table) {
                self.worklist.read_block(table, |bytes| {
                    reader::words(bytes).for_each(|word| _ = pointers::at_target(word, retire));
                });
            }
        });
    }

    /// The only walk that a clean heap needs. It meets the blocks that are roots in themselves, so
    /// some of those that it lists are reached later.
    fn walk(&mut self, lost: &mut List<Lost>) -> Result<Amount, Unchecked> {
        let mut live = Amount::default();
        Outcome::of(|outcome| {
            self.paused.for_each_block(|ref block| {
                live.add(block);
                if bits::is_inherited(block) || Verdict::Unseen.is_on(block) {
                    outcome.unless_failed(|| self.meet_unmarked(block, lost));
                }
            });
        })?;
        Ok(live)
    }

    fn meet_unmarked(&mut self, block: &Block, lost: &mut List<Lost>) -> Result<(), Unchecked> {
        if !bits::is_inherited(block) {
            let (start, stack) = (block.start, block.allocated().stack);
            // The loader holds some of its blocks only through arithmetic.
            if !Flag::Ignored.is_on(block) && !stack.is_from_loader() {
                return lost.push(Lost { stack, start });
            }
            Verdict::Reached.set(block);
        }
        self.worklist.add_block(block)?;
        self.spread()
    }
}
