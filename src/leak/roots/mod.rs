//! The roots: all touched memory, less ours and less the dead parts of stacks.

mod descriptors;
pub mod hidden;
mod mappings;
pub mod registered;
mod stacks;

pub use stacks::{is_main_thread, main_ended_at, note_main_call, note_start_frame};

use super::list::{List, Outcome, Span};
use super::reader::{Reader, WORD};
use super::stop::Stopped;
use crate::report;
use crate::sys::context::image;
use crate::sys::context::state::State;
use crate::sys::private;
use crate::sys::proc::pages::Pages;
use heapward_wire::finding::Unchecked;

/// Room for the mappings that are made between counting ours and listing them.
const SPARE: usize = 16;
/// The most that is searched when untouched pages may be among it. Reservations run to terabytes.
const MOST_UNSURE: usize = 16 << 30;

pub struct Roots {
    /// In address order.
    pub memory: List<Span>,
    /// Dead stack of threads that did not show their registers. It may hold copies of them.
    pub doubtful: List<Span>,
    /// The dynamic TLS tables of threads that are over.
    pub dead_tls: List<usize>,
}

/// The threads whose state is known: the one that scans, and those that it stopped.
#[derive(Clone, Copy)]
pub struct Threads<'a> {
    pub own: &'a State,
    pub others: &'a Stopped,
}

impl<'a> Threads<'a> {
    pub fn states(self) -> impl Iterator<Item = &'a State> {
        core::iter::once(self.own).chain(self.others.states())
    }
}

impl Roots {
    pub fn find(threads: Threads, is_strict: bool, pages: &Pages, reader: &mut Reader) -> Result<Self, Unchecked> {
        let (mut mappings, mut excluded) = (List::new(), List::new());
        let mut ours = 0;
        private::for_each_mapping(|_| ours += 1);
        excluded.reserve(ours + SPARE)?;
        // From here until ours are listed nothing may be unmapped: a later list could take its place.
        let initial_stack = mappings::list(&mut mappings)?;
        Outcome::of(|outcome| {
            let mut exclude = |range| outcome.unless_failed(|| excluded.push(Span::from(range)));
            private::for_each_mapping(&mut exclude);
            report::own_mappings(&mut exclude);
            exclude(image::own_image());
            threads.states().for_each(|state| exclude(image::own_tls(state.thread_pointer)));
        })?;

        let mut touched = List::new();
        for_each_difference(&mappings, &mut excluded, |span| mappings::add_touched(span, pages, &mut touched))?;

        let mut roots = Self { memory: mappings, doubtful: List::new(), dead_tls: List::new() };
        excluded.clear();
        let mut survey =
            stacks::Survey { threads, reader, dead: &mut excluded, live: is_strict.then(List::new), roots: &mut roots };
        survey.own_signal_stack()?;
        survey.initial_stack(initial_stack)?;
        survey.thread_stacks(&touched)?;
        if let Some(live) = survey.live {
            mappings::exclude_own_mappings(&touched, live, threads, &mut excluded)?;
        }
        roots.memory.clear();
        for_each_difference(&touched, &mut excluded, |span| {
            let start = span.start.next_multiple_of(WORD);
            roots.memory.push(Span { start, ..span })
        })?;
        if !pages.is_exact() && roots.memory.iter().map(|span| span.range().len()).sum::<usize>() > MOST_UNSURE {
            return Err(Unchecked::NoProc);
        }
        Ok(roots)
    }
}

/// Visits what is left of `spans`, which are in order and apart, without `holes`.
fn for_each_difference(
    spans: &[Span],
    holes: &mut [Span],
    mut visit: impl FnMut(Span) -> Result<(), Unchecked>,
) -> Result<(), Unchecked> {
    holes.sort_unstable();
    let mut holes = holes.iter().filter(|hole| hole.start < hole.end).peekable();
    let mut covered_until = 0;
    for span in spans {
        let mut start = span.start.max(covered_until);
        while let Some(hole) = holes.next_if(|hole| hole.start < span.end) {
            if start < hole.start {
                visit((start..hole.start).into())?;
            }
            covered_until = covered_until.max(hole.end);
            start = start.max(hole.end);
        }
        if start < span.end {
            visit((start..span.end).into())?;
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;
    use std::vec::Vec;

    proptest! {
        #[test]
        fn a_difference_has_exactly_the_uncovered_addresses(
            ends in prop::collection::btree_set(0usize..60, 0..12),
            holes in prop::collection::vec((0usize..60, 0usize..60), 0..6),
        ) {
            let ends: Vec<_> = ends.into_iter().collect();
            let spans: Vec<Span> = ends.chunks_exact(2).map(|pair| (pair[0]..pair[1]).into()).collect();
            let mut holes: Vec<Span> = holes.into_iter().map(|(start, end)| (start..end).into()).collect();
            let mut left = Vec::new();
            for_each_difference(&spans, &mut holes, |span| {
                left.extend(span.range());
                Ok(())
            }).unwrap();
            let is_left = |addr: &usize| holes.iter().all(|hole| !hole.range().contains(addr));
            let expected: Vec<_> = spans.iter().flat_map(|span| span.range()).filter(is_left).collect();
            prop_assert_eq!(left, expected);
        }
    }
}
