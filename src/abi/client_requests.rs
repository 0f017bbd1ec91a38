//! Valgrind's client requests, as probes pass them on. `docs/pools.md` says what each does here.

use crate::check::annotations::requests::{self, Owner};
use crate::check::annotations::{self, Origin, span};
use crate::leak::{self, Totals};
use crate::report::{self, Event};
use crate::sys::context::state::State;
use crate::sys::probe_call::Frame;
use crate::sys::process::side_stack;
use crate::sys::{bytes, options, thread};
use crate::{measure, probe, stack};
use core::ops::Range;
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use heapward_wire::probes::site::{RED_ZONE, USES_RED_ZONE};
use heapward_wire::text::Printable;

const RUNNING_ON_VALGRIND: usize = 0x1001;
const NON_SIMD_CALL0: usize = 0x1101;
const NON_SIMD_CALL3: usize = 0x1104;
const COUNT_ERRORS: usize = 0x1201;
const MONITOR_COMMAND: usize = 0x1202;
const MALLOCLIKE_BLOCK: usize = 0x1301;
const FREELIKE_BLOCK: usize = 0x1302;
const CREATE_MEMPOOL: usize = 0x1303;
const DESTROY_MEMPOOL: usize = 0x1304;
const MEMPOOL_ALLOC: usize = 0x1305;
const MEMPOOL_FREE: usize = 0x1306;
const MEMPOOL_TRIM: usize = 0x1307;
const MOVE_MEMPOOL: usize = 0x1308;
const MEMPOOL_CHANGE: usize = 0x1309;
const MEMPOOL_EXISTS: usize = 0x130a;
const RESIZEINPLACE_BLOCK: usize = 0x130b;
const PRINTF: usize = 0x1403;
const PRINTF_BACKTRACE: usize = 0x1404;
const STACK_REGISTER: usize = 0x1501;
const STACK_CHANGE: usize = 0x1503;
const MAP_IP_TO_SRCLOC: usize = 0x1701;
const CHANGE_ERROR_REPORTING: usize = 0x1801;

/// A tool's numbers start with two letters.
const MAKE_MEM_NOACCESS: usize = u32::from_be_bytes(*b"MC\0\0") as usize;
const MAKE_MEM_UNDEFINED: usize = MAKE_MEM_NOACCESS + 1;
const MAKE_MEM_DEFINED: usize = MAKE_MEM_NOACCESS + 2;
const CHECK_MEM_IS_ADDRESSABLE: usize = MAKE_MEM_NOACCESS + 4;
const CHECK_MEM_IS_DEFINED: usize = MAKE_MEM_NOACCESS + 5;
const DO_LEAK_CHECK: usize = MAKE_MEM_NOACCESS + 6;
const COUNT_LEAKS: usize = MAKE_MEM_NOACCESS + 7;
const GET_VBITS: usize = MAKE_MEM_NOACCESS + 8;
const SET_VBITS: usize = MAKE_MEM_NOACCESS + 9;
const MAKE_MEM_DEFINED_IF_ADDRESSABLE: usize = MAKE_MEM_NOACCESS + 11;
const COUNT_LEAK_BLOCKS: usize = MAKE_MEM_NOACCESS + 12;
const ENABLE_ADDR_ERRORS_IN_RANGE: usize = MAKE_MEM_NOACCESS + 13;
const DISABLE_ADDR_ERRORS_IN_RANGE: usize = MAKE_MEM_NOACCESS + 14;

const MEMPOOL_AUTO_FREE: usize = 1;
const RAX: usize = 0;
const RSP: usize = 4;

/// Returns the result, unless that is to be the program's default. `in_use` says which registers hold
/// values of the program's.
pub fn serve(frame: &Frame, in_use: i32) -> Option<usize> {
    options::get().annotations.then_some(())?;
    // SAFETY: the marker's contract.
    let [request, arguments @ ..] = unsafe { (frame.registers[RAX] as *const [usize; 6]).read_unaligned() };
    give_up_if_any_is_unheard(true);
    let stands_in = options::get().valgrind;
    let ([a, b, c, d, _], sp) = (arguments, frame.registers[RSP]);
    let event =
        || Event { stack: stack::capture_interrupted(&frame.context(frame.original())), thread: thread::number() };
    let origin = || Origin { event: event(), sp };
    // Valgrind takes only 32 bits of a red zone's size, and 8 of a flag.
    let (size, flag) = (|word: usize| word as u32 as usize, |word: usize| word as u8 != 0);
    let no_pool = |red_zone, is_zeroed| Owner::None { red_zone: size(red_zone), is_zeroed: flag(is_zeroed) };
    match request {
        MAKE_MEM_NOACCESS => requests::make_no_access(span(a, b), sp),
        MAKE_MEM_UNDEFINED => requests::make_undefined(span(a, b), sp),
        MAKE_MEM_DEFINED => declare_defined(span(a, b), true, sp),
        MAKE_MEM_DEFINED_IF_ADDRESSABLE => declare_defined(span(a, b), false, sp),
        CHECK_MEM_IS_ADDRESSABLE => return requests::check_addressable(span(a, b), event),
        CHECK_MEM_IS_DEFINED => return requests::check_defined(span(a, b), "VALGRIND_CHECK_MEM_IS_DEFINED", event),
        MALLOCLIKE_BLOCK => requests::allocate(no_pool(c, d), span(a, b), origin()),
        RESIZEINPLACE_BLOCK => requests::resize(no_pool(d, 0), a, Some(b), c, origin()),
        FREELIKE_BLOCK => requests::free(no_pool(b, 0), a, origin()),
        CREATE_MEMPOOL => requests::create_pool(a, size(b), flag(c), d & MEMPOOL_AUTO_FREE != 0),
        DESTROY_MEMPOOL => requests::destroy_pool(a, origin()),
        MEMPOOL_ALLOC => requests::allocate(Owner::Pool(a), span(b, c), origin()),
        MEMPOOL_FREE => requests::free(Owner::Pool(a), b, origin()),
        MEMPOOL_TRIM => requests::trim_pool(a, span(b, c), origin()),
        MOVE_MEMPOOL => requests::rename_pool(a, b),
        MEMPOOL_CHANGE => requests::relocate(Owner::Pool(a), b, span(c, d), origin()),
        MEMPOOL_EXISTS => return Some(requests::pool_exists(a).into()),
        CHANGE_ERROR_REPORTING => requests::mute_thread(a as i32 > 0),
        DISABLE_ADDR_ERRORS_IN_RANGE => requests::mute_range(span(a, b), true),
        ENABLE_ADDR_ERRORS_IN_RANGE => requests::mute_range(span(a, b), false),
        // Valgrind opens a stack as it grows.
        STACK_REGISTER if annotations::is_active() => requests::make_undefined(stack_between(a, b), sp),
        STACK_CHANGE if annotations::is_active() => requests::make_undefined(stack_between(b, c), sp),
        DO_LEAK_CHECK => check_leaks(frame, in_use, a != 1),
        COUNT_LEAKS => give_totals(arguments, leak::last_totals().map(|amount| amount.bytes)),
        COUNT_LEAK_BLOCKS => give_totals(arguments, leak::last_totals().map(|amount| amount.blocks)),
        COUNT_ERRORS => return Some(report::error_count()),
        _ => {}
    }
    stands_in.then(|| answer_as_valgrind(request, arguments, sp))?
}

/// The answers by which a program would tell that it runs under Valgrind, and what it may then rely on.
fn answer_as_valgrind(request: usize, [a, b, c, d, _]: [usize; 5], sp: usize) -> Option<usize> {
    static STACKS: AtomicUsize = AtomicUsize::new(1);
    const UNADDRESSABLE: usize = 3;
    let is_addressable = |start| requests::first_unaddressable(span(start, c)).is_none();
    Some(match request {
        RUNNING_ON_VALGRIND | ENABLE_ADDR_ERRORS_IN_RANGE | DISABLE_ADDR_ERRORS_IN_RANGE => 1,
        // It means "not recognized".
        MONITOR_COMMAND => 1,
        MAKE_MEM_NOACCESS | MAKE_MEM_UNDEFINED | MAKE_MEM_DEFINED | MAKE_MEM_DEFINED_IF_ADDRESSABLE => usize::MAX,
        GET_VBITS | SET_VBITS if !is_addressable(a) || !is_addressable(b) => UNADDRESSABLE,
        GET_VBITS => {
            // SAFETY: the program has given the buffer for this. Zeros mean "defined".
            unsafe { bytes::fill(b, 0, c) };
            1
        }
        SET_VBITS => {
            requests::make_defined(span(a, c), false, sp);
            1
        }
        NON_SIMD_CALL0..=NON_SIMD_CALL3 => {
            // SAFETY: the program's function takes a thread's number and up to three words.
            let function =
                unsafe { core::mem::transmute::<usize, extern "C" fn(usize, usize, usize, usize) -> usize>(a) };
            function(thread::number() as usize, b, c, d)
        }
        PRINTF | PRINTF_BACKTRACE => side_stack::on_new_stack(|| print(a, b)),
        STACK_REGISTER => STACKS.fetch_add(1, Relaxed),
        MAP_IP_TO_SRCLOC => {
            // SAFETY: the program has given the buffer for this. An empty string means "not known".
            unsafe { bytes::fill(b, 0, 1) };
            0
        }
        _ => return None,
    })
}

/// Memory that one request has closed may be waiting for another that will never be heard.
#[cold]
#[inline(never)]
pub fn give_up_if_any_is_unheard(is_request: bool) {
    if probe::misses_requests() && (is_request || annotations::is_active()) && annotations::give_up() {
        report::notice(format_args!("pools are not checked, because some code with Valgrind's requests has no probes"));
    }
}

pub fn declare_defined(range: Range<usize>, opens: bool, sp: usize) {
    measure::rerun::note_declared(range.start);
    requests::make_defined(range, opens, sp);
}

/// Programs give the ends in either order.
fn stack_between(one: usize, other: usize) -> Range<usize> {
    span(one.min(other), one.abs_diff(other))
}

fn print(format: usize, list: usize) -> usize {
    let mut text = [0u8; 1000];
    // SAFETY: the program has given a format and its `va_list`.
    let len =
        unsafe { bytes::__vsnprintf_chk(text.as_mut_ptr() as usize, text.len(), 0, text.len(), format, list as _) };
    let len = len.max(0) as usize;
    for line in text[..len.min(text.len() - 1)].split(|&byte| byte == b'\n').filter(|line| !line.is_empty()) {
        report::notice(format_args!("{}", Printable(line)));
    }
    len
}

fn check_leaks(frame: &Frame, in_use: i32, reports: bool) {
    let mut own = State::above(frame.registers[RSP] - if in_use & USES_RED_ZONE != 0 { RED_ZONE } else { 0 });
    let numbers = (0..frame.registers.len()).filter(|&number| number != RSP && in_use >> number & 1 != 0);
    own.registers.iter_mut().zip(numbers).for_each(|(slot, number)| *slot = frame.registers[number]);
    if leak::may_act() {
        leak::with_scanner(own, |scanner| scanner.scan_for_totals(reports && options::get().leaks));
    }
}

/// The fourth is for suppressed leaks, which only the command knows.
fn give_totals([lost, possible, reachable, ..]: [usize; 5], totals: Totals<u64>) {
    for (place, total) in [lost, possible, reachable].into_iter().zip(totals) {
        // SAFETY: the program has given the variables for this.
        unsafe { (place as *mut u64).write_unaligned(total) };
    }
}
