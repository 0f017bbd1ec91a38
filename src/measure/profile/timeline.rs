//! Surveys of the heap: a timeline of a fixed number of samples, and a map near the peak.

use super::store::Store;
use crate::heap::{self, MetadataPair, PageUse, Surveyor, counters};
use crate::measure::metadata::Metadata;
use crate::sys::context::seccomp;
use crate::sys::memory::PAGE;
use crate::sys::{cpu, process};
use core::sync::atomic::{Ordering::Release, compiler_fence};
use heapward_wire::profile::{CELLS, Cell, Header, MAPS_AT, Map, SAMPLES, SAMPLES_AT, Sample};
use syscalls::Sysno;

const SURVEY_CALLS: [Sysno; 3] = [Sysno::mincore, Sysno::getrusage, Sysno::clock_gettime];
/// The wait after a survey, as a multiple of its cost.
const PATIENCE: u64 = 40;
/// A map needs a look at every block. It is drawn when the live bytes fall by the first part of a
/// peak that is higher than the last such one by the second, so the cost is a geometric series.
const FALL: u64 = 64;
const RISE: u64 = 32;
const SMALLEST_RISE: u64 = 1024;
/// For a process that is killed while it grows, a map is also drawn at each rise by this part.
const STEADY_RISE: u64 = 4;

/// Totals of the live small blocks, which spare most surveys a look at each. Slots are resident.
#[derive(Clone, Copy, Default)]
pub struct SmallBlocks {
    pub requested: u64,
    pub slots: u64,
}

pub struct Timeline {
    started: u64,
    due: u64,
    faults_before: [u64; 2],
    /// The height from which a peak is worth a new map.
    next_peak: u64,
}

impl Timeline {
    pub fn new() -> Self {
        Self { started: cpu::ticks(), due: 0, faults_before: process::page_faults(libc::RUSAGE_SELF), next_peak: 1 }
    }

    #[inline(always)]
    pub fn would_leave_peak(&self, header: &Header, fall: u64) -> bool {
        let peak = header.peak_live_bytes;
        peak >= self.next_peak && header.live_bytes.saturating_sub(fall) < peak - peak / FALL
    }

    #[cold]
    pub fn survey_peak(&mut self, store: &mut Store, small: SmallBlocks) {
        let peak = store.header().peak_live_bytes;
        self.next_peak = peak + SMALLEST_RISE.max(peak / RISE);
        self.survey(store, small, true);
    }

    #[inline(never)]
    pub fn survey_if_due(&mut self, store: &mut Store, small: SmallBlocks) {
        if cpu::ticks() >= self.due {
            let header = store.header();
            let mapped = header.maps[header.newest_map as usize % 2].sample.live_bytes;
            let draws_map = header.live_bytes > mapped + mapped / STEADY_RISE;
            self.survey(store, small, draws_map);
        }
    }

    #[cold]
    pub fn survey(&mut self, store: &mut Store, small: SmallBlocks, draws_map: bool) {
        if SURVEY_CALLS.into_iter().any(seccomp::punishes) {
            self.due = u64::MAX;
            store.header().sandboxed = 1;
            return;
        }
        let (began, own_faults, header) = (cpu::ticks(), store.own_faults, store.header());
        header.elapsed = process::now().saturating_sub(header.started_at);
        header.elapsed_ticks = began.wrapping_sub(self.started);
        header.activity = counters::read();
        let [minor, major] = process::page_faults(libc::RUSAGE_SELF);
        header.minor_faults = minor.saturating_sub(self.faults_before[0] + own_faults[0]);
        header.major_faults = major.saturating_sub(self.faults_before[1] + own_faults[1]);
        let sample = Sample {
            time: header.elapsed,
            live_bytes: header.live_bytes,
            largest_free_block: heap::largest_free_block() as u64,
            ..Sample::default()
        };

        let next_map = (header.newest_map as usize + 1) % 2;
        let room = CELLS.min(2 * header.activity.heap_bytes as usize / PAGE + 64);
        let cells = draws_map.then(|| store.reach(MAPS_AT[next_map], room)).flatten();
        let mut walk = Walk { sample, cells: cells.unwrap_or_default(), len: 0, cell_bytes: PAGE as u64 };
        walk.run(small);
        let Walk { sample, len, cell_bytes, .. } = walk;
        if len != 0 {
            store.header().maps[next_map] = Map { sample, cell_bytes, cells: len as u64 };
            compiler_fence(Release);
            store.header().newest_map = next_map as u64;
        }
        add_sample(store, sample);

        let now = cpu::ticks();
        let spacing = now.wrapping_sub(self.started) / (SAMPLES as u64 / 2);
        let rest = if draws_map { 0 } else { now.saturating_sub(began) * PATIENCE };
        self.due = now.saturating_add(spacing.max(rest));
    }
}

fn add_sample(store: &mut Store, sample: Sample) {
    let len = SAMPLES.min(store.header().samples as usize + 1);
    if let Some(samples) = store.reach(SAMPLES_AT, len) {
        samples[len - 1] = sample;
        let len = if len == SAMPLES { thin(samples) } else { len };
        compiler_fence(Release);
        store.header().samples = len as u64;
    }
}

/// Keeps the highest sample of each of equal periods, and so at most half. Returns their number.
fn thin(samples: &mut [Sample]) -> usize {
    let period = samples[samples.len() - 1].time / (samples.len() as u64 / 2) + 1;
    let height = |sample: &Sample| (sample.live_bytes, sample.resident());
    merge_runs(samples, |kept, next| {
        let is_same_period = kept.time / period == next.time / period;
        if is_same_period && height(next) > height(kept) {
            *kept = *next;
        }
        is_same_period
    })
}

/// Drops each value that `absorb` takes into the one kept before it. Returns how many are left.
fn merge_runs<T: Copy>(values: &mut [T], absorb: impl Fn(&mut T, &T) -> bool) -> usize {
    let mut len = 0;
    for index in 0..values.len() {
        let next = values[index];
        if len == 0 || !absorb(&mut values[len - 1], &next) {
            values[len] = next;
            len += 1;
        }
    }
    len
}

struct Walk<'a> {
    sample: Sample,
    /// Empty if no map is drawn.
    cells: &'a mut [Cell],
    len: usize,
    cell_bytes: u64,
}

impl Walk<'_> {
    fn run(&mut self, small: SmallBlocks) {
        let unplaced = heap::survey(self);
        let small = if self.wants_slots() { SmallBlocks::default() } else { small };
        let Sample { payload, internal, external, caches, metadata, .. } = &mut self.sample;
        // The pages counted all of these as free.
        let moves = [
            (payload, small.requested),
            (internal, small.slots - small.requested),
            (caches, unplaced.cached_slot_bytes as u64),
        ];
        for (part, bytes) in moves {
            let bytes = bytes.min(*external);
            *part += bytes;
            *external -= bytes;
        }
        *metadata = unplaced.metadata as u64;
    }

    /// Doubles the cells' size until there is room for another.
    fn coarsen(&mut self) {
        self.cells.sort_unstable_by_key(|cell| cell.start);
        while self.len == self.cells.len() {
            self.cell_bytes *= 2;
            for cell in self.cells.iter_mut() {
                cell.start &= !(self.cell_bytes - 1);
            }
            self.len = merge_runs(self.cells, Cell::absorb);
        }
    }
}

impl Surveyor for Walk<'_> {
    fn wants_slots(&self) -> bool {
        !self.cells.is_empty()
    }

    #[inline(always)]
    fn requested(&self, tally: MetadataPair) -> Option<usize> {
        Metadata::read(tally).map(|metadata| metadata.size as usize)
    }

    #[inline]
    fn page(&mut self, addr: usize, usage: PageUse) {
        let (payload, internal) = (usage.payload as u64, usage.internal as u64);
        let free = (PAGE as u64).saturating_sub(payload + internal);
        self.sample.payload += payload;
        self.sample.internal += internal;
        self.sample.caches += usage.cached as u64;
        self.sample.external += free.saturating_sub(usage.cached as u64);
        if self.cells.is_empty() {
            return;
        }
        if self.len == self.cells.len() {
            self.coarsen();
        }
        let cell = Cell { start: addr as u64 & !(self.cell_bytes - 1), payload, internal, free };
        if self.len == 0 || !self.cells[self.len - 1].absorb(&cell) {
            self.cells[self.len] = cell;
            self.len += 1;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn thinning_halves_the_samples_and_keeps_the_peak() {
        let mut samples: [Sample; SAMPLES] = core::array::from_fn(|index| Sample {
            time: 1000 * index as u64,
            live_bytes: if index == 301 { 99 } else { index as u64 % 7 },
            ..Sample::default()
        });
        let len = thin(&mut samples);
        let kept = &samples[..len];
        assert_eq!(len, SAMPLES / 2);
        assert!(kept.is_sorted_by_key(|sample| sample.time));
        assert!(kept.iter().any(|sample| (sample.time, sample.live_bytes) == (301_000, 99)));
    }
}
