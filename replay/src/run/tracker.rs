//! Follows where one heap puts its blocks: checks them, sums them, and feeds the locality model.

use super::calls::Placement;
use super::heap::Candidate;
use super::occupancy::{Occupancy, UNIT};
use crate::designs::Touch;
use crate::trace::{Action, Request};
use crate::vm::Model;

pub struct Tracker<'a> {
    candidate: &'a dyn Candidate,
    /// By slot.
    placements: Vec<Placement>,
    pub occupancy: Occupancy,
    pub model: Option<Model>,
    pub live_bytes: u64,
    pub block_bytes: u64,
}

impl<'a> Tracker<'a> {
    pub fn new(candidate: &'a dyn Candidate, slots: usize, model: Option<Model>) -> Self {
        let placements = vec![Placement::default(); slots];
        Self { candidate, placements, occupancy: Occupancy::default(), model, live_bytes: 0, block_bytes: 0 }
    }

    /// `touches` are the allocator's own. The error says what is wrong with the placement.
    pub fn enter(&mut self, request: &Request, new: Placement, touches: &[Touch]) -> Result<(), String> {
        let old = std::mem::replace(&mut self.placements[request.slot as usize], new);
        if old.address != 0 {
            self.occupancy.vacate(old.address, request.old_size);
        }
        if request.action != Action::Release {
            let (address, size) = (new.address, request.size);
            let align = self.candidate.alignment(size).max(1 << request.align_log2).max(UNIT);
            if address & (align - 1) != 0 {
                return Err(format!("the {size} bytes at {address:#x} are not aligned to {align}"));
            }
            if !self.occupancy.claim(address, size) {
                return Err(format!("the {size} bytes at {address:#x} overlap a live block"));
            }
        }
        self.live_bytes = self.live_bytes - request.old_size + request.size;
        self.block_bytes = self.block_bytes - old.block_size + new.block_size;
        if let Some(model) = &mut self.model {
            let (read, written) = payload_touches(request, old.address, new.address);
            [read].iter().chain(touches).chain([&written]).for_each(|&touch| model.touch(touch));
        }
        Ok(())
    }
}

/// What is read before the call and written after it. A payload is read when it is freed and written
/// when it is allocated; one that stays where it is has only its new part written.
fn payload_touches(request: &Request, old: u64, new: u64) -> (Touch, Touch) {
    let kept = request.old_size.min(request.size);
    let (read, skipped) = match request.action {
        Action::Resize if old == new => (0, kept),
        Action::Resize => (kept, 0),
        _ => (request.old_size, 0),
    };
    (Touch { address: old, len: read }, Touch { address: new + skipped, len: request.size - skipped })
}
