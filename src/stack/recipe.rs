//! Where the return addresses of a known stack must sit, if it is the stack that we are on.
//!
//! Each return address fixes the size of its frame, and so the place of the next one. If all are
//! found in their places, a walk would have found just the same. A frame that is addressed by its
//! frame pointer may have any size, so there that pointer is checked too: a link.
//!
//! Places count words from the base, which is where the innermost return address is.

use super::rules::{self, Kind};
use super::walk::{Backtrace, MAX_DEPTH, Reader, WORD};
use crate::sys::entry::Caller;
use crate::sys::lock;
use heapless::Vec;

#[derive(Clone, Copy)]
#[repr(C)]
pub struct Link {
    /// Where an inner frame saved the pointer, or `IN_REGISTER`.
    saved_at: u16,
    /// The place of the return address that lies just above what it points to.
    leads_to: u16,
}

const IN_REGISTER: u16 = u16::MAX;

#[derive(Default)]
pub struct Recipe {
    pub places: Vec<u16, MAX_DEPTH>,
    pub links: Vec<Link, MAX_DEPTH>,
}

impl Recipe {
    /// Fills in an empty recipe. `None` if only a walk can confirm the stack.
    pub fn derive(&mut self, backtrace: &Backtrace) -> Option<()> {
        let (&last, inner) = backtrace.frames().split_last()?;
        let has_no_caller = match rules::for_frame(last).kind() {
            Kind::Outermost => true,
            // Inside a critical section, the rule may only be out of reach for now.
            Kind::Unknown => !lock::held_by_this_thread(),
            _ => false,
        };
        (backtrace.is_cut() || has_no_caller).then_some(())?;

        let (mut below, mut saved_at) = (0, IN_REGISTER);
        self.places.push(0).ok()?;
        for (index, &frame) in inner.iter().enumerate() {
            let (rule, bytes) = (rules::for_frame(frame), backtrace.height(index + 1));
            let place = u16::try_from(bytes / WORD).ok()?;
            (bytes.is_multiple_of(WORD) && (below + 1..IN_REGISTER).contains(&place)).then_some(())?;
            match rule.kind() {
                Kind::AboveSp if rule.distance() == usize::from(place - below) * WORD => {}
                Kind::AboveBp if rule.distance() == 2 * WORD && rule.saved_bp() == 2 * WORD => {
                    let leads_to = place;
                    self.links.push(Link { saved_at, leads_to }).ok()?;
                }
                _ => return None,
            }
            if rule.saved_bp() != 0 {
                saved_at = (place + 1).checked_sub((rule.saved_bp() / WORD) as u16)?;
            }
            self.places.push(place).ok()?;
            below = place;
        }
        Some(())
    }
}

#[inline(always)]
fn address(base: usize, place: u16) -> usize {
    base.wrapping_add(usize::from(place) * WORD)
}

/// Whether the frames up to the place `end` have the sizes that they had when they were recorded.
///
/// # Safety
/// The stack must be readable that far.
#[inline(always)]
pub unsafe fn links_hold(links: &[Link], end: u16, caller: Caller) -> bool {
    let base = caller.stack_pointer() - WORD;
    let mut relevant = links.iter().take_while(|link| link.leads_to <= end);
    relevant.all(|link| {
        let pointer = match link.saved_at {
            IN_REGISTER => caller.frame_pointer(),
            // SAFETY: a pointer is saved below what it leads to.
            place => unsafe { (address(base, place) as *const usize).read_unaligned() },
        };
        pointer == address(base - WORD, link.leads_to)
    })
}

/// The first return address that is not the expected one.
#[derive(Clone, Copy)]
pub struct Difference {
    pub index: usize,
    /// 0 if it cannot be read.
    pub found: usize,
}

/// Follows a recipe on any stack, whatever sizes its linked frames have now. It reads only what a
/// walk would read.
#[inline(always)]
pub fn replay(
    caller: Caller,
    frames: impl Iterator<Item = (u16, usize)>,
    mut links: &[Link],
) -> Result<(), Difference> {
    let mut reader = Reader::for_caller(caller);
    let mut base = caller.stack_pointer() - WORD;
    for (index, (place, frame)) in frames.enumerate() {
        let unreadable = Difference { index, found: 0 };
        if let [link, rest @ ..] = links
            && link.leads_to == place
        {
            let pointer = match link.saved_at {
                IN_REGISTER => caller.frame_pointer(),
                place => reader.word(address(base, place)).ok_or(unreadable)?,
            };
            base = pointer.wrapping_sub(usize::from(place - 1) * WORD);
            links = rest;
        }
        let found = reader.word(address(base, place)).ok_or(unreadable)?;
        if found != frame {
            return Err(Difference { index, found });
        }
    }
    Ok(())
}
