//! The malloc lab's `.rep` text: four header lines, then `a ID BYTES`, `r ID BYTES` or `f ID` on each line.

mod lines;
mod read;

pub(crate) use read::convert;

use crate::trace::{Action, Totals, Workload};
use anyhow::Result;
use std::io::Write;

/// Writes the 64-bit lab's header. The format knows one heap, so processes follow one another, and
/// what one leaves behind is freed before the next starts.
pub fn write(workloads: &[Workload], mut out: impl Write) -> Result<()> {
    let totals = Totals::of(workloads);
    let ids: u64 = workloads.iter().map(|workload| workload.blocks).sum();
    let left_behind: u64 = workloads.iter().rev().skip(1).map(|workload| workload.blocks_left).sum();
    writeln!(out, "1\n{ids}\n{}\n{}", totals.requests + left_behind, totals.peak_live_bytes)?;
    let (mut first_id, mut left) = (0, Vec::new());
    for workload in workloads {
        left.iter().try_for_each(|id| writeln!(out, "f {id}"))?;
        let mut cursor = workload.cursor();
        while let Some(request) = cursor.next_request()? {
            let (id, size) = (first_id + request.block, request.size);
            match request.action {
                Action::Allocate | Action::AllocateZeroed => writeln!(out, "a {id} {size}")?,
                Action::Resize => writeln!(out, "r {id} {size}")?,
                Action::Release => writeln!(out, "f {id}")?,
            }
        }
        left = cursor.live_blocks().map(|block| first_id + block).collect();
        left.sort_unstable();
        first_id += workload.blocks;
    }
    Ok(out.flush()?)
}
