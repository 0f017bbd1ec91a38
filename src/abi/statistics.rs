//! glibc's calls that ask about the heap or tune it.

use super::start;
use crate::check;
use crate::heap::{self, tuning};
use crate::sys::lock;
use core::ffi::{CStr, c_int};
use core::fmt::Write;
use libc::FILE;

unsafe extern "C" {
    static stderr: *mut FILE;
    fn pthread_setcancelstate(state: c_int, before: *mut c_int) -> c_int;
}

const PTHREAD_CANCEL_DISABLE: c_int = 1;

/// In the checking modes, blocks count with the size that was asked for, and quarantined ones as free.
fn stats() -> heap::Stats {
    start::ensure();
    let mut stats = heap::stats();
    if check::is_on() {
        (stats.used_bytes, stats.mapped.blocks, stats.mapped.bytes) = (0, 0, 0);
        check::pause().for_each_block(|block| {
            if block.size > heap::MEDIUM_MAX {
                stats.mapped.blocks += 1;
                stats.mapped.bytes += block.size;
            } else {
                stats.used_bytes += block.size;
            }
        });
        stats.region_bytes = stats.region_bytes.max(stats.used_bytes);
        stats.mapped.peak_blocks = stats.mapped.peak_blocks.max(stats.mapped.blocks);
        stats.mapped.peak_bytes = stats.mapped.peak_bytes.max(stats.mapped.bytes);
    }
    stats
}

#[unsafe(no_mangle)]
extern "C" fn mallinfo2() -> libc::mallinfo2 {
    let stats = stats();
    libc::mallinfo2 {
        arena: stats.region_bytes,
        ordblks: stats.free_blocks,
        smblks: stats.free_slots,
        hblks: stats.mapped.blocks,
        hblkhd: stats.mapped.bytes,
        usmblks: 0,
        fsmblks: stats.free_slot_bytes,
        uordblks: stats.used_bytes,
        fordblks: stats.region_bytes - stats.used_bytes,
        keepcost: stats.idle_bytes,
    }
}

/// Its fields wrap around, as glibc's do.
#[unsafe(no_mangle)]
extern "C" fn mallinfo() -> libc::mallinfo {
    let wide = mallinfo2();
    libc::mallinfo {
        arena: wide.arena as c_int,
        ordblks: wide.ordblks as c_int,
        smblks: wide.smblks as c_int,
        hblks: wide.hblks as c_int,
        hblkhd: wide.hblkhd as c_int,
        usmblks: wide.usmblks as c_int,
        fsmblks: wide.fsmblks as c_int,
        uordblks: wide.uordblks as c_int,
        fordblks: wide.fordblks as c_int,
        keepcost: wide.keepcost as c_int,
    }
}

#[unsafe(no_mangle)]
extern "C" fn __libc_mallinfo() -> libc::mallinfo {
    mallinfo()
}

/// No lock is held here, so stdio may allocate. The calls that print are no cancellation points.
fn print(stream: *mut FILE, text: core::fmt::Arguments) {
    let mut buffer = heapless::String::<1024>::new();
    let _ = write!(buffer, "{text}\0");
    if let Ok(text) = CStr::from_bytes_with_nul(buffer.as_bytes()) {
        let mut cancel_state = 0;
        // SAFETY: a C string, and the program's or libc's stream.
        unsafe {
            pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &mut cancel_state);
            libc::fputs(text.as_ptr(), stream);
            pthread_setcancelstate(cancel_state, &mut cancel_state);
        }
    }
}

/// In glibc's layout, with all arenas shown as one.
#[unsafe(no_mangle)]
extern "C" fn malloc_stats() {
    let heap::Stats { region_bytes, used_bytes, mapped, .. } = stats();
    print(
        // SAFETY: libc's variable.
        unsafe { stderr },
        format_args!(
            "Arena 0:\n\
             system bytes     = {region_bytes:10}\n\
             in use bytes     = {used_bytes:10}\n\
             Total (incl. mmap):\n\
             system bytes     = {:10}\n\
             in use bytes     = {:10}\n\
             max mmap regions = {:10}\n\
             max mmap bytes   = {:10}\n",
            region_bytes + mapped.bytes,
            used_bytes + mapped.bytes,
            mapped.peak_blocks,
            mapped.peak_bytes,
        ),
    );
}

/// The totals of glibc's document.
#[unsafe(no_mangle)]
extern "C" fn malloc_info(options: c_int, stream: *mut FILE) -> c_int {
    if options != 0 {
        return libc::EINVAL;
    }
    let heap::Stats { region_bytes, used_bytes, free_blocks, free_slots, free_slot_bytes, mapped, .. } = stats();
    print(
        stream,
        format_args!(
            "<malloc version=\"1\">\n\
             <total type=\"fast\" count=\"{free_slots}\" size=\"{free_slot_bytes}\"/>\n\
             <total type=\"rest\" count=\"{free_blocks}\" size=\"{}\"/>\n\
             <total type=\"mmap\" count=\"{}\" size=\"{}\"/>\n\
             <system type=\"current\" size=\"{region_bytes}\"/>\n\
             <aspace type=\"total\" size=\"{region_bytes}\"/>\n\
             </malloc>\n",
            (region_bytes - used_bytes).saturating_sub(free_slot_bytes),
            mapped.blocks,
            mapped.bytes,
        ),
    );
    0
}

#[unsafe(no_mangle)]
extern "C" fn malloc_trim(_pad: usize) -> c_int {
    start::ensure();
    let released = heap::with_cache(|cache| {
        check::drain_quarantine(cache);
        heap::trim(cache)
    });
    c_int::from(released == Some(true))
}

/// Parameters that have no counterpart here are accepted as glibc accepts them.
#[unsafe(no_mangle)]
extern "C" fn mallopt(parameter: c_int, value: c_int) -> c_int {
    const LARGEST_FAST_BIN: usize = 160;
    // As in glibc, a negative size is a very large one.
    let size = value as usize;
    match parameter {
        libc::M_TRIM_THRESHOLD => tuning::TRIM_THRESHOLD.set(size),
        libc::M_TOP_PAD if value >= 0 => tuning::TOP_PAD.set(size),
        libc::M_MMAP_THRESHOLD => tuning::MMAP_THRESHOLD.set(size),
        libc::M_MMAP_MAX => tuning::MMAP_MAX.set(value.max(0) as usize),
        libc::M_ARENA_MAX if value > 0 => tuning::ARENA_MAX.set(size),
        _ => return c_int::from(parameter != libc::M_MXFAST || size <= LARGEST_FAST_BIN),
    }
    start::ensure();
    if !lock::in_critical_section() {
        heap::with_cache(heap::note_tuning);
    }
    1
}

#[unsafe(no_mangle)]
extern "C" fn __libc_mallopt(parameter: c_int, value: c_int) -> c_int {
    mallopt(parameter, value)
}
