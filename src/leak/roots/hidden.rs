//! Roots that are dear to find, and so are searched only when blocks seem lost.
//!
//! A page of a shared mapping keeps its contents when it leaves the page tables, as it does when it
//! is reclaimed, and in the child of a fork. And a private mapping of a file may have been written
//! before it was made read-only.

use super::{mappings, registered};
use crate::check::Paused;
use crate::leak::list::{List, Outcome, Span};
use crate::report;
use crate::sys::memory::PAGE;
use crate::sys::proc::backing::Backing;
use crate::sys::proc::maps::{self, Mapping};
use crate::sys::proc::pages::{self, Pages};
use crate::sys::proc::residency;
use core::ops::ControlFlow::{Break, Continue};
use core::ops::Range;
use heapward_wire::finding::Unchecked;

/// A shared mapping with more data than this is taken for a database, and is not read in.
const MOST_SHARED: usize = 256 << 20;
/// The largest read-only mapping that is searched whole if its written pages cannot be told.
const MOST_READ_ONLY: usize = 4 << 20;

/// With `is_strict`, only what lies in a registered root.
pub fn find(is_strict: bool, pages: &Pages, paused: &Paused) -> Result<List<Span>, Unchecked> {
    let (mut all, mut found, mut ours) = (List::new(), List::new(), List::new());
    Outcome::of(|outcome| report::own_mappings(|range| outcome.unless_failed(|| ours.push(range.start))))?;
    let mut visit = |mapping: &Mapping| {
        let mut is_wanted = !is_strict;
        registered::try_for_each(paused, |root| {
            is_wanted |= root.start < mapping.range.end && mapping.range.start < root.end;
            Ok(())
        })?;
        if !is_wanted || !is_file_or_memory(mapping) || ours.contains(&mapping.range.start) {
            return Ok(());
        }
        found.clear();
        match mapping.shared {
            true => add_shared(mapping, &mut found)?,
            false => add_read_only(mapping, pages, &mut found)?,
        }
        found.iter().try_for_each(|&span| match is_strict {
            true => registered::try_for_each(paused, |root| {
                let start = span.start.max(root.start.next_multiple_of(size_of::<usize>()));
                all.push((start..span.end.min(root.end)).into())
            }),
            false => all.push(span),
        })
    };
    let failure = maps::for_each(&mut [0; PAGE], |mapping| visit(mapping).map_or_else(Break, Continue));
    failure.or(Err(Unchecked::NoProc))?.map_or(Ok(all), Err)
}

/// Whether it has no disk behind it.
fn is_memory(mapping: &Mapping) -> bool {
    let names = ["/dev/zero", "/dev/shm/", "/dev/hugepages/", "/SYSV", "/memfd:", "/anon_hugepage", "[anon_shmem:"];
    names.iter().any(|name| mapping.name.starts_with(name.as_bytes()))
}

fn is_file_or_memory(mapping: &Mapping) -> bool {
    is_memory(mapping) || mapping.name.starts_with(b"/") && !mappings::is_device(mapping)
}

fn add_read_only(mapping: &Mapping, pages: &Pages, found: &mut List<Span>) -> Result<(), Unchecked> {
    let is_searched = pages.is_exact() || mapping.readable && mapping.range.len() <= MOST_READ_ONLY;
    if mapping.writable || mapping.executable || !is_searched {
        return Ok(());
    }
    Outcome::of(|outcome| {
        pages.for_each_written(mapping.range.clone(), |run| outcome.unless_failed(|| found.push(run.into())));
    })
}

/// Avoids holes wherever they can be told: reading one in shared memory fills it for good.
fn add_shared(mapping: &Mapping, found: &mut List<Span>) -> Result<(), Unchecked> {
    let range = mapping.range.clone();
    if !mapping.writable && !is_memory(mapping) {
        return Ok(());
    }
    let knows_residency = residency::is_known();
    let is_all_resident = is_memory(mapping) && knows_residency && !maps::may_have_swapped(range.start);
    if !is_all_resident {
        if let Some(backing) = Backing::of(mapping) {
            let mut data = Data::new(found);
            if backing.for_each_extent(|extent| if data.add(extent) { Continue(()) } else { Break(()) }).is_some() {
                return data.finish();
            }
            found.clear();
        }
        if range.len() <= MOST_SHARED {
            return found.push(range.into());
        }
        if is_memory(mapping) {
            return Err(Unchecked::Unreadable);
        }
    }
    let mut data = Data::new(found);
    if knows_residency {
        pages::for_each_resident(range, |run| _ = data.add(run));
    }
    data.finish()
}

/// Lists the data of one mapping, unless it turns out to be too much.
struct Data<'a> {
    spans: &'a mut List<Span>,
    bytes: usize,
    result: Result<(), Unchecked>,
}

impl<'a> Data<'a> {
    fn new(spans: &'a mut List<Span>) -> Self {
        Self { spans, bytes: 0, result: Ok(()) }
    }

    /// False once it is too much.
    fn add(&mut self, range: Range<usize>) -> bool {
        self.bytes += range.len();
        if self.bytes <= MOST_SHARED {
            self.result = self.result.and(self.spans.push(range.into()));
        }
        self.bytes <= MOST_SHARED
    }

    fn finish(self) -> Result<(), Unchecked> {
        if self.bytes > MOST_SHARED {
            self.spans.clear();
        }
        self.result
    }
}
