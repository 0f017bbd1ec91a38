//! What only a module's file tells: where `.eh_frame` is if no header points to it, and where its
//! functions start. It is read once, when a frame is met that the linker's index does not have.

use super::cfi::{self, Described};
use crate::sys::loader::Object;
use crate::sys::private;
use crate::sys::process::files::{self, Owned};
use core::ffi::CStr;
use core::ops::Range;
use core::slice;
use heapward_wire::image::Image;
use heapward_wire::record::Module;

/// Sorted words, each of an address above `base` in its upper half and a value in its lower.
#[derive(Default)]
struct Table(&'static [u64]);

#[derive(Default)]
pub struct FileTables {
    base: usize,
    /// As it is loaded. Empty if the linker made an index.
    eh_frame: &'static [u8],
    /// The value is an offset in `eh_frame`.
    entries: Table,
    /// The value is a size. Their code can be read.
    functions: Table,
}

impl FileTables {
    /// `None` if `path` is not the file that was loaded as `object`, or cannot be read.
    #[cold]
    #[inline(never)]
    pub fn read(path: &CStr, module: &Module, object: &Object) -> Option<Self> {
        let file = Owned::open(path, libc::O_RDONLY | libc::O_NONBLOCK, 0).ok()?;
        let stamp = files::stamp(&file.0.status()?);
        file.with_contents(|contents| {
            let image = Image::parse(contents).filter(|image| module.is_described_by(image, stamp))?;
            Self::of(&image, object)
        })?
    }

    fn of(image: &Image, object: &Object) -> Option<Self> {
        let base = object.range()?.start;
        let loaded = |address: u64, size: u64| {
            let start = object.bias.wrapping_add(address as usize);
            Some(start..start.checked_add(size as usize)?).filter(|range| object.can_read(range.clone()))
        };
        // SAFETY: the header is the loader's.
        let section = image.section(".eh_frame").filter(|_| !unsafe { cfi::has_index(object.eh_frame_hdr) });
        let range = section.and_then(|section| loaded(section.address, section.bytes.len() as u64));
        // SAFETY: it can be read, and is asked about only while the module is loaded.
        let eh_frame = range.map_or(&[][..], |range| unsafe { bytes(range) });
        let entries = Table::new(base, &|visit| cfi::for_each_entry(eh_frame, visit))?;
        let functions = Table::new(base, &|visit| {
            // Go's runtime changes stacks in the middle of a frame.
            let all =
                image.symbols(|_, size| size != 0).filter(|it| it.is_function && !it.name.starts_with("runtime."));
            all.filter_map(|symbol| loaded(symbol.start, symbol.size)).for_each(|code| visit(code.start, code.len()));
        })?;
        Some(Self { base, eh_frame, entries, functions })
    }

    pub fn entry_for(&self, pc: usize) -> Option<Described> {
        cfi::entry_in(self.eh_frame, self.entries.last_up_to(pc.wrapping_sub(self.base))?.1, pc)
    }

    /// The code of the function that holds `pc`, from its start up to and including that byte.
    pub fn code_up_to(&self, pc: usize) -> Option<&'static [u8]> {
        let (offset, size) = self.functions.last_up_to(pc.wrapping_sub(self.base))?;
        let start = self.base + offset;
        // SAFETY: as for `eh_frame`.
        (pc - start < size).then(|| unsafe { bytes(start..pc + 1) })
    }
}

/// # Safety
/// The range must be readable for as long as the result is used.
unsafe fn bytes(range: Range<usize>) -> &'static [u8] {
    // SAFETY: the caller's promise.
    unsafe { slice::from_raw_parts(range.start as *const u8, range.len()) }
}

type Visit<'a> = &'a mut dyn FnMut(usize, usize);

impl Table {
    /// `for_each` gives addresses and values. It is called twice, first to count them.
    #[inline(never)]
    fn new(base: usize, for_each: &dyn Fn(Visit)) -> Option<Self> {
        let mut count = 0;
        for_each(&mut |_, _| count += 1);
        if count == 0 {
            return Some(Self::default());
        }
        let start = private::permanent(count * size_of::<u64>())?;
        // SAFETY: the memory is new, aligned, large enough and never freed.
        let words = unsafe { slice::from_raw_parts_mut(start as *mut u64, count) };
        let mut len = 0;
        for_each(&mut |address, value| {
            if let (Ok(offset), Ok(value)) = (u32::try_from(address.wrapping_sub(base)), u32::try_from(value))
                && let Some(word) = words.get_mut(len)
            {
                *word = u64::from(offset) << 32 | u64::from(value);
                len += 1;
            }
        });
        let words = &mut words[..len];
        heap_sort(words);
        Some(Self(words))
    }

    /// The offset and value of the last word that is not beyond `offset`.
    fn last_up_to(&self, offset: usize) -> Option<(usize, usize)> {
        let word = self.0[..self.0.partition_point(|word| (word >> 32) as usize <= offset)].last()?;
        Some(((word >> 32) as usize, *word as u32 as usize))
    }
}

/// `sort_unstable` recurses, and this may run near the end of a thread's stack.
fn heap_sort(words: &mut [u64]) {
    let sink = |heap: &mut [u64], mut at: usize| {
        while let Some(child) = (2 * at + 1..heap.len().min(2 * at + 3)).max_by_key(|&child| heap[child])
            && heap[child] > heap[at]
        {
            heap.swap(at, child);
            at = child;
        }
    };
    (0..words.len() / 2).rev().for_each(|at| sink(words, at));
    for end in (1..words.len()).rev() {
        words.swap(0, end);
        sink(&mut words[..end], 0);
    }
}

#[cfg(test)]
mod tests {
    proptest::proptest! {
        #[test]
        fn heap_sort_sorts(mut words in proptest::collection::vec(0..40u64, 0..60)) {
            let mut expected = words.clone();
            expected.sort();
            super::heap_sort(&mut words);
            assert_eq!(words, expected);
        }
    }
}
