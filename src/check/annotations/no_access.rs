//! Closing memory, and opening it again.
//!
//! Probes see only the canary, so closed bytes are painted, and get their contents back whenever the
//! program may look at them. Of a long range only the start is closed at once, and the rest bit by bit,
//! around what the program opens in it.

use super::eligible::{Eligible, UNKNOWN};
use super::shadow::{self, Layer, Page, TOP};
use super::tree::Tree;
use crate::check::block::PAINTED;
use crate::check::{pattern, recent};
use crate::report::muted;
use crate::sys::memory::PAGE;
use crate::sys::relaxed::RelaxedAccess;
use crate::sys::signal::is_readable;
use core::ops::Range;

/// An opened range has at least this many closed bytes on each side, if the program has closed them.
const MARGIN: usize = 256;
/// How many pages may be painted anew after stretches without error reports. Some programs have millions of those.
const REPAINTED_PAGES: usize = 1 << 16;

pub struct NoAccess {
    pub eligible: Eligible,
    /// The ends of the ranges that are yet to be closed, by their starts. They do not overlap.
    deferred: Tree<usize>,
    /// While there are any reasons to show the real contents, nothing is painted.
    exposures: usize,
    repainted: usize,
}

/// Gives the painted bytes their contents back. They stay closed.
pub fn expose(range: Range<usize>) {
    // SAFETY: memory is opened before it is freed, unmapped or protected.
    shadow::pages(range).for_each(|(page, part)| unsafe { page.restore(&part, pattern::canary_byte()) });
}

/// The part of opening that needs no lock.
pub fn open_bytes(range: Range<usize>) {
    expose(range.clone());
    shadow::pages(range).for_each(|(page, part)| page.clear(Layer::NoAccess, &part));
}

/// # Safety
/// The closed bytes must be writable.
unsafe fn paint(page: &Page, part: &Range<usize>) {
    if pattern::is_for_probes() && !muted::overlaps(part) {
        // SAFETY: the caller's promise.
        unsafe { page.paint(part, pattern::canary_byte()) };
    }
}

impl NoAccess {
    pub const fn new() -> Self {
        Self { eligible: Eligible::new(), deferred: Tree::new(), exposures: 0, repainted: 0 }
    }

    pub fn close(&mut self, range: Range<usize>, sp: usize) {
        if range.len() <= 2 * PAINTED {
            return self.close_now(range, sp);
        }
        let rest = range.start + PAINTED;
        self.close_now(range.start..rest, sp);
        // What lies beyond this block or mapping may be somebody else's by the time that it is closed.
        let holder_end = self.eligible.end_of_holder(rest - 1).filter(|_| shadow::has(Layer::NoAccess, rest - 1));
        if let Some(end) = holder_end.map(|end| end.min(range.end)).filter(|&end| end > rest) {
            self.cancel_deferred(&(rest..end));
            self.deferred.insert((rest, 0), end);
        }
    }

    fn close_now(&mut self, range: Range<usize>, sp: usize) {
        let paints = self.exposures == 0;
        self.eligible.for_each_part(range, sp, |page, part| {
            if !page.has_any(Layer::NoAccess) || recent::least_room(part.start).is_some() {
                recent::forget_reaching(part.clone());
            }
            page.set(Layer::NoAccess, &part);
            if paints {
                // SAFETY: it is eligible.
                unsafe { paint(page, &part) };
            }
        });
    }

    pub fn open(&mut self, range: Range<usize>, sp: usize) {
        if range.is_empty() {
            return;
        }
        open_bytes(range.clone());
        if self.first_deferred(&(range.start.saturating_sub(MARGIN)..range.end + MARGIN)).is_none() {
            return;
        }
        self.cancel_deferred(&range);
        for side in [range.start.saturating_sub(PAGE)..range.start, range.end..range.end + PAGE] {
            while let Some(part) = self.first_deferred(&side) {
                self.cancel_deferred(&part);
                self.close_now(part, sp);
            }
        }
    }

    /// The memory is about to be freed, unmapped or given other attributes.
    pub fn forget(&mut self, range: Range<usize>) {
        open_bytes(range.clone());
        self.cancel_deferred(&range);
        shadow::pages(range).for_each(|(page, _)| page.verdict.set(UNKNOWN));
    }

    pub fn first_deferred(&self, range: &Range<usize>) -> Option<Range<usize>> {
        let holding = self.deferred.before((range.start, 1)).filter(|&(_, end)| end > range.start);
        let ((start, _), end) = holding.or_else(|| self.deferred.next(&mut (range.start, 0), (range.end, 0)))?;
        Some(start.max(range.start)..end.min(range.end)).filter(|part| !part.is_empty())
    }

    fn cancel_deferred(&mut self, range: &Range<usize>) {
        let overlaps = |&(_, end): &(_, usize)| end > range.start && !range.is_empty();
        while let Some(((start, _), end)) = self.deferred.before((range.end, 0)).filter(overlaps) {
            self.deferred.remove((start, 0));
            for left in [start..range.start, range.end..end].into_iter().filter(|left| !left.is_empty()) {
                self.deferred.insert((left.start, 0), left.end);
            }
        }
    }

    /// Drops the pages that have gone without a call that we see, as those of an unloaded module do.
    pub fn drop_unmapped(&mut self) {
        for (page, whole) in shadow::pages(0..TOP).filter(|(page, _)| page.has_any(Layer::NoAccess)) {
            // A sandbox may forbid the question.
            if !is_readable(whole.start) && is_readable(&raw const whole as usize) {
                [Layer::Painted, Layer::NoAccess].into_iter().for_each(|layer| page.clear(layer, &whole));
                page.verdict.set(UNKNOWN);
                if let Some(rest) = self.first_deferred(&(whole.start..whole.end + 1)) {
                    self.deferred.remove((rest.start, 0));
                }
            }
        }
    }

    /// Until the matching [`Self::end_exposure`], all memory has its real contents.
    pub fn begin_exposure(&mut self) {
        self.exposures += 1;
        if self.exposures == 1 {
            self.drop_unmapped();
            expose(0..TOP);
        }
    }

    pub fn end_exposure(&mut self, may_be_frequent: bool) {
        if self.exposures == 1 && may_be_frequent {
            self.repainted += shadow::pages(0..TOP).count();
            // This exposure then never ends.
            if self.repainted > REPAINTED_PAGES {
                return;
            }
        }
        self.exposures = self.exposures.saturating_sub(1);
        self.repaint(0..TOP);
    }

    pub fn repaint(&mut self, range: Range<usize>) {
        if self.exposures == 0 {
            // SAFETY: closed bytes are eligible.
            shadow::pages(range).for_each(|(page, part)| unsafe { paint(page, &part) });
        }
    }
}
