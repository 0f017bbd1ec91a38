//! Names an allocation stack in a way that holds in every process and every address-space layout.

use crate::stack::{StackId, modules};
use crate::sys::private;
use crate::sys::random::mix;
use crate::sys::relaxed::RelaxedAccess;
use core::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use heapward_wire::finding::Function;
use heapward_wire::rerun::{LARGEST_ID, Site};

/// Two for each stack that the depot can hold. Only the pages in use take memory.
const SITES: usize = 2 << 22;

/// The address of an id for each site; 0 for one that has not allocated yet.
static IDS: AtomicUsize = AtomicUsize::new(0);

pub fn prepare() {
    IDS.set(private::permanent(SITES * size_of::<u64>()).unwrap_or(0));
}

fn remembered(index: usize) -> Option<&'static AtomicU64> {
    let ids = IDS.get() as *const AtomicU64;
    // SAFETY: the table is that long, started as zeros, and is never freed.
    (!ids.is_null() && index < SITES).then(|| unsafe { &*ids.add(index) })
}

/// Also tells whether this is the first call from the site.
///
/// A `realloc` that `grows` a block is another site than the same call given a null pointer. Often
/// that comes first, and has no block to lose.
pub fn identify(stack: StackId, function: Function, size: usize, grows: bool) -> (Site, bool) {
    let slot = remembered(2 * stack.bits() as usize + usize::from(grows));
    let (id, is_first) = match slot.map_or(0, |slot| slot.get()) {
        0 => {
            let id = hash(stack, grows);
            (id, slot.is_none_or(|slot| slot.swap(id, Relaxed) == 0))
        }
        id => (id, false),
    };
    (Site { id, function, size }, is_first)
}

/// The two sites that a stack can be.
pub fn ids(stack: StackId) -> [u64; 2] {
    [0, 1].map(|grows| remembered(2 * stack.bits() as usize + grows).map_or(0, |slot| slot.get()))
}

/// A sum over the frames, because the order of the modules is not fixed. A frame in no module has
/// no lasting address, and adds nothing.
fn hash(stack: StackId, grows: bool) -> u64 {
    let mut sum = u64::from(grows);
    modules::for_stack(stack, |module| {
        // A test runner may copy a program to a new place for each run.
        let name = match module.build_id {
            [] => module.path.rsplit(|&byte| byte == b'/').next(),
            build_id => Some(build_id),
        };
        let name = name.unwrap_or_default().iter();
        let key = name.fold(0, |key, &byte| mix(key ^ u64::from(byte)));
        for (depth, frame) in stack.frames().iter().enumerate() {
            if module.range.contains(&frame.wrapping_sub(1)) {
                let offset = frame.wrapping_sub(module.bias) as u64;
                sum = sum.wrapping_add(mix(mix(key ^ offset) ^ depth as u64));
            }
        }
    });
    (sum & LARGEST_ID).max(1)
}
