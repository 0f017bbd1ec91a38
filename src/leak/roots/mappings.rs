//! Which mappings the program can have stored a pointer in.

use super::{Threads, for_each_difference};
use crate::heap;
use crate::leak::list::{List, Outcome, Span};
use crate::sys::context::image;
use crate::sys::cpu;
use crate::sys::memory::PAGE;
use crate::sys::proc::maps::{self, Mapping};
use crate::sys::proc::pages::Pages;
use crate::sys::process::environment;
use core::ops::ControlFlow::{Break, Continue};
use heapward_wire::finding::Unchecked;

/// A larger inaccessible mapping is taken for a reservation. Old kernels list its pages slowly.
const LARGEST_PROTECTED: usize = 64 << 20;

fn may_hold_pointers(mapping: &Mapping) -> bool {
    let name = mapping.name;
    if mapping.inode == 0 && !mapping.shared {
        let is_kernels = name.starts_with(b"[v") || name == b"[uprobes]";
        return !is_kernels && (mapping.readable || mapping.range.len() <= LARGEST_PROTECTED);
    }
    mapping.writable && !is_device(mapping)
}

/// Reading a device's memory can have effects.
pub fn is_device(mapping: &Mapping) -> bool {
    let is_in = |places: &[&str]| places.iter().any(|place| mapping.name.starts_with(place.as_bytes()));
    is_in(&["/dev/", "/sys/", "/dmabuf:"]) && !is_in(&["/dev/zero", "/dev/shm/", "/dev/hugepages/"])
}

/// A list that was cut short, or is another process's, lacks the stack or the descriptor.
fn is_whole(mappings: &[Span]) -> bool {
    let known = [environment::initial_stack(), cpu::thread_pointer()];
    known.iter().all(|addr| mappings.iter().any(|mapping| mapping.range().contains(addr)))
}

/// Fills `mappings`, and returns the mapping of the stack that the process began on.
pub fn list(mappings: &mut List<Span>) -> Result<Span, Unchecked> {
    let mut initial_stack = Span::from(0..0);
    mappings.reserve(1)?;
    loop {
        let capacity = mappings.capacity();
        mappings.clear();
        let failure = maps::for_each(&mut [0; PAGE], |mapping| {
            let span = Span::from(mapping.range.clone());
            if mapping.name == b"[stack]" {
                initial_stack = span;
            }
            match may_hold_pointers(mapping).then(|| mappings.push(span)) {
                Some(Err(why)) => Break(why),
                _ => Continue(()),
            }
        });
        match failure {
            Ok(Some(why)) => return Err(why),
            // If the list has moved, it may name its own former memory.
            Ok(None) if mappings.capacity() != capacity => {}
            Ok(None) if is_whole(mappings) => return Ok(initial_stack),
            _ => return Err(Unchecked::NoProc),
        }
    }
}

/// Adds the parts of `span` that are touched and are not the heap's.
pub fn add_touched(mut span: Span, pages: &Pages, touched: &mut List<Span>) -> Result<(), Unchecked> {
    while let Some(end) = heap::owned_until(span.start).filter(|_| span.start < span.end) {
        span.start = end;
    }
    Outcome::of(|outcome| {
        pages.for_each_touched(span.range(), |mut run| {
            while !run.is_empty() {
                let mut later_pages = ((run.start + 1).next_multiple_of(PAGE)..run.end).step_by(PAGE);
                run.start = heap::owned_until(run.start).unwrap_or_else(|| {
                    let end = later_pages.find(|&page| heap::owns(page)).unwrap_or(run.end);
                    outcome.unless_failed(|| touched.push((run.start..end).into()));
                    end
                });
            }
        });
    })
}

/// For `roots=strict`: excludes all but `stacks`, the data of modules, and what adjoins the stack
/// pointer or the thread pointer of a thread that is on no known stack.
pub fn exclude_own_mappings(
    touched: &[Span],
    mut stacks: List<Span>,
    threads: Threads,
    excluded: &mut List<Span>,
) -> Result<(), Unchecked> {
    for_each_difference(touched, &mut stacks, |mut span| {
        let holds = |addr| span.range().contains(&addr);
        if threads.states().any(|state| holds(state.live_from) || holds(state.thread_pointer)) {
            return Ok(());
        }
        if let Some(module) = image::module_at(span.start) {
            span.start = module.end;
        }
        excluded.push(span)
    })
}
