//! The reading end of one process's ring. The program can write to it, so nothing in it is trusted.

use heapward_wire::trace::ring::{Call, Closed, Header, MAGIC, SLOTS_START, Slot};
use memmap2::MmapRaw;
use std::fs::{File, OpenOptions};
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::Path;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

/// The writer gets room back after this many calls, and need not wait for the whole ring to be read.
const STRETCH: u64 = 1 << 14;
/// Calls are handed on in groups, so that their cache misses can overlap.
const GROUP: u64 = 64;

pub struct Ring {
    mapping: MmapRaw,
    slots: u64,
    read: u64,
}

fn open(path: &Path) -> Option<File> {
    OpenOptions::new().read(true).write(true).custom_flags(libc::O_NOFOLLOW | libc::O_NONBLOCK).open(path).ok()
}

/// Whether the process has ended or called `exec`. Unlike a process id, a lock is not reused, and means
/// the same in every namespace.
pub fn is_abandoned(path: &Path) -> bool {
    open(path).is_some_and(|file| file.try_lock().is_ok())
}

impl Ring {
    /// `None` until the process has made it ready. No descriptor is kept, since there may be many rings.
    pub fn open(path: &Path) -> Option<Self> {
        let (file, mut magic) = (open(path)?, [0; 8]);
        // On a full disk, reading a hole through the mapping can raise SIGBUS.
        file.read_exact_at(&mut magic, 0).ok().filter(|()| u64::from_ne_bytes(magic) == MAGIC)?;
        let mapping = MmapRaw::map_raw(&file).ok()?;
        // Reading ahead would fill the hole with pages that a short-lived process never uses.
        let _ = mapping.advise(memmap2::Advice::Random);
        let slots = (mapping.len().checked_sub(SLOTS_START)? / size_of::<Slot>()) as u64;
        slots.is_power_of_two().then_some(Self { mapping, slots, read: 0 })
    }

    fn header(&self) -> &Header {
        // SAFETY: the mapping is longer than a header, which is all atomics.
        unsafe { &*self.mapping.as_ptr().cast() }
    }

    fn slot(&self, position: u64) -> &Slot {
        let at = SLOTS_START + (position & (self.slots - 1)) as usize * size_of::<Slot>();
        // SAFETY: `slots` comes from the length of the mapping, and a slot is all atomics.
        unsafe { &*self.mapping.as_ptr().add(at).cast() }
    }

    pub fn pid(&self) -> u32 {
        self.header().pid.load(Relaxed) as u32
    }

    pub fn executable(&self) -> Vec<u8> {
        self.header().executable.iter().map(|byte| byte.load(Relaxed)).take_while(|&byte| byte != 0).collect()
    }

    /// Takes the calls that are there now, and says how many. A slot that is claimed but not written holds
    /// up the rest, unless this is the last time: then its thread was killed in the middle of a call.
    pub fn drain(&mut self, is_last: bool, mut take: impl FnMut(&[Call])) -> u64 {
        let (header, start) = (self.header(), self.read);
        let end = header.claimed.0.load(Relaxed).min(header.writable.load(Acquire)).min(start + self.slots);
        let (mut position, mut group) = (start, Vec::with_capacity(GROUP as usize));
        while position < end {
            let [first, second] = self.slot(position);
            match Call::unpack([first.load(Acquire), second.load(Relaxed)], position, self.slots) {
                Some(call) => group.push(call),
                None if is_last => {}
                None => break,
            }
            position += 1;
            if position.is_multiple_of(GROUP) {
                take(&group);
                group.clear();
            }
            if position.is_multiple_of(STRETCH) {
                header.read.0.store(position, Release);
            }
        }
        take(&group);
        header.read.0.store(position, Release);
        self.read = position;
        position - start
    }

    /// Tells the process to stop recording, unless it has done so by itself: then returns why.
    pub fn close(&self) -> Option<Closed> {
        let before = self.header().closed.swap(Closed::Finished as u64, Relaxed);
        [Closed::DiskFull, Closed::Unread].into_iter().find(|&why| why as u64 == before)
    }
}
