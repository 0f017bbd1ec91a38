//! Fill that the program has declared to be defined. It stays as it is, since a checksum may cover it.

use super::eligible::Eligible;
use super::shadow::{self, Layer};
use crate::check::block::{self, PAINTED};
use crate::check::pattern;
use crate::sys::relaxed::RelaxedAccess;
use core::ops::Range;
use core::sync::atomic::AtomicUsize;

/// The shapes of the runs of fill that were last declared, by which their copies are known.
static TABLE: [AtomicUsize; 251] = [const { AtomicUsize::new(0) }; 251];

/// # Safety
/// The run must be readable, and not empty.
unsafe fn shape(run: &Range<usize>) -> (usize, &'static AtomicUsize) {
    // SAFETY: the caller's promise.
    let shape = run.len() << u8::BITS | usize::from(unsafe { *(run.start as *const u8) });
    (shape, &TABLE[shape % TABLE.len()])
}

/// The longest stretches of `range` whose addresses all pass the test.
fn runs(mut range: Range<usize>, test: impl Fn(usize) -> bool) -> impl Iterator<Item = Range<usize>> {
    core::iter::from_fn(move || {
        let start = range.find(|&addr| test(addr))?;
        Some(start..range.find(|&addr| !test(addr)).unwrap_or(range.end))
    })
}

/// The runs of `shortest` bytes or more that still hold the fill that was put there.
///
/// # Safety
/// The range must be readable.
pub unsafe fn runs_of_fill(range: Range<usize>, shortest: usize) -> impl Iterator<Item = Range<usize>> {
    let fill = pattern::recognizable_fill().map(u64::to_le_bytes);
    // SAFETY: the caller's promise.
    let is_fill = move |addr: usize| fill.is_some_and(|fill| fill[addr % 8] == unsafe { *(addr as *const u8) });
    runs(range, is_fill).filter(move |run| run.len() >= shortest)
}

pub fn declare(eligible: &mut Eligible, range: Range<usize>, sp: usize) {
    let Some((room, fill)) = block::room(range.start).zip(pattern::recognizable_fill()) else { return };
    let (mut readable, mut has_fill) = (range.start..range.start, false);
    // A block has no more fill than this, unless the program has copied it.
    eligible.for_each_part(range.start..range.start + range.len().min(room).min(16 * PAINTED), sp, |page, part| {
        // SAFETY: it is eligible.
        let bytes = unsafe { core::slice::from_raw_parts(part.start as *const u8, part.len()) };
        if part.len() < 8 || memchr::memchr(fill as u8, bytes).is_some() {
            page.set(Layer::Defined, &part);
            has_fill = true;
        }
        if readable.end == part.start {
            readable.end = part.end;
        }
    });
    if has_fill {
        // SAFETY: all of it is eligible.
        unsafe { runs_of_fill(readable, 8).map(|run| shape(&run)).for_each(|(shape, place)| place.set(shape)) };
    }
}

pub fn withdraw(range: Range<usize>) {
    shadow::pages(range).for_each(|(page, part)| page.clear(Layer::Defined, &part));
}

/// The first `shortest` or more bytes of a run of fill that the program has not declared, here or
/// where they may have been copied from.
///
/// # Safety
/// The run must be readable, and not empty.
pub unsafe fn undeclared(run: Range<usize>, shortest: usize) -> Option<Range<usize>> {
    // SAFETY: the caller's promise.
    let (shape, place) = unsafe { shape(&run) };
    (place.get() != shape).then_some(())?;
    if shadow::first(Layer::Defined, run.clone()).is_none() {
        return Some(run);
    }
    runs(run, |addr| !shadow::has(Layer::Defined, addr)).find(|rest| rest.len() >= shortest)
}
