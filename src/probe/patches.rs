//! Writes the springboards into a module, and takes them out where the program changes its own code.

use super::markers;
use super::registry::{self, Probed};

use crate::sys::memory::{self, PAGE};
use crate::sys::{bytes, loader, locked};
use core::ops::Range;
use core::sync::atomic::Ordering::Relaxed;
use heapward_wire::probes::coverage::{Coverage, Obstacle};
use heapward_wire::probes::image::{Function, HEAD, Image, JUMP, JUMP_LEN, fingerprint};

pub const CODE: i32 = libc::PROT_READ | libc::PROT_EXEC;

/// The pages stay executable throughout, so a policy that refuses this leaves them as they were.
fn while_writable(range: Range<usize>, write: impl FnOnce()) -> Result<(), Obstacle> {
    let start = range.start & !(PAGE - 1);
    // SAFETY: this only grants access.
    unsafe { memory::protect(start, range.end - start, CODE | libc::PROT_WRITE) }.or(Err(Obstacle::CodeIsLocked))?;
    write();
    // SAFETY: this is the access that the pages had.
    let _ = unsafe { memory::protect(start, range.end - start, CODE) };
    Ok(())
}

/// A module and its image.
struct Code {
    probed: Probed,
    image: Image<'static>,
}

impl Code {
    fn range(&self, function: &Function) -> Range<usize> {
        let addresses = function.addresses.range();
        self.probed.module.start + addresses.start..self.probed.module.start + addresses.end
    }

    /// The functions that have a byte in `range`.
    fn functions_in(&self, range: &Range<usize>) -> &'static [Function] {
        let functions = self.image.functions;
        let functions = &functions[functions.partition_point(|function| self.range(function).end <= range.start)..];
        &functions[..functions.partition_point(|function| self.range(function).start < range.end)]
    }

    fn is_withdrawn(&self, function: &Function) -> bool {
        self.probed.withdrawn(&self.image, function).load(Relaxed) != 0
    }

    /// The function's head, and the rest of it.
    ///
    /// # Safety
    /// It must be readable, and not written to while the result is used.
    unsafe fn contents(&self, function: &Function) -> (&[u8], &[u8]) {
        let range = self.range(function);
        // SAFETY: the caller's promise.
        unsafe { core::slice::from_raw_parts(range.start as *const u8, range.len()) }.split_at(range.len().min(HEAD))
    }

    /// # Safety
    /// The function must be writable, and no thread may be running it.
    unsafe fn write_patches(&self, function: &Function, are_applied: bool) {
        for patch in self.image.patches_of(function) {
            let bytes = if are_applied { patch.bytes(self.probed.distance()) } else { patch.old };
            let at = self.probed.module.start + patch.address as usize;
            // SAFETY: the caller's promise.
            unsafe {
                match usize::from(patch.len) {
                    JUMP_LEN => (at as *mut [u8; JUMP_LEN]).write(bytes),
                    _ => (at as *mut [u8; 2]).write([bytes[0], bytes[1]]),
                }
            }
        }
    }

    /// Sends the calls that go straight to a function's copy back to the original.
    ///
    /// # Safety
    /// The image must be writable.
    unsafe fn close_copy(&self, function: &Function) {
        self.probed.withdrawn(&self.image, function).store(1, Relaxed);
        if function.entry != 0 {
            let entry = self.probed.mapping.start + function.entry as usize;
            let displacement = self.range(function).start.wrapping_sub(entry + JUMP_LEN) as u32;
            // SAFETY: the entry is aligned, and one store replaces its nop whole.
            unsafe {
                let after = (entry as *const u64).read() & !0 << (8 * JUMP_LEN);
                (entry as *mut u64).write_volatile(after | u64::from(displacement) << 8 | u64::from(JUMP));
            }
        }
    }

    fn coverage(&self) -> Coverage {
        let mut coverage = self.image.header.coverage;
        for function in self.image.functions.iter().filter(|it| self.is_withdrawn(it) && it.probed_accesses != 0) {
            coverage.unprobed_functions += 1;
            coverage.probed_accesses -= function.probed_accesses;
        }
        coverage
    }
}

/// Patches each function whose bytes are those of its file. Relocations, breakpoints and uprobes
/// change them. No thread may be running the module.
pub(super) fn apply(probed: &Probed, object: &loader::Object) -> Result<Coverage, Obstacle> {
    let code = Code { probed: probed.clone(), image: probed.image().ok_or(Obstacle::RewriterFailed)? };

    let mut outcome = Ok(());
    while_writable(probed.mapping.clone(), || {
        // A function counts as withdrawn until it has been patched.
        code.image.functions.iter().for_each(|function| probed.withdrawn(&code.image, function).store(1, Relaxed));
        for segment in object.fixed_code() {
            let functions = code.functions_in(&segment);
            let Some((first, last)) = functions.first().zip(functions.last()) else { continue };
            let range = code.range(first).start.max(segment.start)..code.range(last).end.min(segment.end);
            let written = while_writable(range.clone(), || {
                locked::prefault(range.start & !(PAGE - 1)..range.end.next_multiple_of(PAGE), true);
                for function in
                    functions.iter().filter(|it| range.start <= code.range(it).start && code.range(it).end <= range.end)
                {
                    // SAFETY: the function lies in the segment, which is writable, and has not begun to run.
                    unsafe {
                        let (head, rest) = code.contents(function);
                        if fingerprint(head, rest) == function.fingerprint {
                            code.write_patches(function, true);
                            probed.withdrawn(&code.image, function).store(0, Relaxed);
                        } else {
                            markers::note_unprobed(code.range(function));
                        }
                    }
                }
            });
            outcome = outcome.and(written);
        }
        // SAFETY: the image is writable.
        code.image.functions.iter().filter(|it| code.is_withdrawn(it)).for_each(|it| unsafe { code.close_copy(it) });
    })?;
    outcome.map(|()| code.coverage())
}

fn overlapping(range: &Range<usize>) -> impl Iterator<Item = Code> {
    let overlaps = |probed: &Probed| probed.module.start < range.end && range.start < probed.module.end;
    registry::all()
        .filter(overlaps)
        .filter(Probed::is_loaded)
        .filter_map(|probed| Some(Code { image: probed.image()?, probed }))
}

/// Whether any function in `range` is patched.
pub fn are_in(range: &Range<usize>) -> bool {
    overlapping(range).any(|code| code.functions_in(range).iter().any(|function| !code.is_withdrawn(function)))
}

/// Makes the functions in `range` what their files have. Threads that are in a copy go on there
/// until its next call or return.
///
/// # Safety
/// No other thread may be running in the original of those functions, or stopped at an island.
pub unsafe fn withdraw(range: &Range<usize>) {
    for code in overlapping(range) {
        let _ = while_writable(code.probed.mapping.clone(), || {
            // The pages of a function that was withdrawn before have the access that the program gave them.
            let runs = code.functions_in(range).chunk_by(|one, next| {
                code.is_withdrawn(one) == code.is_withdrawn(next) && code.range(next).start - code.range(one).end < PAGE
            });
            for run in runs.filter(|run| !code.is_withdrawn(&run[0])) {
                let _ = while_writable(code.range(&run[0]).start..code.range(&run[run.len() - 1]).end, || {
                    for function in run {
                        // SAFETY: both are writable; the rest is the caller's promise.
                        unsafe {
                            code.write_patches(function, false);
                            code.close_copy(function);
                            markers::note_unprobed(code.range(function));
                        }
                    }
                });
            }
        });
    }
}

/// The start of each module in `range`, and what is still probed of it.
pub(super) fn coverages(range: &Range<usize>) -> impl Iterator<Item = (usize, Coverage)> {
    overlapping(range).map(|code| (code.probed.module.start, code.coverage()))
}

/// A mocking library may have saved the head of a function before it asked for write access, and has
/// now written that back, with springboards that are cut off or lead to islands that are gone.
pub fn repair(range: &Range<usize>) {
    for code in overlapping(range) {
        for function in code.functions_in(range).iter().filter(|function| code.is_withdrawn(function)) {
            repair_head(&code, function);
        }
    }
}

fn repair_head(code: &Code, function: &Function) -> Option<()> {
    let range = code.range(function);
    let pages = || (range.start & !(PAGE - 1)..range.end).step_by(PAGE);
    pages().all(crate::sys::signal::is_readable).then_some(())?;
    // SAFETY: the kernel has just read its pages, and it is read before anything is written.
    let (head, rest) = unsafe { code.contents(function) };
    let mut mended = heapless::Vec::<u8, HEAD>::from_slice(head).ok()?;
    for patch in code.image.patches_of(function) {
        let Some(bytes) = mended.get_mut((patch.address - function.addresses.start) as usize..) else { break };
        let pairs = patch.bytes(code.probed.distance()).into_iter().zip(patch.old).take(patch.len.into());
        bytes.iter_mut().zip(pairs).filter(|(byte, (new, _))| **byte == *new).for_each(|(byte, (_, old))| *byte = old);
    }
    let is_stale = mended != head && fingerprint(&mended, rest) == function.fingerprint;
    let is_writable = |at: usize| crate::sys::process::files::can_store(at & !3);
    (is_stale && is_writable(range.start) && is_writable(range.start + head.len() - 1)).then_some(())?;
    // SAFETY: the head is writable, and the program has just changed it itself.
    unsafe { bytes::copy(range.start, mended.as_ptr() as usize, mended.len()) };
    Some(())
}
