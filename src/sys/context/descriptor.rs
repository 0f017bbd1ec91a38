//! glibc's thread descriptor, which ends the last page of each stack that glibc maps. Its layout
//! is private, so fields are recognised by their values. A stack whose descriptor is not
//! recognised is scanned like any other memory.

use crate::sys::memory::PAGE;
use core::ops::Range;

const WORD: usize = size_of::<usize>();
const ALIGN_WORDS: usize = 64 / WORD;
/// Indices of words that the ABI and debuggers have long fixed.
const SELF_POINTERS: [usize; 2] = [0, 2];
const TLS_TABLE: usize = 1;
const THREAD_ID: usize = 0x2d0 / WORD;
/// A descriptor has 2304 bytes or more, and this part of it holds the stack's bounds.
pub const SEARCHED_BYTES: usize = 2048;

/// A thread's stack, as its descriptor notes it. `pthread_getattr_np` would tell, but it allocates.
pub struct Bounds {
    /// Of the first of the three words.
    index: usize,
    /// The guard comes first and the descriptor last.
    pub whole: Range<usize>,
    pub guard: usize,
}

impl Bounds {
    /// `None` for the main thread.
    ///
    /// # Safety
    /// [`SEARCHED_BYTES`] at `descriptor` must be readable.
    pub unsafe fn of(descriptor: usize) -> Option<Self> {
        // SAFETY: the caller's promise.
        let word = |index| unsafe { (descriptor as *const usize).add(index).read_volatile() };
        Self::find(descriptor, word)
    }

    /// The start, the length and the guard's length stand in a row, and describe a block that ends
    /// just above the descriptor.
    fn find(descriptor: usize, word: impl Fn(usize) -> usize) -> Option<Self> {
        (THREAD_ID..SEARCHED_BYTES / WORD - 2).find_map(|index| {
            let (start, len, guard) = (word(index), word(index + 1), word(index + 2));
            let whole = start..start.checked_add(len)?;
            let above = whole.end.checked_sub(descriptor)?;
            let fits = (SEARCHED_BYTES..2 * PAGE).contains(&above)
                && (libc::PTHREAD_STACK_MIN..start).contains(&len)
                && guard.is_multiple_of(PAGE)
                && guard < len - above;
            fits.then_some(Self { index, whole, guard })
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Life {
    Running,
    /// Ended, with a result that `pthread_join` can still fetch.
    Joinable,
    /// Joined, or ended while detached. The stack waits in glibc's cache.
    Over,
}

#[derive(Debug)]
pub struct Descriptor {
    /// The thread pointer. The static TLS lies just below it.
    pub address: usize,
    /// The whole mapping.
    pub stack: Range<usize>,
    /// Leads to the thread's dynamic TLS.
    pub tls_table: usize,
    pub life: Life,
}

impl Descriptor {
    /// Looks for a descriptor in `page`, which holds the contents of the page that ends at `end`.
    pub fn in_last_page(end: usize, page: &[u8]) -> Option<Self> {
        let words = page.as_chunks::<WORD>().0;
        let address_of = |index: usize| end - PAGE + index * WORD;
        let starts = (0..words.len().saturating_sub(SEARCHED_BYTES / WORD)).step_by(ALIGN_WORDS);
        let first = starts
            .into_iter()
            .find(|&first| SELF_POINTERS.map(|index| words[first + index]) == [address_of(first).to_ne_bytes(); 2])?;
        let (address, words) = (address_of(first), &words[first..]);
        let word = |index: usize| usize::from_ne_bytes(words[index]);
        // A stack that the program supplied has no guard, and may have been put to another use since.
        let bounds = Bounds::find(address, word).filter(|bounds| bounds.whole.end == end && bounds.guard != 0)?;
        // A detached thread is its own joiner.
        let is_detached = (THREAD_ID..bounds.index).any(|index| word(index) == address);
        let life = match word(THREAD_ID) as i32 {
            1.. => Life::Running,
            0 if !is_detached => Life::Joinable,
            _ => Life::Over,
        };
        Some(Self { address, stack: bounds.whole, tls_table: word(TLS_TABLE), life })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sys::cpu;

    #[test]
    fn a_running_thread_is_recognised() {
        let check = || {
            let end = cpu::thread_pointer().next_multiple_of(PAGE);
            // SAFETY: the page holds this thread's descriptor.
            let page = unsafe { *((end - PAGE) as *const [u8; PAGE]) };
            let found = Descriptor::in_last_page(end, &page).unwrap();
            assert_eq!(found.address, cpu::thread_pointer());
            assert_eq!(found.life, Life::Running);
            assert!(found.stack.contains(&(&raw const page as usize)));
            assert!(Descriptor::in_last_page(end + PAGE, &page).is_none());
        };
        std::thread::spawn(check).join().unwrap();
    }
}
