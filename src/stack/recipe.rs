//! Where the return addresses of a known stack must sit, if it is the stack that we are on.
//!
//! Each return address fixes the size of its frame, and so the place of the next one. If all are
//! found in their places, a walk would have found just the same. A frame that is addressed by its
//! frame pointer has no fixed size: there the recipe loads that pointer, and goes on from it.

use super::rules::{self, Kind};
use super::walk::{Reader, Trace, WORD};
use crate::sys::entry::Caller;
use crate::sys::lock;

/// Both fields count words from the base, which starts at the innermost return address.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(C)]
pub struct Step {
    /// Where this frame's return address is.
    pub offset: u16,
    /// Where to find a new base first, plus one; or `SAME_BASE` or `BASE_IN_REGISTER`.
    link: u16,
}

const SAME_BASE: u16 = 0;
const BASE_IN_REGISTER: u16 = u16::MAX;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum Shape {
    /// Only a walk can confirm this stack.
    Irregular,
    /// The base never changes.
    Fixed,
    Linked,
}

/// Passes one step for each frame to `emit`, unless the result is `None`.
pub fn derive(trace: &Trace, mut emit: impl FnMut(Step)) -> Option<Shape> {
    let (&last, inner) = trace.frames().split_last()?;
    let has_no_caller = match rules::for_frame(last).kind() {
        Kind::Outermost => true,
        // Inside a critical section, the rule may only be out of reach for now.
        Kind::Unknown => !lock::held_by_this_thread(),
        _ => false,
    };
    (trace.is_cut() || has_no_caller).then_some(())?;

    let mut shape = Shape::Fixed;
    let mut step = Step {
        offset: 0,
        link: SAME_BASE,
    };
    let mut bp_link = Some(BASE_IN_REGISTER);
    emit(step);
    for &frame in inner {
        let rule = rules::for_frame(frame);
        let words = rule.distance() / WORD;
        let offset = match rule.kind() {
            Kind::AboveSp => {
                step.link = SAME_BASE;
                usize::from(step.offset) + words
            }
            Kind::AboveBp => {
                step.link = bp_link.take()?;
                shape = Shape::Linked;
                words - 1
            }
            _ => return None,
        };
        step.offset = u16::try_from(offset).ok().filter(|&at| at < u16::MAX - 1)?;
        if rule.saved_bp() != 0 {
            bp_link = Some((offset + 1).checked_sub(rule.saved_bp() / WORD)? as u16 + 1);
        }
        emit(step);
    }
    Some(shape)
}

pub enum Verdict {
    Same,
    /// The first return address that is not the expected one, and the index of its frame.
    Differs {
        index: usize,
        found: usize,
    },
    Unreadable,
}

/// Follows a recipe of either shape on any stack. It reads only what a walk would read.
#[inline(always)]
pub fn replay(caller: Caller, recipe: impl Iterator<Item = (Step, usize)>) -> Verdict {
    let mut reader = Reader::for_caller(caller);
    let mut base = caller.stack_pointer() - WORD;
    let at = |base: usize, words: u16| base.wrapping_add(usize::from(words) * WORD);
    for (index, (step, frame)) in recipe.enumerate() {
        if step.link == BASE_IN_REGISTER {
            base = caller.frame_pointer();
        } else if step.link != SAME_BASE {
            let Some(saved) = reader.word(at(base, step.link - 1)) else {
                return Verdict::Unreadable;
            };
            base = saved;
        }
        match reader.word(at(base, step.offset)) {
            Some(found) if found == frame => {}
            Some(found) => return Verdict::Differs { index, found },
            None => return Verdict::Unreadable,
        }
    }
    Verdict::Same
}
