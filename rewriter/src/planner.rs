//! Places springboards and islands, given where control arrives and which bytes must stay.
//!
//! Control *arrives* in the original at a function's entries and after each call. There the
//! instruction is either overwritten by a springboard, or *kept*, and then control arrives at its
//! successors too. No springboard may cover another place where control arrives. With less than 5
//! bytes of room, a 2-byte jump leads to an *island*: a long jump in bytes that nothing reaches.

use crate::function::{Flow, Function};
use heapward_wire::probes::image::{HEAD, JUMP_LEN};
use iced_x86::Mnemonic;

pub const SHORT_JUMP_LEN: usize = 2;

/// Each round moves the springboards that found no island on by one instruction.
const ROUNDS: usize = 32;

pub struct Springboard {
    pub step: usize,
    pub island: Option<u64>,
}

pub struct Plan {
    /// In order.
    pub springboards: Vec<Springboard>,
    /// Where the function's padding ends, as far as it may be overwritten.
    pub end: u64,
    /// Whether a probe lies between the function's start and its first calls.
    pub starts_with_probes: bool,
    /// For each step, whether control may come to it from elsewhere than the step before.
    pub is_label: Vec<bool>,
    /// For each step, whether it is a call that the copy makes itself.
    pub is_moved_call: Vec<bool>,
    /// The steps whose accesses may run in the original.
    pub missed: Vec<usize>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Fate {
    Unreached,
    Springboard,
    Kept,
}

#[derive(Clone)]
pub struct Planner<'a> {
    function: &'a Function,
    end: u64,
    fates: Vec<Fate>,
    /// Steps whose bytes must stay, although control may not arrive there but from the copy.
    pub is_pinned: Vec<bool>,
    leads_to_probe: &'a [bool],
    /// Whether to keep code that has no probes ahead. That saves two jumps, but takes room.
    pub is_lazy: bool,
    pending: Vec<usize>,
}

impl<'a> Planner<'a> {
    pub fn new(function: &'a Function, end: u64, leads_to_probe: &'a [bool]) -> Self {
        Self {
            function,
            end,
            fates: vec![Fate::Unreached; function.steps.len()],
            is_pinned: function.steps.iter().map(|step| step.flow.stays_in_place()).collect(),
            leads_to_probe,
            is_lazy: true,
            pending: Vec::new(),
        }
    }

    pub fn arrive(&mut self, index: usize) {
        if self.fates[index] == Fate::Unreached {
            self.fates[index] = Fate::Springboard;
            // A springboard just before it may have lost its room.
            let before = (index.saturating_sub(JUMP_LEN - 1)..index).rfind(|&it| self.fates[it] != Fate::Unreached);
            self.pending.extend(before);
            self.pending.push(index);
        }
    }

    fn keep(&mut self, index: usize) {
        self.fates[index] = Fate::Kept;
        self.function.successors(index).for_each(|next| self.arrive(next));
    }

    fn is_free(&self, index: usize) -> bool {
        self.fates[index] == Fate::Unreached && !self.is_pinned[index]
    }

    /// The bytes that a springboard at `index` may take, up to a long jump's, and the step after them.
    fn room(&self, index: usize) -> (usize, usize) {
        let (count, start) = (self.fates.len(), self.function.address(index));
        let after = (index + 1..count.min(index + JUMP_LEN)).find(|&next| !self.is_free(next));
        let end = match after {
            Some(after) => self.function.address(after),
            None if index + JUMP_LEN >= count => self.end,
            None => u64::MAX,
        };
        ((end - start).min(JUMP_LEN as u64) as usize, after.unwrap_or(count))
    }

    fn must_keep(&self, index: usize) -> bool {
        let steps = &self.function.steps;
        if self.is_pinned[index]
            || self.is_lazy && !self.leads_to_probe[index]
            || steps[index].instruction.mnemonic() == Mnemonic::Endbr64
        {
            return true;
        }
        let (room, after) = self.room(index);
        let is_harmless = || steps[index..after].iter().all(|step| step.touch.is_none() && step.flow == Flow::Next);
        let ends_in_probe = || steps.get(after).is_some_and(|step| self.is_pinned[after] && step.touch.is_some());
        room < SHORT_JUMP_LEN || room < JUMP_LEN && is_harmless() && !ends_in_probe()
    }

    pub fn finish(mut self) -> Option<Plan> {
        let (function, count) = (self.function, self.fates.len());
        for index in 0..count {
            if self.is_pinned[index] || function.steps[index].flow == Flow::Call {
                function.successors(index).for_each(|next| self.arrive(next));
            }
        }
        for _ in 0..ROUNDS {
            while let Some(index) = self.pending.pop() {
                if self.fates[index] == Fate::Springboard && self.must_keep(index) {
                    self.keep(index);
                }
            }
            match self.place() {
                Ok(springboards) => return Some(self.into_plan(springboards)),
                Err(stranded) => stranded.into_iter().for_each(|index| self.keep(index)),
            }
        }
        None
    }

    /// Fails with the steps that have no island within reach.
    fn place(&self) -> Result<Vec<Springboard>, Vec<usize>> {
        let (function, count) = (self.function, self.fates.len());
        let steps = (0..count).filter(|&index| self.fates[index] == Fate::Springboard);
        let mut springboards: Vec<_> = steps.map(|step| Springboard { step, island: None }).collect();
        let is_short = |springboard: &Springboard| self.room(springboard.step).0 < JUMP_LEN;
        if !springboards.iter().any(is_short) {
            return Ok(springboards);
        }
        let offset = |index: usize| (function.address(index) - function.range.start) as usize;
        let mut is_taken = vec![false; (self.end - function.range.start) as usize];
        for index in (0..count).filter(|&index| !self.is_free(index)) {
            let len = match self.fates[index] {
                Fate::Springboard if self.room(index).0 < JUMP_LEN => SHORT_JUMP_LEN,
                Fate::Springboard => JUMP_LEN,
                _ => offset(index + 1) - offset(index),
            };
            is_taken[offset(index)..][..len].fill(true);
        }
        let mut stranded = Vec::new();
        for springboard in springboards.iter_mut().filter(|springboard| is_short(springboard)) {
            let from = offset(springboard.step) + SHORT_JUMP_LEN;
            let is_free = |&start: &usize| is_taken.get(start..start + JUMP_LEN) == Some(&[false; JUMP_LEN]);
            // The head of a function comes last, since a mock may write back a stale copy of it.
            let (first, head) = (from.saturating_sub(128), from.saturating_sub(128).max(HEAD / 2));
            match (head..from + 128).chain(first..head).find(is_free) {
                Some(start) => {
                    is_taken[start..start + JUMP_LEN].fill(true);
                    springboard.island = Some(function.range.start + start as u64);
                }
                None => stranded.push(springboard.step),
            }
        }
        if stranded.is_empty() { Ok(springboards) } else { Err(stranded) }
    }

    fn into_plan(self, springboards: Vec<Springboard>) -> Plan {
        let steps = &self.function.steps;
        let mut is_label: Vec<bool> = self.fates.iter().map(|&fate| fate == Fate::Springboard).collect();
        steps.iter().filter_map(|step| step.target).for_each(|target| is_label[target] = true);
        let is_kept = |index: usize| self.fates[index] == Fate::Kept;
        let is_moved = |index: usize| steps[index].flow == Flow::Call && !self.is_pinned[index] && !is_kept(index);
        Plan {
            springboards,
            end: self.end,
            starts_with_probes: self.leads_to_probe[0],
            is_label,
            is_moved_call: (0..steps.len()).map(is_moved).collect(),
            missed: (0..steps.len()).filter(|&index| is_kept(index) && steps[index].touch.is_some()).collect(),
        }
    }
}
