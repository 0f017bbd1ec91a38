//! Reporting changed canaries and poison. One overrun gives one finding: it is blamed on the block
//! where it began, and all that it changed is painted again.

use super::block::{Block, Home, find};
use super::pattern;
use super::record::{Record, State};
use crate::report::{self, Event};
use core::ops::Range;
use core::sync::atomic::{AtomicBool, Ordering::Relaxed};
use heapward_wire::finding::{Moment, Problem};

const SHOWN_BYTES: usize = 16;

static OVERRAN_A_ROOM: AtomicBool = AtomicBool::new(false);

/// Whether reported damage reached the edge of its room, and so perhaps the heap's own words.
pub(super) fn has_overrun_a_room() -> bool {
    OVERRAN_A_ROOM.load(Relaxed)
}

impl Block {
    fn is_lifted(&self) -> bool {
        matches!(self.home, Home::Guarded(slot) if slot.is_lifted())
    }

    /// The changed bytes before and after a live block, or in a poisoned one.
    fn damage(&self) -> [Option<Range<usize>>; 2] {
        // SAFETY: callers pass only blocks that they can read.
        let changed = |range, word| unsafe { pattern::changed(range, word) };
        match self.record.state() {
            // Its guard page has reported it.
            _ if self.is_lifted() => [None, None],
            State::Live => self.canaries().map(|canary| changed(canary, self.canary_word())),
            State::Poisoned => [None, changed(self.poisoned(), pattern::poison_word())],
            State::Freed | State::Empty => [None, None],
        }
    }

    /// The block just before or after this one, if both are in slots.
    fn neighbour(&self, after: bool) -> Option<Self> {
        let Home::Room(room) = self.home else {
            return None;
        };
        let addr = if after { room.start + room.len } else { room.start - 1 };
        find(addr).filter(|block| self.is_in_slot() && block.is_in_slot())
    }

    /// The neighbour that an overrun of this block ran on into.
    fn victim(&self) -> Option<Self> {
        self.neighbour(true).filter(|next| self.overran(next))
    }

    /// Whether the record still says what it said, so that no other thread has freed the
    /// block while it was being read.
    fn is_current(&self) -> bool {
        let without_scan_bits = |record: Record| record.0 >> u8::BITS;
        find(self.start)
            .is_some_and(|now| without_scan_bits(now.record) == without_scan_bits(self.record) && now.size == self.size)
    }

    /// Reports and repairs whatever is damaged. `ours` says that no other thread can change the block.
    #[cold]
    #[inline(never)]
    pub(super) fn report_damage(self, moment: Moment, detected: Option<Event>, ours: bool) {
        let culprit_of =
            |block: &Self| block.neighbour(false).filter(|before| before.overran(block) && before.is_current());
        if let Some(origin) = core::iter::successors(culprit_of(&self), culprit_of).last() {
            let moment = if matches!(moment, Moment::Release(_)) { Moment::Verify } else { moment };
            origin.report_own_damage(moment, detected, false);
            // If it is being freed, its record no longer shows it as a victim.
            if ours {
                self.repair();
            }
        } else {
            self.report_own_damage(moment, detected, ours);
        }
    }

    /// Whether the damage runs from this block's end into the start of `next`.
    fn overran(&self, next: &Self) -> bool {
        let painted = |block: &Self| {
            if block.is_live() { block.canaries() } else { [block.poisoned(), block.poisoned()] }
        };
        let ([_, rear], [front, _]) = (painted(self), painted(next));
        let mut damage_of_next = next.damage().into_iter().flatten();
        self.damage()[1] == Some(rear) && damage_of_next.next().is_some_and(|damage| damage.start == front.start)
    }

    fn report_own_damage(self, moment: Moment, detected: Option<Event>, ours: bool) {
        let mut reported = false;
        for range in self.damage().into_iter().flatten() {
            let mut bytes = [0; SHOWN_BYTES];
            let bytes = &mut bytes[..range.len().min(SHOWN_BYTES)];
            // SAFETY: `damage` has just read them.
            unsafe { crate::sys::bytes::copy(bytes.as_mut_ptr() as usize, range.start, bytes.len()) };
            if !ours && !self.is_current() {
                return;
            }
            let [front, rear] = self.canaries();
            if !self.is_guarded() && (range.start == front.start || range.end == rear.end) {
                OVERRAN_A_ROOM.store(true, Relaxed);
            }
            let offset = range.start.wrapping_sub(self.start) as isize;
            let mut finding = self.finding(Problem::Damage { offset, len: range.len(), bytes, moment });
            finding.detected = detected;
            report::error(&finding);
            reported = true;
        }
        let mut damaged = Some(self).filter(|_| reported);
        while let Some(block) = damaged {
            damaged = block.victim();
            block.repair();
        }
    }

    fn repair(&self) {
        if self.is_live() {
            self.paint_canaries();
        } else {
            self.poison();
        }
    }
}
