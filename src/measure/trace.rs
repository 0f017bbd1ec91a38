//! The recorder. It passes every call to `heapward record` through a ring that both map, and leaves
//! all bookkeeping to the command. See `heapward_wire::trace::ring`.

use super::{Call, Observer, Stage, unobserved, unshared};
use crate::heap::ALIGN;
use crate::report;
use crate::sys::lock::Lock;
use crate::sys::memory::{self, PAGE};
use crate::sys::process::files::{self, Owned, Path};
use crate::sys::{options, process, thread};
use core::fmt::Write;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use heapward_wire::trace::ring::{self, Closed, DIRECTORY, Header, MAGIC, SLOTS_START, Slot, Step};
use syscalls::{Sysno, syscall};

pub static OBSERVER: Observer = Observer { allocate, release, reallocate, on, ..Observer::PASS_THROUGH };

/// 4 MiB, which the busiest programs fill in about 10 ms.
const MOST_SLOTS: usize = 1 << 18;
const SLOTS_PER_PAGE: u64 = (PAGE / size_of::<Slot>()) as u64;
const NAP_NANOSECONDS: u64 = 200_000;
/// Naps are counted, not timed, so that a program that is stopped and continued does not give up.
const MOST_NAPS: u64 = ring::PATIENCE_SECONDS * 1_000_000_000 / NAP_NANOSECONDS;

/// The unshared word holds one of these, or where this process's ring is mapped.
const UNOPENED: usize = 0;
const OFF: usize = 1;
/// Too large for a small stack.
static PATH: Lock<Path> = Lock::new(Path::new());

fn allocate(size: usize, align: usize, call: Call) -> Option<usize> {
    let start = unobserved::allocate(size, align, call);
    note(Step::Allocated, call, start.unwrap_or(0), size, align);
    start
}

fn release(addr: usize, size: Option<usize>, call: Call) {
    note(Step::Releasing, call, addr, 0, ALIGN);
    unobserved::release(addr, size, call);
}

fn reallocate(addr: usize, size: usize, call: Call) -> Option<usize> {
    note(Step::Resizing, call, addr, 0, ALIGN);
    let start = unobserved::reallocate(addr, size, call);
    note(Step::Resized, call, start.unwrap_or(0), size, ALIGN);
    start
}

fn on(stage: Stage) {
    unshared::on(stage);
    if stage == Stage::Start {
        Ring::own();
    }
}

#[inline(always)]
fn note(step: Step, call: Call, address: usize, size: usize, align: usize) {
    if let Some(ring) = Ring::own() {
        ring.push(ring::Call {
            step,
            function: call.function,
            address: address as u64,
            size: size as u64,
            align_log2: if align > ALIGN { align.trailing_zeros() as u8 } else { 0 },
            thread: thread::number(),
        });
    }
}

/// The address of a mapping that lasts as long as the process.
#[derive(Clone, Copy)]
struct Ring(usize);

impl Ring {
    #[inline(always)]
    fn own() -> Option<Self> {
        match unshared::word().load(Relaxed) {
            UNOPENED => Self::open(),
            OFF => None,
            start => Some(Self(start)),
        }
    }

    /// There is one thread, because creating a second one allocates. A child that only goes on to
    /// `exec` makes no call, and so never pays for this.
    #[cold]
    fn open() -> Option<Self> {
        unshared::word().store(OFF, Relaxed);
        let ring = Self::create(&mut PATH.lock());
        match ring {
            Some(Self(start)) => unshared::word().store(start, Relaxed),
            None => report::notice(format_args!(
                "process {} is not recorded: it could not make its file in TMPDIR",
                process::id_from_kernel()
            )),
        }
        ring
    }

    fn create(path: &mut Path) -> Option<Self> {
        // A longer file would raise SIGXFSZ.
        let room = process::soft_limit(libc::RLIMIT_FSIZE).checked_sub(SLOTS_START)?;
        let slots = 1 << (room / size_of::<Slot>()).min(MOST_SLOTS).checked_ilog2()?;
        let len = SLOTS_START + slots * size_of::<Slot>();
        *path = Path::new();
        write!(path, "{}/{DIRECTORY}/{:020}-{}", options::get().records, process::now(), process::id_from_kernel())
            .ok()?;
        let file = Owned::open(path.c_str(), libc::O_RDWR | libc::O_CREAT | libc::O_EXCL, 0o600).ok()?;
        // SAFETY: touches no memory. The mapping keeps the lock when the descriptor is closed.
        unsafe { syscall!(Sysno::flock, file.0.0, libc::LOCK_SH) }.ok()?;
        let ring = Self(file.map_shared(len, len).ok()?);
        // A child must not keep the lock alive, and a fault must not read ahead in the hole.
        for advice in [libc::MADV_DONTFORK, libc::MADV_RANDOM] {
            // SAFETY: the mapping is ours, and neither advice changes its contents.
            let _ = unsafe { memory::advise(ring.0, len, advice) };
        }
        files::can_store(ring.0).then_some(())?;
        let header = ring.header();
        path.read_link(c"/proc/self/exe");
        header.executable.iter().zip(path.bytes()).for_each(|(place, &byte)| place.store(byte, Relaxed));
        header.pid.store(process::id_from_kernel().into(), Relaxed);
        header.slots.store(slots as u64, Relaxed);
        header.magic.store(MAGIC, Release);
        Some(ring)
    }

    #[inline(always)]
    fn header(self) -> &'static Header {
        // SAFETY: the mapping starts with a header, which is all atomics.
        unsafe { &*(self.0 as *const Header) }
    }

    #[inline(always)]
    fn slot_address(self, position: u64, slots: u64) -> usize {
        self.0 + SLOTS_START + (position & (slots - 1)) as usize * size_of::<Slot>()
    }

    #[inline(always)]
    fn push(self, call: ring::Call) {
        let header = self.header();
        // Relaxed is enough for one order: a call that happens before another claims before it.
        let position = if thread::is_alone() {
            let position = header.claimed.0.load(Relaxed);
            header.claimed.0.store(position + 1, Relaxed);
            position
        } else {
            header.claimed.0.fetch_add(1, Relaxed)
        };
        if position < header.writable.load(Acquire) || self.make_room(position) {
            let slots = header.slots.load(Relaxed);
            let [first, second] = call.pack(position, slots);
            // SAFETY: the slot is inside the mapping, and has disk space behind it.
            let slot = unsafe { &*(self.slot_address(position, slots) as *const Slot) };
            slot[1].store(second, Relaxed);
            slot[0].store(first, Release);
        }
    }

    /// Raises `writable` above `position`, or ends the recording of this process.
    #[cold]
    fn make_room(self, position: u64) -> bool {
        let header = self.header();
        let (slots, mut naps) = (header.slots.load(Relaxed), 0);
        let give_up = |why: Closed| _ = header.closed.compare_exchange(0, why as u64, Relaxed, Relaxed);
        while header.closed.load(Relaxed) == 0 {
            let (writable, free) = (header.writable.load(Acquire), header.read.0.load(Acquire) + slots);
            if position < writable {
                return true;
            } else if writable < slots && !files::can_store(self.slot_address(writable, slots)) {
                give_up(Closed::DiskFull);
            } else if writable < free {
                // On the first lap, a page at a time.
                let raised = if writable < slots { slots.min(writable + SLOTS_PER_PAGE) } else { free };
                header.writable.fetch_max(raised, Release);
                naps = 0;
            } else if naps == MOST_NAPS {
                give_up(Closed::Unread);
            } else {
                naps += 1;
                // SAFETY: a `timespec` is two words.
                let _ = unsafe { syscall!(Sysno::nanosleep, [0, NAP_NANOSECONDS].as_ptr(), 0) };
            }
        }
        unshared::word().store(OFF, Relaxed);
        false
    }
}
