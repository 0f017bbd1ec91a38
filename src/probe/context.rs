//! Translates the context of an interrupted thread between a copy and its original.

use super::registry::{self, Probed};
use crate::sys::memory::PAGE;
use crate::sys::signal::is_readable;
use core::sync::atomic::Ordering::Relaxed;
use heapward_wire::probes::image::{Image, JUMP_LEN, State};
use heapward_wire::probes::site::{Kind, RED_ZONE, Site, Stub};
use libc::{REG_RCX, REG_RIP, REG_RSP, ucontext_t};

const WORD: usize = size_of::<usize>();

/// In place of an address to go on at: the thread is to die where it seems to be.
const STAY: u64 = 1;

fn register(context: &mut ucontext_t, index: i32) -> &mut usize {
    bytemuck::cast_mut(&mut context.uc_mcontext.gregs[index as usize])
}

/// Ours to keep in the first of the words that the kernel reserves and ignores.
#[repr(C)]
struct Notes {
    /// Where the thread really was.
    real_place: u64,
    /// The `rip` and `rsp` that the handler was shown, if it may push that `rip`; or zeros.
    shown: [usize; 2],
}

fn notes(context: &mut ucontext_t) -> &mut Notes {
    // SAFETY: eight such words follow `fpregs`.
    unsafe { &mut *(&raw mut context.uc_mcontext).byte_add(size_of::<libc::mcontext_t>() - 8 * WORD).cast() }
}

fn real_place(context: &mut ucontext_t) -> &mut u64 {
    &mut notes(context).real_place
}

fn image_holding(pc: usize) -> Option<(Probed, Image<'static>)> {
    let probed = registry::all().find(|probed| probed.mapping.contains(&pc))?;
    probed.image().map(|image| (probed, image))
}

fn module_holding(pc: usize) -> Option<(Probed, Image<'static>)> {
    let probed = registry::all().find(|probed| probed.module.contains(&pc) && probed.is_loaded())?;
    probed.image().map(|image| (probed, image))
}

/// Where the displacement that ends at `end` leads.
///
/// # Safety
/// The four bytes before `end` must be readable.
unsafe fn target_of(end: usize) -> usize {
    // SAFETY: the caller's promise.
    end.wrapping_add_signed(unsafe { ((end - 4) as *const i32).read_unaligned() } as isize)
}

/// The original instruction that an address in an image stands for.
fn original_of(pc: usize) -> Option<(usize, State)> {
    let (probed, image) = image_holding(pc)?;
    let offset = pc - probed.mapping.start;
    if image.header.stubs.range().contains(&offset) {
        let offset = offset - image.header.stubs.start as usize;
        let (stub, within) = (&image.stubs[offset / size_of::<Stub>()], offset % size_of::<Stub>());
        let state = match within {
            0 if stub.code[0] == Stub::POP_RCX => State::Saved,
            1..=Stub::CALL_AT => State::Lowered,
            _ => State::Before,
        };
        return Some(((pc - within + Stub::ORIGINAL_FROM).wrapping_add_signed(stub.original as isize), state));
    }
    let (span, _) = image.span_at(offset)?;
    let within = if span.state() == State::Verbatim { offset - span.offset() } else { 0 };
    Some((probed.module.start + span.address as usize + within, span.state()))
}

/// Takes the jump of an island for a thread that is at one. Its address means another instruction.
pub fn leave_island(context: &mut ucontext_t) {
    let pc = register(context, REG_RIP);
    if let Some((probed, image)) = module_holding(*pc)
        && let address = (*pc - probed.module.start) as u32
        && image.islands.binary_search(&address).is_ok()
        && image.function_at(address).is_some_and(|it| probed.withdrawn(&image, it).load(Relaxed) == 0)
    {
        // SAFETY: the island is in the module's code.
        *pc = unsafe { target_of(*pc + JUMP_LEN) };
    }
}

/// After a fault: if a probe's own load was the cause, sends it to its stub, as a match would have.
/// The access itself then faults as it does without us, and a write is still a write.
pub fn skip_faulting_probe(context: &mut ucontext_t) -> bool {
    let pc = register(context, REG_RIP);
    let Some((probed, image)) = image_holding(*pc) else { return false };
    let span = image.span_at(*pc - probed.mapping.start);
    let Some((_, end)) = span.filter(|(span, _)| matches!(span.state(), State::Probing | State::Saved)) else {
        return false;
    };
    // SAFETY: the span is in the image. Only its loads can fault, and they come before its jump.
    *pc = unsafe { target_of(probed.mapping.start + end) };
    // SAFETY: that is a stub, which says where its site is.
    if unsafe { (*((*pc + (*(*pc as *const Stub)).site as usize) as *const Site)).kind } == Kind::USE {
        // There is no value to look at, so it goes on as after no match.
        *pc = probed.mapping.start + end;
    }
    true
}

/// Makes the context what it would be without probes. With `steps`, the thread gets a signal after
/// each instruction, so one that would have to start its probe again is left as it is.
pub fn to_original(context: &mut ucontext_t, steps: bool) {
    leave_island(context);
    let pc = *register(context, REG_RIP);
    *notes(context) = Notes { real_place: pc as u64, shown: [0; 2] };
    let Some((original, state)) = original_of(pc) else { return };
    let sp = *register(context, REG_RSP);
    let lowered = match state {
        State::Verbatim | State::Before | State::Probing => 0,
        _ if steps => return,
        State::Calling => WORD,
        State::Lowered => RED_ZONE,
        State::Saved => {
            // SAFETY: the probe has just pushed it.
            *register(context, REG_RCX) = unsafe { (sp as *const usize).read_unaligned() };
            RED_ZONE + WORD
        }
    };
    *register(context, REG_RSP) = sp + lowered;
    *register(context, REG_RIP) = original;
    if lowered != 0 {
        *real_place(context) = 0;
    }
}

/// Whether [`to_original`] has moved the context.
pub fn is_translated(context: &mut ucontext_t) -> bool {
    *real_place(context) != *register(context, REG_RIP) as u64
}

/// For a thread that will be killed as its handler returns, so that a core file shows the original.
pub fn stay_in_original(context: &mut ucontext_t) {
    *real_place(context) = STAY;
}

/// A handler may preempt the thread by pushing its `rip` and pointing it at a function, which later
/// returns there. Call this after [`to_original`], but not for a fault: there the function usually
/// throws, and must find the original address.
pub(super) fn allow_for_injected_call(context: &mut ucontext_t) {
    notes(context).shown = [REG_RIP, REG_RSP].map(|index| *register(context, index));
}

/// The original may be overwritten where the context points, so the thread goes on in the copy. The
/// handler may have pointed it anywhere.
pub(super) fn to_copy(context: &mut ucontext_t) {
    let (real, [shown_pc, shown_sp]) = (*real_place(context) as usize, notes(context).shown);
    if real == STAY as usize {
        return;
    }
    let sp = *register(context, REG_RSP);
    if (WORD..=PAGE).contains(&shown_sp.wrapping_sub(sp)) && is_readable(sp) {
        let top = sp as *mut usize;
        // SAFETY: the kernel has just read the word. If it matches, the handler has just written it.
        unsafe {
            if top.read_unaligned() == shown_pc {
                top.write_unaligned(place_to_go_on(shown_pc, real).unwrap_or(shown_pc));
            }
        }
    }
    let pc = register(context, REG_RIP);
    *pc = place_to_go_on(*pc, real).unwrap_or(*pc);
}

/// The place in a copy for `pc`, for a thread that was interrupted at `real`.
fn place_to_go_on(pc: usize, real: usize) -> Option<usize> {
    (pc != real).then_some(())?;
    let (probed, image) = module_holding(pc)?;
    let address = (pc - probed.module.start) as u32;
    let is_live = |function: &&_| probed.withdrawn(&image, function).load(Relaxed) == 0;
    let function = image.function_at(address).filter(is_live)?;
    match original_of(real) {
        Some((original, State::Verbatim | State::Before | State::Probing)) if original == pc => Some(real),
        _ => Some(probed.mapping.start + image.copy_of(function, address)?),
    }
}

/// Turns `bytes`, which were read at `start`, into what the module's file has there.
pub fn unpatch(start: usize, bytes: &mut [u8]) {
    let Some((probed, image)) = module_holding(start) else { return };
    let first = start - probed.module.start;
    // Functions are in order, and so are the patches of each.
    let patches = &image.patches[image.patches.partition_point(|patch| patch.address as usize + JUMP_LEN <= first)..];
    let end = first + bytes.len();
    for patch in patches.iter().take_while(|patch| (patch.address as usize) < end) {
        let old = (patch.address as usize..).zip(&patch.old[..patch.len.into()]);
        old.filter(|(at, _)| (first..end).contains(at)).for_each(|(at, &byte)| bytes[at - first] = byte);
    }
}
