//! Replaces the checker's fill with what the command's plan says. It writes only inside the block,
//! so the canaries stay as they are.

use crate::report;
use crate::sys::memory::PAGE;
use crate::sys::process::files::{Owned, Path};
use crate::sys::random::mix;
use crate::sys::relaxed::RelaxedAccess;
use crate::sys::{bytes, options, private};
use core::slice;
use core::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use heapward_wire::finding::{Function, Unchecked};
use heapward_wire::rerun::{Fill, LONGEST_PLAN, PLAN_FILE, Plan, Site};

/// A larger block is a reservation, and filling it could use up the machine's memory.
const MOST_FILLED: usize = 1 << 30;
const WORD: usize = size_of::<u64>();

/// The address of a `Plan`, or 0.
static PLAN: AtomicUsize = AtomicUsize::new(0);

#[repr(C)]
struct Stored {
    plan: Plan<'static>,
    bytes: [u8; LONGEST_PLAN],
}

/// Every plan takes the same room, so that the program's addresses do not depend on it.
pub fn read_plan() {
    let mut path = Path::new();
    path.push(options::get().records.as_bytes());
    path.push(b"/").push(PLAN_FILE.as_bytes());
    let read = || {
        let stored = private::permanent(size_of::<Stored>())? as *mut Stored;
        // SAFETY: the memory is new, zero, large enough, and never freed.
        let bytes = unsafe { &mut (*stored).bytes };
        let file = Owned::open(path.c_str(), libc::O_RDONLY, 0).ok()?;
        file.with_contents(|contents| {
            let copy = bytes.get_mut(..contents.len())?;
            copy.copy_from_slice(contents);
            Some(())
        })??;
        let plan = Plan::decode(bytes)?;
        // SAFETY: as above.
        unsafe { (&raw mut (*stored).plan).write(plan) };
        Some(stored as usize)
    };
    PLAN.set(read().unwrap_or(0));
}

pub fn plan() -> Option<&'static Plan<'static>> {
    // SAFETY: it is 0 or a `Stored`, which starts with its plan and no longer changes.
    unsafe { (PLAN.get() as *const Plan).as_ref() }
}

pub fn complain_without_plan() {
    if plan().is_none() {
        report::not_checked(Unchecked::NoPlan);
    }
}

/// # Safety
/// From offset `kept` to the site's size, the block at `start` must be ours to overwrite.
pub unsafe fn apply(site: Site, start: usize, kept: usize) {
    let Some(plan) = plan().filter(|_| site.function != Function::Calloc) else {
        return;
    };
    let len = (site.size - kept).min(MOST_FILLED);
    if len < site.size - kept {
        note_limit();
    }
    // SAFETY: the caller's promise.
    let new = unsafe { slice::from_raw_parts_mut((start + kept) as *mut u8, len) };
    match plan.selects(site.id).then_some(plan.fill).map(Fill::byte) {
        None => clear(new),
        Some(Some(byte)) => set(new, byte),
        Some(None) => scatter(new, site.id ^ (kept as u64) << 32),
    }
}

fn set(new: &mut [u8], byte: u8) {
    // SAFETY: the bytes are a slice.
    unsafe { bytes::fill(new.as_mut_ptr() as usize, byte, new.len()) };
}

/// Leaves alone what is zero already, so that untouched pages take no memory.
fn clear(new: &mut [u8]) {
    for piece in new.chunks_mut(PAGE) {
        if piece.iter().fold(0, |bits, byte| bits | byte) != 0 {
            set(piece, 0);
        }
    }
}

/// The values do not depend on the address, so that they repeat in any layout.
fn scatter(new: &mut [u8], seed: u64) {
    let word = |index: usize| mix(seed.wrapping_add(index as u64)).to_le_bytes();
    let (words, rest) = new.as_chunks_mut::<WORD>();
    for (index, slot) in words.iter_mut().enumerate() {
        *slot = word(index);
    }
    for (slot, byte) in rest.iter_mut().zip(word(words.len())) {
        *slot = byte;
    }
}

#[cold]
fn note_limit() {
    static IS_SAID: AtomicBool = AtomicBool::new(false);
    if !IS_SAID.swap(true, Relaxed) {
        report::notice(format_args!("only the first {} GiB of larger blocks was filled", MOST_FILLED >> 30));
    }
}
