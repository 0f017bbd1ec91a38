//! Follows pointers from block to block, with a stack of its own in place of recursion.

use super::list::{List, Outcome, Span};
use super::reader::{self, Buffer, Reader, WORD};
use crate::check::{self, Block};
use crate::sys::cpu;
use crate::sys::memory::PAGE;
use crate::sys::proc::pages::Pages;
use core::ops::Range;
use heapward_wire::finding::Unchecked;

/// No heap address is outside this range.
pub const ADDRESSES: Range<usize> = 1 << 16..1 << 47;
/// From this size on it pays to ask which of a block's pages were ever touched.
const MAY_BE_SPARSE: usize = 256 << 10;
/// In the end of a span of work: the memory may fault.
const NEEDS_CARE: usize = 1 << 63;

/// Applies `visit` to the live block that `word` points into, or to the end of. Blocks go by
/// reference throughout: copying one that was just looked up stalls the processor.
#[inline(always)]
pub fn at_target<T>(word: usize, visit: impl FnOnce(&Block) -> T) -> Option<T> {
    near(word, |block| (word.wrapping_sub(block.start) <= block.size).then(|| visit(block)))?
}

/// The same for the live block whose chunk holds `word`.
#[inline(always)]
pub fn near<T>(word: usize, visit: impl FnOnce(&Block) -> T) -> Option<T> {
    if !ADDRESSES.contains(&word) {
        return None;
    }
    // The block and its metadata are apart, and both are likely to miss the cache.
    cpu::prefetch(word);
    check::find(word).as_ref().filter(|block| block.is_live()).map(visit)
}

/// The program can protect only whole pages, so a block that it does not begin or fill is safe.
#[inline(always)]
fn may_fault(block: &Block) -> bool {
    block.size >= PAGE || block.start.is_multiple_of(PAGE)
}

#[inline(always)]
fn contents(span: Span) -> &'static [u8] {
    // SAFETY: called only for a live block that cannot fault, while the heap is paused.
    unsafe { core::slice::from_raw_parts(span.start as *const u8, span.end - span.start) }
}

pub struct Worklist {
    pub reader: Reader,
    pub pages: Pages,
    /// Memory that is yet to be searched for pointers.
    work: List<Span>,
}

impl Worklist {
    pub fn new(reader: Reader, pages: Pages) -> Self {
        Self { reader, pages, work: List::new() }
    }

    pub fn add_memory(&mut self, span: Span) -> Result<(), Unchecked> {
        if span.range().len() < WORD {
            return Ok(());
        }
        self.work.push((span.start..span.end | NEEDS_CARE).into())
    }

    /// Adds the touched parts of `span`, keeping to the word boundaries that its start sets.
    pub fn add_touched(&mut self, span: Span) -> Result<(), Unchecked> {
        Outcome::of(|outcome| {
            self.pages.for_each_touched(span.range(), |run| {
                let start = span.start + (run.start - span.start).next_multiple_of(WORD);
                outcome.unless_failed(|| self.work.push((start..run.end | NEEDS_CARE).into()));
            });
        })
    }

    #[inline(always)]
    pub fn add_block(&mut self, block: &Block) -> Result<(), Unchecked> {
        let span = Span::from(block.start..block.start + block.size);
        match block.size {
            ..WORD => Ok(()),
            MAY_BE_SPARSE.. => self.add_touched(span),
            _ if may_fault(block) => self.add_memory(span),
            _ => self.work.push(span),
        }
    }

    /// Searches all that was added, and every block met for which `follow` is true.
    #[inline(always)]
    pub fn run(&mut self, mut follow: impl FnMut(&Block) -> bool) -> Result<(), Unchecked> {
        let mut buffer = Buffer::new();
        while let Some(span) = self.work.pop() {
            let bytes = if span.end & NEEDS_CARE == 0 { contents(span) } else { self.take_piece(span, &mut buffer)? };
            for word in reader::words(bytes) {
                let added = at_target(word, |block| if follow(block) { self.add_block(block) } else { Ok(()) });
                added.transpose()?;
            }
        }
        Ok(())
    }

    /// Leaves the rest of the span for later, so that a long array does not fill the stack.
    fn take_piece<'a>(&mut self, span: Span, buffer: &'a mut Buffer) -> Result<&'a [u8], Unchecked> {
        let mut rest = span.start..span.end & !NEEDS_CARE;
        let bytes = self.reader.take(&mut rest, buffer);
        self.add_memory(rest.into())?;
        Ok(bytes)
    }

    /// Shows a block's bytes to `visit`, in chunks that start on its word boundaries.
    #[inline(always)]
    pub fn read_block(&mut self, block: &Block, mut visit: impl FnMut(&[u8])) {
        let range = block.start..block.start + block.size;
        match block.size {
            MAY_BE_SPARSE.. => self.read_touched(range, &mut visit),
            _ if may_fault(block) => self.reader.for_each_piece(range, visit),
            _ => visit(contents(range.into())),
        }
    }

    pub fn read_touched(&mut self, range: Range<usize>, visit: &mut dyn FnMut(&[u8])) {
        self.pages.for_each_touched(range.clone(), |run| {
            let start = range.start + (run.start - range.start).next_multiple_of(WORD);
            self.reader.for_each_piece(start..run.end, &mut *visit);
        });
    }
}
