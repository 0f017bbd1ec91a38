//! The calls from probes that look for fills in the values that decide a branch or form an address.
//! Each kind of match of each probe is recorded once. Only the command can tell which are chance.

use super::{fill, sites};
use crate::sys::probe_call::{self, Frame, LowVectors, probe_entry};
use crate::sys::process::side_stack;
use crate::sys::random::mix;
use crate::sys::relaxed::RelaxedAccess;
use crate::sys::{private, thread};
use crate::{check, probe, report, stack};
use core::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use heapward_wire::probes::Recipe;
use heapward_wire::probes::site::{NO_REGISTER, Site};
use heapward_wire::probes::uses::{Likeness, Match, Operand, Use};
use heapward_wire::rerun::{Fill, Occasion, Sighting, Source};

const SLOTS: usize = 1 << 20;
const LONGEST_SEARCH: usize = 32;

/// The address of a hash set of the matches that have been recorded, or 0. As many counters follow it.
static RECORDED: AtomicUsize = AtomicUsize::new(0);

probe_entry!(fn entry => on_probe);

/// Has the modules rewritten, and returns true, if the plan is to look for uses.
pub fn start_probes() -> bool {
    let is_wanted = fill::plan().is_some_and(|plan| matches!(plan.fill, Fill::Probed(_)));
    if is_wanted {
        RECORDED.set(private::permanent(2 * SLOTS * size_of::<u64>()).unwrap_or(0));
        probe::start(Recipe::Uses, entry as *const () as usize);
    }
    is_wanted
}

extern "C" fn on_probe(frame: &mut Frame, vectors: &LowVectors) {
    let stub = frame.stub();
    let start = (&raw const *stub as usize + stub.site as usize) as *const Site;
    // SAFETY: the rewriter put the site there, and its use after it.
    let (site, what) = unsafe { (&*start, &start.add(1).cast::<Use>().read_unaligned()) };
    let register = |number: u8| if number == NO_REGISTER { 0 } else { frame.registers[usize::from(number) % 16] };
    let base = match what.operand {
        Operand::MEMORY => Some(register(site.base).wrapping_add(register(site.index).wrapping_mul(site.scale.into()))),
        Operand::GLOBAL => Some(frame.original()),
        _ => None,
    };
    let address = base.map(|base| base.wrapping_add_signed(what.displacement as isize));
    let value = match (address, what.operand) {
        // SAFETY: the probe has just read it, or it is in the module's data.
        (Some(address), _) => unsafe { read(address, what.width) },
        (_, Operand::VECTOR) => u128::from_le_bytes(vectors[usize::from(site.base) % 16]) as u64,
        _ => register(site.base) as u64,
    };
    let call = if what.has_few_bits() { count_call(start as usize) } else { 0 };
    what.compare(value, |mut found| {
        if found.likeness == Likeness::Bytes {
            found.difference = call as i16;
        }
        if is_new(start as usize, found) {
            record(frame, site, what, found, address);
        }
    });
}

/// # Safety
/// The bytes must be readable.
#[inline(always)]
unsafe fn read(address: usize, width: u8) -> u64 {
    // SAFETY: the caller's promise.
    unsafe {
        match width {
            1 => (address as *const u8).read().into(),
            2 => (address as *const u16).read_unaligned().into(),
            4 => (address as *const u32).read_unaligned().into(),
            _ => (address as *const u64).read_unaligned(),
        }
    }
}

/// How often a probe has called. Probes that share a counter, and threads, can only cost a finding.
#[inline(always)]
fn count_call(site: usize) -> u64 {
    let (slots, index) = (RECORDED.get() as *const AtomicU64, SLOTS + mix(site as u64) as usize % SLOTS);
    // SAFETY: the table is that long, started as zeros, and is never freed.
    if slots.is_null() { 0 } else { unsafe { &*slots.add(index) }.fetch_add(1, Relaxed) }
}

/// Without room it says yes: a match that the command misses could be the proof of chance.
#[inline(always)]
fn is_new(site: usize, found: Match) -> bool {
    let likeness = match found.likeness {
        Likeness::Wide | Likeness::Bits => 0,
        Likeness::Extended(bytes) => bytes,
        Likeness::Bytes => 8,
    };
    let key = (site as u64) << 16 | u64::from(found.fill.unwrap_or(0)) << 8 | u64::from(likeness);
    let (slots, home) = (RECORDED.get() as *const AtomicU64, mix(key) as usize);
    for index in (0..LONGEST_SEARCH).take_while(|_| !slots.is_null()) {
        // SAFETY: the table is that long, started as zeros, and is never freed.
        let slot = unsafe { &*slots.add(home.wrapping_add(index) % SLOTS) };
        match slot.get() {
            0 if slot.compare_exchange(0, key, Relaxed, Relaxed).is_ok() => return true,
            held if held == key => return false,
            _ => {}
        }
    }
    true
}

#[cold]
#[inline(never)]
fn record(frame: &Frame, site: &Site, what: &Use, found: Match, address: Option<usize>) {
    let source = || {
        let first = address? + what.mask.trailing_zeros() as usize / 8;
        let block =
            check::find(first).filter(|block| block.is_live() && (block.start..block.end()).contains(&first))?;
        Some(Source { sites: sites::ids(block.allocated().stack), size: block.size, offset: first - block.start })
    };
    side_stack::on_new_stack(|| {
        let errno = thread::errno();
        probe_call::keeping_vectors(|| {
            let sighting = Sighting {
                found,
                operand: [what.operand.0, site.base],
                mask: what.mask,
                evidence: what.evidence(found.likeness),
                user: what.user,
                is_address: what.is_address != 0,
                source: source(),
            };
            report::visit(Occasion::Saw(sighting), stack::capture_interrupted(&frame.context(frame.original())));
        });
        thread::set_errno(errno);
    });
}
