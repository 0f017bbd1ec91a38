//! A replay notices an allocator that breaks the rules.

use crate::{Script, replay};
use anyhow::Result;
use heapward_replay::run::calls::{Allocator, call_checked};
use heapward_replay::run::{Candidate, Heap, Served, Setup, Status};
use heapward_replay::trace::Request;
use heapward_wire::finding::Function;

#[derive(Clone, Copy, PartialEq)]
enum Flaw {
    None,
    Misaligns,
    IgnoresAlignment,
    Overlaps,
    Scribbles,
    CopiesTooLittle,
    DoesNotZero,
}

/// Never reuses memory.
struct Bump {
    flaw: Flaw,
    bytes: Vec<u8>,
    addresses: Vec<u64>,
}

impl Allocator for Bump {
    fn allocate(&mut self, size: u64, align: u64) -> u64 {
        let end = self.bytes.len() as u64;
        let address = match self.flaw {
            Flaw::Misaligns => end + 8,
            Flaw::IgnoresAlignment => end.next_multiple_of(16),
            Flaw::Overlaps => (end - 1) / 16 * 16,
            _ => end.next_multiple_of(align.max(16)),
        };
        if self.flaw == Flaw::Scribbles {
            self.bytes[end as usize - 1] ^= 1;
        }
        self.bytes.resize((address + size) as usize, 0xaa);
        address
    }

    fn allocate_zeroed(&mut self, size: u64) -> u64 {
        let (address, short) = (self.allocate(size, 1), self.flaw == Flaw::DoesNotZero);
        self.payload(address, size - u64::from(short)).fill(0);
        address
    }

    fn resize(&mut self, address: u64, old_size: u64, size: u64) -> u64 {
        let (moved, len) = (self.allocate(size, 1), old_size.min(size) - u64::from(self.flaw == Flaw::CopiesTooLittle));
        self.bytes.copy_within(address as usize..(address + len) as usize, moved as usize);
        moved
    }

    fn release(&mut self, _: u64) {}

    fn block_size(&mut self, _: u64, size: u64) -> u64 {
        size
    }

    fn payload(&mut self, address: u64, size: u64) -> &mut [u8] {
        &mut self.bytes[address as usize..][..size as usize]
    }
}

impl Heap for Bump {
    fn serve(&mut self, requests: &[Request], _: bool, served: &mut Served) -> Result<()> {
        let mut addresses = std::mem::take(&mut self.addresses);
        match call_checked(self, &mut addresses, &requests[0]) {
            Ok(placement) => served.placements.push(placement),
            Err(fault) => served.fault = Some(fault),
        }
        (self.addresses, served.meters.requests) = (addresses, served.placements.len() as u64);
        Ok(())
    }
}

impl Candidate for Flaw {
    fn name(&self) -> String {
        "bump".into()
    }

    fn is_simulated(&self) -> bool {
        true
    }

    fn alignment(&self, _: u64) -> u64 {
        16
    }

    fn start(&self, setup: &Setup) -> Result<Box<dyn Heap>> {
        Ok(Box::new(Bump { flaw: *self, bytes: vec![0; 32], addresses: vec![0; setup.slots] }))
    }
}

#[test]
fn each_broken_rule_is_named() {
    let mut script = Script::default();
    let first = script.allocate(10_001);
    script.allocate_by(Function::Calloc, 21, 0);
    script.allocate_by(Function::Memalign, 8, 12);
    script.resize(first, 20_000);
    let cases = [
        (Flaw::Misaligns, "request 1: the 10001 bytes at 0x28 are not aligned to 16"),
        (Flaw::Overlaps, "request 2: the 21 bytes at 0x2720 overlap a live block"),
        (Flaw::DoesNotZero, "request 2: calloc's block is not all zeros"),
        (Flaw::IgnoresAlignment, "request 3: the 8 bytes at 0x2760 are not aligned to 4096"),
        (Flaw::Scribbles, "request 4: the block's contents had changed while it was live"),
        (Flaw::CopiesTooLittle, "request 4: realloc lost the block's contents"),
    ];
    for (flaw, message) in cases {
        let outcome = replay(&script.trace(), &flaw, |_| ());
        assert_eq!((outcome.status, outcome.message.as_deref()), (Status::Failed, Some(message)));
    }
    assert_eq!(replay(&script.trace(), &Flaw::None, |_| ()).status, Status::Complete);
}
