//! glibc's thread descriptor, which ends each stack that glibc maps. Its layout
//! is private, so fields are recognised by their values. A stack whose descriptor is not
//! recognised is scanned like any other memory.

use crate::sys::memory::PAGE;
use core::ops::Range;

const WORD: usize = size_of::<usize>();
const ALIGN: usize = 64;
/// Indices of words that the ABI and debuggers have long fixed.
const SELF_POINTERS: [usize; 2] = [0, 2];
const TLS_TABLE: usize = 1;
const LIST_LINK: usize = 0x2c0 / WORD;
const THREAD_ID: usize = 0x2d0 / WORD;
const CANCEL_STATE: usize = 0x308 / WORD;
/// In the cancellation state: the thread was joined, or has ended while detached.
const TERMINATED: usize = 1 << 5;
/// A descriptor has 2304 bytes or more, and this part of it holds the stack's bounds.
pub const SEARCHED_BYTES: usize = 2048;

/// A thread's stack, as its descriptor notes it. `pthread_getattr_np` would tell, but it allocates.
pub struct Bounds {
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
            fits.then_some(Self { whole, guard })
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

/// The first bytes of a descriptor.
pub struct Contents<'a> {
    address: usize,
    words: &'a [[u8; WORD]],
}

impl<'a> Contents<'a> {
    /// glibc keeps its descriptors on lists whose heads are in the loader's data. This is where the
    /// descriptor would be if `link` were a link of one.
    pub fn address_from_link(link: usize) -> Option<usize> {
        link.checked_sub(LIST_LINK * WORD).filter(|address| address.is_multiple_of(ALIGN))
    }

    /// `None` unless `bytes`, which were read at `address`, begin a descriptor.
    pub fn new(address: usize, bytes: &'a [u8]) -> Option<Self> {
        let contents = Self { address, words: bytes.get(..SEARCHED_BYTES)?.as_chunks().0 };
        (SELF_POINTERS.map(|index| contents.word(index)) == [address; 2]).then_some(contents)
    }

    fn word(&self, index: usize) -> usize {
        usize::from_ne_bytes(self.words[index])
    }

    pub fn next_link(&self) -> usize {
        self.word(LIST_LINK)
    }

    /// `None` for a stack with no guard. The program may have supplied that, and put it to another use since.
    pub fn descriptor(&self) -> Option<Descriptor> {
        let bounds = Bounds::find(self.address, |index| self.word(index)).filter(|bounds| bounds.guard != 0)?;
        let life = match self.word(THREAD_ID) as i32 {
            1.. => Life::Running,
            _ if self.word(CANCEL_STATE) & TERMINATED == 0 => Life::Joinable,
            _ => Life::Over,
        };
        Some(Descriptor { address: self.address, stack: bounds.whole, tls_table: self.word(TLS_TABLE), life })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sys::cpu;

    #[test]
    fn a_running_thread_is_recognised() {
        let check = || {
            let address = cpu::thread_pointer();
            // SAFETY: this thread's descriptor is longer.
            let bytes = unsafe { *(address as *const [u8; SEARCHED_BYTES]) };
            let found = Contents::new(address, &bytes).unwrap().descriptor().unwrap();
            assert_eq!(found.life, Life::Running);
            assert!(found.stack.contains(&(&raw const bytes as usize)));
            assert!(Contents::new(address + PAGE, &bytes).is_none());
        };
        std::thread::spawn(check).join().unwrap();
    }
}
