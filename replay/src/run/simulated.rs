//! A design as something to replay on.

use super::calls::{Allocator, Fault, call, call_checked};
use super::heap::{Candidate, Heap, Meters, Pass, Served, Setup, cpu_nanoseconds};
use crate::designs::{Address, Design, Memory, Policy};
use crate::trace::Request;
use anyhow::{Context, Result};

/// A batch ends early after examining this many blocks, which bounds its time and its list of touches.
const MOST_EXAMINED: u64 = 1 << 18;

impl Candidate for Policy {
    fn name(&self) -> String {
        self.to_string()
    }

    fn is_simulated(&self) -> bool {
        true
    }

    fn alignment(&self, _: u64) -> u64 {
        Policy::alignment(self).into()
    }

    fn start(&self, setup: &Setup) -> Result<Box<dyn Heap>> {
        let mut memory = Memory::reserve(setup.memory_limit).context("cannot map a heap")?;
        let design = self.build(&mut memory).context("the memory limit leaves no room for an empty heap")?;
        memory.touches = setup.wants_touches.then(Vec::new);
        Ok(Box::new(Simulation {
            allocator: Simulated { design, memory },
            addresses: vec![0; setup.slots],
            pass: setup.pass,
        }))
    }
}

struct Simulated {
    design: Box<dyn Design>,
    memory: Memory,
}

impl Allocator for Simulated {
    fn allocate(&mut self, size: u64, align: u64) -> u64 {
        let (Ok(size), Ok(align)) = (size.try_into(), align.try_into()) else {
            return 0;
        };
        self.design.allocate(&mut self.memory, size, align).unwrap_or(0).into()
    }

    fn allocate_zeroed(&mut self, size: u64) -> u64 {
        let address = self.allocate(size, 1);
        if address != 0 {
            self.payload(address, size).fill(0);
        }
        address
    }

    fn resize(&mut self, address: u64, old_size: u64, size: u64) -> u64 {
        if size.try_into().is_ok_and(|size| self.design.resize_in_place(&mut self.memory, address as Address, size)) {
            return address;
        }
        let moved = self.allocate(size, 1);
        if moved != 0 {
            self.memory.copy(address as Address, moved as Address, old_size.min(size) as u32);
            self.release(address);
        }
        moved
    }

    fn release(&mut self, address: u64) {
        self.design.release(&mut self.memory, address as Address);
    }

    fn block_size(&mut self, address: u64, _: u64) -> u64 {
        // This is our question, not the design's work.
        let touches = self.memory.touches.take();
        let size = self.design.block_size(&mut self.memory, address as Address);
        self.memory.touches = touches;
        size.into()
    }

    fn payload(&mut self, address: u64, size: u64) -> &mut [u8] {
        self.memory.bytes(address as Address, size as u32)
    }
}

struct Simulation {
    allocator: Simulated,
    addresses: Vec<u64>,
    pass: Pass,
}

impl Simulation {
    fn check(&mut self, request: &Request, served: &mut Served) -> Result<(), Fault> {
        served.placements.push(call_checked(&mut self.allocator, &mut self.addresses, request)?);
        if let Some(touches) = &mut self.allocator.memory.touches {
            served.touch_counts.push(touches.len());
            served.touches.append(touches);
        }
        Ok(())
    }
}

impl Heap for Simulation {
    fn serve(&mut self, requests: &[Request], _: bool, served: &mut Served) -> Result<()> {
        self.allocator.memory.examined = 0;
        let (mut done, began) = (0, cpu_nanoseconds());
        while done < requests.len() && self.allocator.memory.examined < MOST_EXAMINED {
            let result = match self.pass {
                Pass::Timed => call(&mut self.allocator, &mut self.addresses, &requests[done]).map(drop),
                Pass::Checked => self.check(&requests[done], served),
            };
            if let Err(fault) = result {
                served.fault = Some(fault);
                break;
            }
            done += 1;
        }
        let (nanoseconds, memory) = (cpu_nanoseconds() - began, &self.allocator.memory);
        let (examined, heap_bytes) = (memory.examined, memory.heap_size());
        served.meters =
            Meters { requests: done as u64, nanoseconds, examined, heap_bytes, peak_heap_bytes: heap_bytes };
        Ok(())
    }
}
