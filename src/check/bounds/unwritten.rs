//! Output that holds heap bytes which the program never wrote.

use super::call::Call;
use super::verdicts::detected_at;
use crate::check::{annotations, block, pattern};
use crate::report;
use core::ops::Range;
use heapward_wire::finding::Problem;

/// Shorter runs of the fill pattern are padding, or chance.
const SHORTEST_RUN: usize = 16;

/// Warns of the first run of fill in bytes that have been judged readable. True if there is one.
#[inline]
pub(super) fn sends(call: &mut Call, start: usize, len: usize) -> bool {
    len >= SHORTEST_RUN && !call.is_reported && warn_of_fill(call, start, len).is_some()
}

fn warn_of_fill(call: &mut Call, start: usize, len: usize) -> Option<()> {
    block::room(start).filter(|&room| len <= room)?;
    // SAFETY: they are in a live block.
    let output = unsafe { core::slice::from_raw_parts(start as *const u8, len) };
    let (fill, mut done) = (pattern::recognizable_fill()?, 0);
    let run = loop {
        let run = first_run(&output[done..], fill)?;
        let run = start + done + run.start..start + done + run.end;
        done = run.end - start;
        // SAFETY: it is a part of the output.
        if let Some(run) = unsafe { annotations::undeclared(run, SHORTEST_RUN) } {
            break run;
        }
    };
    let block = block::find(start)?;
    let problem = Problem::UninitializedOutput { call: call.name(), offset: run.start - block.start, len: run.len() };
    report::warning(&detected_at(block.finding(problem), call.caller));
    Some(())
}

/// The pattern may have been copied here from another block, so a run can start in any phase. In
/// each it holds the whole word once.
fn first_run(bytes: &[u8], fill: u64) -> Option<Range<usize>> {
    // Any run covers one of these words. The search takes longer to set up than this takes on a line.
    let (words, _) = bytes.as_chunks();
    words.iter().any(|&word| pattern::may_be_fill(u64::from_le_bytes(word))).then_some(())?;
    let word = fill.to_le_bytes();
    memchr::memmem::find_iter(bytes, &word).find_map(|at| {
        let is_fill = |&index: &usize| bytes[index] == word[index.wrapping_sub(at) % word.len()];
        let start = at - (0..at).rev().take_while(is_fill).count();
        let end = at + (at..bytes.len()).take_while(is_fill).count();
        (end - start >= SHORTEST_RUN).then_some(start..end)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_run_counts_from_sixteen_bytes_in_any_place_and_phase() {
        const FILL: u64 = 0xa1b2_8394_a5b6_9788;
        for (start, len) in (0..24).flat_map(|start| (0..40).map(move |len| (start, len))) {
            for phase in 0..8 {
                let mut bytes = [0; 64];
                let pattern = FILL.to_le_bytes().into_iter().cycle().skip(phase);
                for (byte, fill) in bytes[start..start + len].iter_mut().zip(pattern) {
                    *byte = fill;
                }
                let expected = (len >= 16).then_some(start..start + len);
                assert_eq!(first_run(&bytes, FILL), expected);
            }
        }
    }
}
