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
        let starts = (0..words.len().saturating_sub(THREAD_ID)).step_by(ALIGN_WORDS);
        let first = starts.into_iter().find(|&first| {
            SELF_POINTERS.map(|index| words[first + index]) == [address_of(first).to_ne_bytes(); 2]
        })?;
        let (address, words) = (address_of(first), &words[first..]);
        let word = |index: usize| usize::from_ne_bytes(words[index]);
        // The mapping's start, its length and its guard's length stand in a row. A stack that the
        // program supplied has no guard, and may have been put to another use since.
        let bounds = (THREAD_ID..words.len() - 2).find(|&index| {
            let (start, len, guard) = (word(index), word(index + 1), word(index + 2));
            start.checked_add(len) == Some(end) && start % PAGE == 0 && (1..len).contains(&guard)
        })?;
        // A detached thread is its own joiner.
        let is_detached = (THREAD_ID..bounds).any(|index| word(index) == address);
        let life = match word(THREAD_ID) as i32 {
            1.. => Life::Running,
            0 if !is_detached => Life::Joinable,
            _ => Life::Over,
        };
        Some(Self {
            address,
            stack: word(bounds)..end,
            tls_table: word(TLS_TABLE),
            life,
        })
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
