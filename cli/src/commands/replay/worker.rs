//! The process in which a real allocator is measured. From its first request on, it allocates nothing
//! for itself: the trace is decoded by the command, and its own tables are mappings that it has
//! touched beforehand.

use super::preloaded::Preloaded;
use super::protocol::{Batch, Config, Reply, receive};
use super::resident::Resident;
use anyhow::{Context, Result};
use heapward_replay::run::calls::{Fault, Placement, call, call_checked};
use heapward_replay::run::{LONGEST_BATCH, Meters, cpu_nanoseconds};
use heapward_replay::trace::Request;
use memmap2::{MmapMut, MmapOptions};
use std::io::{Read, Write};
use std::os::fd::FromRawFd;
use std::os::unix::net::UnixStream;
use std::path::Path;

/// Before a release, which may shrink the heap, look for a new peak if this much has been written since.
const LOOK_AFTER: u64 = 4096;

struct Checks {
    resident: Resident,
    memory_limit: u64,
    live_bytes: u64,
    written: u64,
}

impl Checks {
    fn call(
        &mut self,
        allocator: &mut Preloaded,
        addresses: &mut [u64],
        request: &Request,
    ) -> Result<Placement, Fault> {
        if request.old_size != 0 && self.written >= LOOK_AFTER {
            self.resident.look_for_peak();
            self.written = 0;
        }
        self.written += request.size;
        self.live_bytes = self.live_bytes - request.old_size + request.size;
        if self.live_bytes.max(self.resident.peak) > self.memory_limit {
            return Err(Fault::OutOfMemory);
        }
        call_checked(allocator, addresses, request)
    }
}

fn table<T>(len: usize) -> Result<MmapMut> {
    MmapOptions::new().len(len.max(1) * size_of::<T>()).populate().map_anon().context("cannot map the worker's tables")
}

pub fn work(library: &Path) -> Result<u8> {
    // SAFETY: nothing else here uses stdin.
    let mut socket = unsafe { UnixStream::from_raw_fd(libc::STDIN_FILENO) };
    let config: Config = receive(&socket).context("this subcommand is for `heapward replay` to start")?;
    let mut allocator = Preloaded::find(library)?;
    let (mut addresses, mut incoming) = (table::<u64>(config.slots as usize)?, table::<Request>(LONGEST_BATCH)?);
    let mut outgoing = table::<Placement>(LONGEST_BATCH)?;
    let (addresses, placements) =
        (bytemuck::cast_slice_mut(&mut addresses), bytemuck::cast_slice_mut::<_, Placement>(&mut outgoing));
    let resident = (config.is_checked != 0).then(Resident::start).transpose()?;
    let mut checks =
        resident.map(|resident| Checks { resident, memory_limit: config.memory_limit, live_bytes: 0, written: 0 });

    while let Ok(batch) = receive::<Batch>(&socket) {
        let bytes = &mut incoming[..batch.requests as usize * size_of::<Request>()];
        socket.read_exact(bytes)?;
        let requests: &[Request] = bytemuck::checked::cast_slice(bytes);
        let (mut served, began) = (0, cpu_nanoseconds());
        let result = match &mut checks {
            None => {
                requests.iter().try_for_each(|request| call(&mut allocator, addresses, request).map(|_| served += 1))
            }
            Some(checks) => requests.iter().try_for_each(|request| {
                placements[served] = checks.call(&mut allocator, addresses, request)?;
                served += 1;
                Ok(())
            }),
        };
        let mut meters =
            Meters { requests: served as u64, nanoseconds: cpu_nanoseconds() - began, ..Meters::default() };
        if let Some(Checks { resident, .. }) = &mut checks {
            if batch.wants_size != 0 {
                resident.measure()
            } else {
                resident.look_for_peak()
            }
            (meters.heap_bytes, meters.peak_heap_bytes) = (resident.latest, resident.peak);
        }
        socket.write_all(bytemuck::bytes_of(&Reply { meters, fault: result.err().map_or(0, |fault| fault as u64) }))?;
        if checks.is_some() {
            socket.write_all(bytemuck::cast_slice(&placements[..served]))?;
        }
    }
    Ok(0)
}
