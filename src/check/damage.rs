//! Reporting changed canaries and poison. One overrun gives one finding: it is blamed on the block
//! where it began, and all that it changed is painted again.

use super::block::{Block, find};
use super::excused;
use super::overrun::{Damage, Paint};
use crate::report::{self, Event, Finding};
use core::sync::atomic::{AtomicBool, Ordering::Relaxed};
use heapward_wire::finding::{Moment, Problem};

const SHOWN_BYTES: usize = 16;

static OVERRAN_A_CHUNK: AtomicBool = AtomicBool::new(false);

/// Whether reported damage reached the edge of its chunk, and so perhaps the heap's own words.
pub(super) fn has_overrun_a_chunk() -> bool {
    OVERRAN_A_CHUNK.load(Relaxed)
}

pub(super) fn note_overrun_of_chunk() {
    OVERRAN_A_CHUNK.store(true, Relaxed);
}

/// Whether the metadata still says what it said, so that no other thread has freed the
/// block while it was being read.
fn is_current(block: &Block) -> bool {
    find(block.start).is_some_and(|now| {
        now.metadata.without_scan_bits() == block.metadata.without_scan_bits() && now.size == block.size
    })
}

/// Reports and repairs whatever is damaged. `ours` says that no other thread can change the block.
#[cold]
#[inline(never)]
pub(super) fn report(block: Block, moment: Moment, detected: Option<Event>, ours: bool) {
    for paint in [Paint::Front, Paint::Rear, Paint::Poison] {
        let Some(damage) = Damage::of(block, paint) else { continue };
        let is_own = |damage: &Damage| damage.block.start == block.start;
        let may_touch = |damage: &Damage| ours && is_own(damage) || is_current(&damage.block);
        let origin = Some(damage.origin()).filter(may_touch).unwrap_or_else(|| damage.clone());
        let mut bytes = [0; SHOWN_BYTES];
        let (culprit, range) = (origin.block, origin.changed.clone());
        let bytes = &mut bytes[..range.len().min(SHOWN_BYTES)];
        // SAFETY: they have just been read.
        unsafe { crate::sys::bytes::copy(bytes.as_mut_ptr() as usize, range.start, bytes.len()) };
        if !may_touch(&damage) {
            return;
        }
        let [front, rear] = culprit.canaries();
        let reaches_edge = range.start == front.start || range.end == rear.end;
        if !culprit.is_guarded() && reaches_edge || damage.with_the_rest().nth(1).is_some() {
            note_overrun_of_chunk();
        }
        // It is not the culprit that is being freed or reused.
        let moment = if is_own(&origin) || moment == Moment::Exit { moment } else { Moment::Verify };
        let offset = range.start.wrapping_sub(culprit.start) as isize;
        report::error(&Finding {
            detected,
            ..culprit.finding(Problem::Damage { offset, len: range.len(), bytes, moment })
        });
        damage.with_the_rest().filter(may_touch).for_each(|damage| damage.repair());
    }
    if ours {
        let poisoned = (!block.is_live()).then(|| block.poisoned());
        // SAFETY: the paint is ours, and the caller has just read it.
        block.canaries().into_iter().chain(poisoned).for_each(|painted| unsafe { excused::repair(painted) });
    }
}
