//! A probe has seen the canary byte, or has faulted. This works out the accesses that it stands for.

use super::{block, pattern, stray};
use crate::probe;
use crate::stack::threads;
use crate::sys::probe_call::{self, Frame, LowVectors, probe_entry};
use crate::sys::process::side_stack;
use crate::sys::signal::is_readable;
use crate::sys::{options, thread};
use heapward_wire::options::Probes;
use heapward_wire::probes::Recipe;
use heapward_wire::probes::site::{Access, Kind, NO_REGISTER, Site};
use spin::Once;

const RAX: usize = 0;
const RCX: usize = 1;
const RDX: usize = 2;
const RSP: usize = 4;
const RSI: usize = 6;
const RDI: usize = 7;

probe_entry!(fn entry => on_probe);

/// Takes a client request and its site's displacement, and may give a result.
type Server = fn(&Frame, i32) -> Option<usize>;
static SERVER: Once<Server> = Once::new();

/// Has the modules rewritten, if the options ask for it.
pub fn start(server: Server) {
    if options::get().probes != Probes::Off {
        SERVER.call_once(|| server);
        probe::start(Recipe::Bounds { byte: pattern::canary_byte() }, entry as *const () as usize);
    }
}

#[inline(always)]
fn value(frame: &Frame, register: u8) -> usize {
    if register == NO_REGISTER { 0 } else { frame.registers[usize::from(register) % 16] }
}

extern "C" fn on_probe(frame: &mut Frame, vectors: &LowVectors) {
    let stub = frame.stub();
    let start = (&raw const *stub as usize + stub.site as usize) as *const Site;
    // SAFETY: the rewriter put the site there, and its accesses after it.
    let (site, accesses) =
        unsafe { (&*start, core::slice::from_raw_parts(start.add(1).cast(), (*start).accesses.into())) };
    match (site.kind, accesses) {
        (Kind::PLAIN, _) => {
            let base = value(frame, site.base).wrapping_add(value(frame, site.index).wrapping_mul(site.scale.into()));
            accesses.iter().for_each(|access| judge_one(frame, access, base));
        }
        (Kind::BIT_MASKED | Kind::SIGN_MASKED, [access]) => judge_lanes(frame, vectors, site, access),
        (Kind::REQUEST, [access]) => serve_request(frame, access.displacement),
        (_, [access]) => judge_string(frame, site, access.width.into()),
        _ => {}
    }
}

#[inline(never)]
fn serve_request(frame: &mut Frame, in_use: i32) {
    probe_call::keeping_vectors(|| {
        let errno = thread::errno();
        if let Some(result) = SERVER.get().and_then(|serve| serve(frame, in_use)) {
            frame.registers[RDX] = result;
        }
        thread::set_errno(errno);
    });
}

#[inline(always)]
fn judge_one(frame: &Frame, access: &Access, base: usize) {
    let address = base.wrapping_add_signed(access.displacement as isize);
    judge(frame, stray::Access { address, len: access.width.into(), writes: access.writes != 0 }, access.instruction);
}

#[inline(always)]
fn judge(frame: &Frame, access: stray::Access, instruction: u16) {
    if !stray::is_harmless(access) {
        report(frame, access, frame.original() + usize::from(instruction));
    }
}

#[cold]
#[inline(never)]
fn report(frame: &Frame, access: stray::Access, pc: usize) {
    if !stray::is_repeat(access, pc) {
        side_stack::on_new_stack(|| {
            let errno = thread::errno();
            probe_call::keeping_vectors(|| stray::report(access, &frame.context(pc)));
            thread::set_errno(errno);
        });
    }
}

#[inline(never)]
fn judge_lanes(frame: &Frame, vectors: &LowVectors, site: &Site, access: &Access) {
    let (lanes, width, index_width) =
        (usize::from(site.lanes), usize::from(access.width), usize::from(site.index_width));
    // SAFETY: the instruction is about to use these registers, for this many lanes.
    let (mask, indexes) = unsafe {
        let mask = match site.kind {
            Kind::BIT_MASKED => probe_call::mask(site.mask, lanes),
            _ => {
                let signs = probe_call::vector(vectors, site.mask, lanes * width);
                (0..lanes).fold(0, |mask, lane| mask | u64::from(signs[(lane + 1) * width - 1] >> 7) << lane)
            }
        };
        (mask, (index_width != 0).then(|| probe_call::vector(vectors, site.index, lanes * index_width)))
    };
    let (base, scale) = (value(frame, site.base), usize::from(site.scale));
    let address = |lane: usize| match &indexes {
        Some(indexes) if index_width == 4 => {
            (i32::from_le_bytes(indexes.as_chunks().0[lane]) as usize).wrapping_mul(scale)
        }
        Some(indexes) => usize::from_le_bytes(indexes.as_chunks().0[lane]).wrapping_mul(scale),
        None => value(frame, site.index).wrapping_mul(scale).wrapping_add(lane * width),
    };
    let on = || (0..lanes).filter(|lane| mask >> lane & 1 != 0);
    match on().next().zip(on().next_back()) {
        // Neighbouring lanes are one access, which may be an aligned load that ends past a block.
        Some((first, last)) if indexes.is_none() && on().count() == last - first + 1 => {
            let whole = Access { width: ((last - first + 1) * width) as u8, ..*access };
            judge_one(frame, &whole, base.wrapping_add(address(first)));
        }
        _ => on().for_each(|lane| judge_one(frame, access, base.wrapping_add(address(lane)))),
    }
}

#[inline(never)]
fn judge_string(frame: &Frame, site: &Site, width: usize) {
    let [from, to] = [RSI, RDI].map(|register| frame.registers[register]);
    let mut count = if site.lanes == 1 { 1 } else { frame.registers[RCX] };
    if count > 1 && matches!(site.kind, Kind::COMPARE_STRING | Kind::SCAN_STRING) {
        count = if width == 1 && !frame.is_downward() { bytes_compared(frame, site.kind, count) } else { 1 };
    }
    let len = count.saturating_mul(width).min(isize::MAX as usize);
    let reads_source = matches!(site.kind, Kind::MOVE_STRING | Kind::LOAD_STRING | Kind::COMPARE_STRING);
    let writes = matches!(site.kind, Kind::MOVE_STRING | Kind::STORE_STRING);
    for (start, writes, is_used) in [(from, false, reads_source), (to, writes, site.kind != Kind::LOAD_STRING)] {
        let address = if frame.is_downward() { start.wrapping_add(width).wrapping_sub(len) } else { start };
        // Compilers clear and copy locals this way, and the address map is slow to say "not mine".
        let sp = frame.registers[RSP];
        let is_local = threads::room_above(sp).is_some_and(|room| start.wrapping_sub(sp) < room);
        if is_used && len != 0 && !is_local {
            judge(frame, stray::Access { address, len, writes }, 0);
        }
    }
}

/// How many bytes `repe cmpsb` or `repne scasb` reads, if that is more than its blocks hold.
fn bytes_compared(frame: &Frame, kind: Kind, count: usize) -> usize {
    let [from, to] = [RSI, RDI].map(|register| frame.registers[register]);
    let operands = &[to, from][..if kind == Kind::SCAN_STRING { 1 } else { 2 }];
    let Some(room) = operands.iter().filter_map(|&start| block::room(start)).min().filter(|&room| room < count) else {
        return 1;
    };
    let byte_at = |address: usize, is_first: bool| {
        // SAFETY: the kernel has just read its page, or the byte before it on that page.
        (!is_first && !address.is_multiple_of(4096) || is_readable(address & !7))
            .then(|| unsafe { *(address as *const u8) })
    };
    let goes_on = |offset: usize| match (kind, byte_at(to + offset, offset == 0)) {
        (_, None) => false,
        (Kind::SCAN_STRING, byte) => byte != Some(frame.registers[RAX] as u8),
        (_, byte) => byte == byte_at(from + offset, offset == 0),
    };
    if (0..room).all(goes_on) { room + 1 } else { 1 }
}
