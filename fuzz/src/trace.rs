#![no_main]

use heapward_replay::rep;
use heapward_replay::trace::{Trace, Workload, Writer};
use heapward_wire::trace::{ChunkHeader, ChunkKind};
use std::io::{self, Write};

fn read(bytes: &[u8]) -> anyhow::Result<()> {
    let mut file = tempfile::tempfile().unwrap();
    file.write_all(bytes).unwrap();
    let trace = Trace::from_recording(file)?;
    let workload = |process| Workload::read(&trace, process, &|_| ());
    let workloads: anyhow::Result<Vec<_>> = trace.processes.iter().map(workload).collect();
    rep::write(&workloads?, io::sink()).unwrap();
    Ok(())
}

/// Mutation never gets past a checksum, so the input is also tried as the contents of a sound chunk.
fn as_events(events: &[u8]) -> Vec<u8> {
    let mut file = Vec::new();
    Writer::new(&mut file).unwrap().add_process(1, b"").unwrap();
    let stored = lz4_flex::block::compress(events);
    let mut header = ChunkHeader {
        checksum: 0,
        kind: ChunkKind::Events,
        process: 0,
        len: events.len() as u32,
        stored_len: stored.len() as u32,
    };
    header.checksum = crc32fast::hash(&[&header.encode()[ChunkHeader::CHECKED_FROM..], &stored].concat());
    [&file[..], &header.encode(), &stored].concat()
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let _ = read(bytes);
    let _ = read(&as_events(bytes));
});
