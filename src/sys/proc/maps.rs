//! The address space, in address order.

use super::{File, number, residency, take_field};
use core::ops::{ControlFlow, Range};
use syscalls::Errno;

/// Small enough for the program's stack. It leaves about 400 bytes for a path.
const SMALL_BUFFER: usize = 512;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Mapping<'a> {
    pub range: Range<usize>,
    pub readable: bool,
    pub writable: bool,
    pub executable: bool,
    pub shared: bool,
    /// Where the mapping starts in its file.
    pub offset: usize,
    /// 0 if no file backs the mapping.
    pub inode: usize,
    /// A path, a name such as `[stack]`, or nothing.
    pub name: &'a [u8],
}

impl<'a> Mapping<'a> {
    pub(super) fn parse(mut line: &'a [u8]) -> Option<Self> {
        let mut ends = take_field(&mut line).split(|&byte| byte == b'-');
        let range = number(ends.next()?, 16)?..number(ends.next()?, 16)?;
        let &[read, write, execute, sharing] = take_field(&mut line) else {
            return None;
        };
        let offset = number(take_field(&mut line), 16)?;
        let _device = take_field(&mut line);
        Some(Self {
            range,
            readable: read == b'r',
            writable: write == b'w',
            executable: execute == b'x',
            shared: sharing == b's',
            offset,
            inode: number(take_field(&mut line), 10)?,
            name: line,
        })
    }
}

/// Visits each mapping until `visit` breaks. Names that do not fit in `buffer` are cut short.
pub fn for_each<T>(buffer: &mut [u8], mut visit: impl FnMut(&Mapping) -> ControlFlow<T>) -> Result<Option<T>, Errno> {
    // An emulator rewrites only the first, and the second shows its own memory. The first is empty
    // once the main thread has exited.
    let mut outcome = Ok(None);
    for path in [c"/proc/self/maps", c"/proc/thread-self/maps"] {
        let mut is_empty = true;
        let parse = |line: &[u8]| {
            is_empty = false;
            match Mapping::parse(line) {
                Some(mapping) => visit(&mapping).map_break(Ok),
                None => ControlFlow::Break(Err(Errno::EINVAL)),
            }
        };
        outcome = File::open(path).and_then(|file| file.for_each_line(buffer, parse));
        if !is_empty {
            break;
        }
    }
    outcome?.transpose()
}

/// False if no page of the mapping that begins at `start` is in swap.
pub fn may_have_swapped(start: usize) -> bool {
    let mut is_it = false;
    let visit = |mut line: &[u8]| {
        if let Some(mapping) = Mapping::parse(line) {
            is_it = mapping.range.start == start;
        } else if is_it && take_field(&mut line) == b"Swap:" {
            return ControlFlow::Break(number(take_field(&mut line), 10));
        }
        ControlFlow::Continue(())
    };
    let swapped = |file: File| file.for_each_line(&mut [0; 1024], visit);
    residency::may_swap_be_in_use() && File::open(c"/proc/thread-self/smaps").and_then(swapped) != Ok(Some(Some(0)))
}

/// Applies `inspect` to the mapping that holds `addr`, if one does.
pub fn find<T>(addr: usize, mut inspect: impl FnMut(&Mapping) -> T) -> Result<Option<T>, Errno> {
    let found = for_each(&mut [0; SMALL_BUFFER], |mapping| {
        if mapping.range.end <= addr {
            return ControlFlow::Continue(());
        }
        ControlFlow::Break((mapping.range.start <= addr).then(|| inspect(mapping)))
    });
    found.map(Option::flatten)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_gives_every_field() {
        let line = b"7f00a000-7f00c000 r-xs 00026000 fe:00 156      /lib/a b.so (deleted)";
        let expected = Mapping {
            range: 0x7f00_a000..0x7f00_c000,
            readable: true,
            writable: false,
            executable: true,
            shared: true,
            offset: 0x26000,
            inode: 156,
            name: b"/lib/a b.so (deleted)",
        };
        assert_eq!(Mapping::parse(line), Some(expected));
        assert_eq!(Mapping::parse(b"7f00a000 rw-p 0 00:00 0"), None);
    }

    #[test]
    fn code_data_and_holes_are_told_apart() {
        let access = |addr| find(addr, |found| (found.writable, found.executable));
        let local = 0u8;
        assert_eq!(access(&raw const local as usize), Ok(Some((true, false))));
        assert_eq!(access(number as *const () as usize), Ok(Some((false, true))));
        assert_eq!(access(8), Ok(None));
    }
}
