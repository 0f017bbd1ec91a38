//! Reads memory that may fault: protected or guarded pages, and files that were cut short.

use crate::sys::memory::PAGE;
use crate::sys::proc::File;
use crate::sys::signal::is_readable;
use core::mem::MaybeUninit;
use core::ops::Range;

pub const WORD: usize = size_of::<usize>();
/// The most that one read gives. It bounds what one step adds to the mark stack.
const PIECE: usize = 8 * PAGE;

pub struct Reader {
    /// A thread that is not stopped may unmap a page between our probe and our read.
    others_may_run: bool,
    /// The kernel's view of our memory, which includes protected pages. Opened when first needed.
    file: Option<Option<File>>,
    has_missed_a_page: bool,
}

/// Room for what the kernel copies. Each page of it on the stack is a page fault, used or not.
pub struct Buffer(MaybeUninit<[u8; PAGE]>);

impl Buffer {
    pub fn new() -> Self {
        Self(MaybeUninit::uninit())
    }
}

impl Reader {
    pub fn new(others_may_run: bool) -> Self {
        Self { others_may_run, file: None, has_missed_a_page: false }
    }

    /// Whether the kernel tells readable memory from the rest. Nothing may be read otherwise.
    pub fn can_probe() -> bool {
        let local = 0usize;
        is_readable(&raw const local as usize) && !is_readable(WORD)
    }

    /// Whether a page was passed over that may only have been protected.
    pub fn has_missed_a_page(&self) -> bool {
        self.has_missed_a_page
    }

    /// The bytes at the front of `range`, as far as they can be read at once; perhaps none.
    pub fn front<'a>(&mut self, range: Range<usize>, buffer: &'a mut Buffer) -> &'a [u8] {
        let (start, len) = (range.start, range.len().min(PIECE));
        if !self.others_may_run || self.file().is_none() {
            let mut pages = (start & !(PAGE - 1)..start + len).step_by(PAGE);
            let end = pages.find(|&page| !is_readable(page)).unwrap_or(start + len);
            if end > start {
                // SAFETY: the kernel has just read from each of the pages.
                return unsafe { core::slice::from_raw_parts(start as *const u8, end - start) };
            }
        }
        let (first, len) = (buffer.0.as_mut_ptr().cast::<u8>(), len.min(PAGE));
        // SAFETY: the buffer has room for `len` bytes.
        let bytes = unsafe {
            first.write_bytes(0, len);
            core::slice::from_raw_parts_mut(first, len)
        };
        let read = self.file().and_then(|file| file.read_at(bytes, start).ok());
        self.has_missed_a_page |= self.file().is_none();
        &bytes[..read.unwrap_or(0)]
    }

    /// Like [`Self::front`], and moves `range` on by whole words. The next piece repeats the last
    /// word, so that any eight bytes in a row are together in some piece.
    pub fn take<'a>(&mut self, range: &mut Range<usize>, buffer: &'a mut Buffer) -> &'a [u8] {
        let bytes = self.front(range.clone(), buffer);
        range.start += match bytes.len() {
            len if len == range.len() => len,
            len if len >= 2 * WORD => len / WORD * WORD - WORD,
            _ => (PAGE - range.start % PAGE).next_multiple_of(WORD),
        };
        bytes
    }

    pub fn for_each_piece(&mut self, mut range: Range<usize>, mut visit: impl FnMut(&[u8])) {
        let mut buffer = Buffer::new();
        while range.len() >= WORD {
            visit(self.take(&mut range, &mut buffer));
        }
    }

    fn file(&mut self) -> Option<&File> {
        let works = |file: &File| {
            let (known, mut copy) = (*b"heapward", [0; WORD]);
            file.read_at(&mut copy, core::hint::black_box(&known).as_ptr() as usize) == Ok(WORD) && copy == known
        };
        let open = || File::open(c"/proc/thread-self/mem").ok().filter(works);
        self.file.get_or_insert_with(open).as_ref()
    }
}

#[inline(always)]
pub fn words(bytes: &[u8]) -> impl Iterator<Item = usize> {
    bytes.as_chunks::<WORD>().0.iter().map(|&word| usize::from_ne_bytes(word))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sys::memory;
    use std::collections::BTreeSet;

    #[test]
    fn every_word_is_read_around_a_hole_and_inside_a_protected_page() {
        let len = 30 * PAGE;
        let base = memory::map(len).unwrap();
        let all = (base..base + len).step_by(WORD);
        let hole = base + 20 * PAGE..base + 21 * PAGE;
        // SAFETY: the mapping is this test's. An empty file's page faults on any access.
        unsafe {
            all.clone().for_each(|addr| *(addr as *mut usize) = addr);
            memory::protect(base + 9 * PAGE, PAGE, libc::PROT_NONE).unwrap();
            let empty = libc::memfd_create(c"empty".as_ptr(), 0);
            let flags = libc::MAP_SHARED | libc::MAP_FIXED;
            libc::mmap(hole.start as *mut _, PAGE, libc::PROT_READ, flags, empty, 0);
        }
        let expected: BTreeSet<_> = all.filter(|addr| !hole.contains(addr)).collect();
        for others_may_run in [false, true] {
            let mut seen = BTreeSet::new();
            let mut reader = Reader::new(others_may_run);
            reader.for_each_piece(base..base + len, |bytes| seen.extend(words(bytes)));
            assert_eq!(seen, expected);
        }
    }
}
