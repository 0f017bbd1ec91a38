//! What a sequence of addresses costs in virtual memory: a TLB, a page table, demand paging, and a
//! cache that is addressed physically.

mod frames;
mod machine;
mod sets;

pub use machine::{Machine, Replacement};

use crate::designs::Touch;
use foldhash::{HashMap, HashSet};
use frames::Frames;
use serde::Serialize;
use sets::Sets;

/// Optimal replacement has to hold every reference before it can start, at 16 bytes each.
pub const OPTIMAL_LIMIT: usize = 1 << 24;
/// In place of the time of a next use.
const NEVER: u32 = u32::MAX;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Costs {
    /// Each is a run of bytes within one page.
    pub references: u64,
    pub tlb_misses: u64,
    pub page_table_pages: u64,
    pub cache_accesses: u64,
    pub cache_misses: u64,
    /// First touches included.
    pub page_faults: u64,
    /// Whether references were left out, past [`OPTIMAL_LIMIT`].
    pub is_partial: bool,
}

impl std::ops::AddAssign for Costs {
    fn add_assign(&mut self, more: Self) {
        self.references += more.references;
        self.tlb_misses += more.tlb_misses;
        self.page_table_pages += more.page_table_pages;
        self.cache_accesses += more.cache_accesses;
        self.cache_misses += more.cache_misses;
        self.page_faults += more.page_faults;
        self.is_partial |= more.is_partial;
    }
}

pub struct Model {
    machine: Machine,
    /// From page to frame.
    tlb: Sets<u32>,
    cache: Sets<()>,
    frames: Frames,
    /// Each table, as its level and the page-number bits above it.
    tables: HashSet<(u32, u64)>,
    /// For optimal replacement: each reference's address, and its length.
    future: (Vec<u64>, Vec<u32>),
    costs: Costs,
}

impl Model {
    pub fn new(machine: Machine) -> Self {
        Self {
            machine,
            tlb: Sets::new(machine.tlb, machine.tlb_ways),
            cache: Sets::new(machine.cache / machine.line, machine.cache_ways),
            frames: Frames::new(machine.frames as usize, machine.replacement),
            tables: HashSet::default(),
            future: Default::default(),
            costs: Costs::default(),
        }
    }

    pub fn touch(&mut self, Touch { mut address, len }: Touch) {
        let end = address + len;
        while address < end && !self.costs.is_partial {
            let len = (end - address).min(self.machine.page - address % self.machine.page);
            if self.machine.replacement != Replacement::Optimal {
                self.reference(address, len, NEVER);
            } else if self.future.0.len() < OPTIMAL_LIMIT {
                self.future.0.push(address);
                self.future.1.push(len as u32);
            } else {
                self.costs.is_partial = true;
            }
            address += len;
        }
    }

    pub fn finish(mut self) -> Costs {
        let (addresses, lens) = std::mem::take(&mut self.future);
        let mut upcoming = HashMap::default();
        let backward = addresses.iter().enumerate().rev();
        let next_uses: Vec<u32> = backward
            .map(|(time, &address)| upcoming.insert(self.machine.page_of(address), time as u32).unwrap_or(NEVER))
            .collect();
        for ((address, len), next_use) in addresses.into_iter().zip(lens).zip(next_uses.into_iter().rev()) {
            self.reference(address, len.into(), next_use);
        }
        Costs { page_table_pages: self.tables.len() as u64, ..self.costs }
    }

    fn reference(&mut self, address: u64, len: u64, next_use: u32) {
        self.costs.references += 1;
        let page = self.machine.page_of(address);
        let frame = self.tlb.get(page).unwrap_or_else(|| self.walk(page));
        self.frames.note_use(frame, next_use);
        for line in self.machine.lines(self.machine.physical(address, frame.into()), len) {
            self.costs.cache_accesses += 1;
            if self.cache.get(line).is_none() {
                self.costs.cache_misses += 1;
                self.cache.insert(line, ());
            }
        }
    }

    fn walk(&mut self, page: u64) -> u32 {
        self.costs.tlb_misses += 1;
        let frame = self.frames.holding(page).unwrap_or_else(|| self.fault(page));
        self.tlb.insert(page, frame);
        frame
    }

    fn fault(&mut self, page: u64) -> u32 {
        self.costs.page_faults += 1;
        self.tables.extend(self.machine.tables_for(page));
        let (frame, evicted) = self.frames.load(page);
        if let Some(evicted) = evicted {
            self.tlb.remove(evicted);
            for line in self.machine.lines(self.machine.physical(0, frame.into()), self.machine.page) {
                self.cache.remove(line);
            }
        }
        frame
    }
}

#[cfg(test)]
mod tests;
