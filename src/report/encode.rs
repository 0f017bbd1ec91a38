//! Turns a finding into records that mean something outside this process.

use super::journal::{Journal, Position};
use super::{Event, Finding, repeats};
use crate::stack::{StackId, modules};
use crate::sys::options;
use crate::sys::proc::maps;
use crate::sys::process::files::PATH_MAX;
use crate::sys::symbols;
use core::mem::discriminant;
use core::ops::ControlFlow;
use heapward_wire::finding::{Place, Problem};

use heapward_wire::record::{Entry, Location, Module, PackedStack, Record};

const DEEPEST: usize = 64;

pub(super) type Locations = heapless::Vec<[u8; Location::PACKED], DEEPEST>;

impl Finding<'_> {
    /// The facts that need no stack.
    pub(super) fn outline(&self) -> Entry<'_> {
        Entry {
            problem: self.problem,
            block: self.block,
            detected: None,
            allocated: None,
            freed: None,
            held_by: None,
            variable: None,
        }
    }

    /// Equal for findings of the same kind with the same stacks.
    pub(super) fn key(&self) -> u64 {
        let events = [self.detected, self.allocated, self.freed];
        let stacks = events.map(|event| event.map(|event| event.stack.bits()));
        repeats::key((self.outline().kind(), discriminant(&self.problem), stacks))
    }

    pub(super) fn append_to(&self, journal: &mut Journal) -> Option<Position> {
        let holder = self.held_by.map(|stack| Event { stack, thread: 0 });
        let events = [self.detected, self.allocated, self.freed, holder];
        let located = events.map(|event| event.map(|event| (event.thread, locate_stack(event.stack, journal))));
        let [detected, allocated, freed, held_by] = located.each_ref().map(|located| {
            let (thread, locations) = located.as_ref()?;
            Some(PackedStack { thread: *thread, packed: locations.as_flattened() })
        });
        let variable = self.locate_variable(journal);
        journal.append(&Record::Finding(Entry { detected, allocated, freed, held_by, variable, ..self.outline() }))
    }

    fn locate_variable(&self, journal: &mut Journal) -> Option<Location> {
        let (Problem::InvalidFree { address, place, .. } | Problem::BadAccess { address, place, .. }) = self.problem
        else {
            return None;
        };
        let mut found = None;
        if matches!(place, Place::Global | Place::ReadOnly) {
            modules::for_stack(self.detected?.stack, |module| {
                found = found.or_else(|| locate(address, module, journal));
            });
        }
        found
    }
}

pub(super) fn locate_stack(stack: StackId, journal: &mut Journal) -> Locations {
    // A wrapper that waits for libc's result is no part of the program's stack.
    let shown = stack.frames().iter().enumerate().filter(|&(index, &frame)| index == 0 || !symbols::is_our_code(frame));
    let frames = shown.map(|(_, frame)| frame);
    let bare = |&address: &usize| Location { module: 0, offset: address as u64 }.pack();
    let mut locations: Locations = frames.clone().take(DEEPEST).map(bare).collect();
    modules::for_stack(stack, |module| {
        for (slot, &address) in locations.iter_mut().zip(frames.clone()) {
            if let Some(location) = locate(address, module, journal) {
                *slot = location.pack();
            }
        }
    });
    locations
}

fn locate(address: usize, module: &modules::Module, journal: &mut Journal) -> Option<Location> {
    module.range.contains(&address).then(|| Location {
        module: add_module(module.record(0), journal),
        offset: address.wrapping_sub(module.bias) as u64,
    })
}

/// Gives the module its key, and returns that.
fn add_module(module: Module, journal: &mut Journal) -> u32 {
    let key = repeats::key((module.path, module.build_id, module.stamp)) as u32;
    journal.add_module(Module { key, ..module });
    key
}

/// Tells the command whether anything but the system's own code ran here.
pub fn add_loaded_code(journal: &mut Journal) {
    let _ = maps::for_each(&mut [0; PATH_MAX], |mapping| {
        if mapping.executable && !mapping.shared && mapping.inode != 0 && !is_probed_copy(mapping) {
            add_module(Module { key: 0, path: mapping.name, build_id: &[], stamp: None }, journal);
        }
        ControlFlow::<()>::Continue(())
    });
}

/// By its name alone, since another thread may be unmapping it.
fn is_probed_copy(mapping: &maps::Mapping) -> bool {
    let cache = options::get().probe_cache;
    mapping.name.starts_with(b"/memfd:heapward") || !cache.is_empty() && mapping.name.starts_with(cache.as_bytes())
}
