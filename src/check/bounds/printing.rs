//! The `printf` family. `FORMAT` is the index of the format; what it consumes follows directly, or
//! in a `va_list` if `LISTED`.

use super::call::{Call, Outcome};
use super::conversions::{Conversions, Pointer, Precision, Target};
use super::limit::UNLIMITED;
use super::print_overlap::RoomBeforeInput;
use super::room;
use super::scratch::{Scratch, input_size};
use super::strings::{self, length_within};
use super::verdicts;
use crate::sys::symbols::variadic::VaList;
use crate::sys::symbols::version::Version;
use crate::sys::{bytes, symbols, thread};
use core::mem::MaybeUninit;
use heapward_wire::finding::Access;

/// Output that must be judged is first made on our stack. If it is longer, it is made twice.
const DRAFT_BYTES: usize = 512;

/// Replaces a bad string, narrow or wide. A variadic call cannot be made from our frame, so there
/// is no moment at which to release a copy.
static EMPTY: libc::wchar_t = 0;
/// Takes the count of a `%n` that points to a bad place.
static mut DISCARDED: usize = 0;

/// `printf`, `fprintf`, `asprintf` and others with no buffer of the program's to fill.
pub fn print<const FORMAT: usize, const LISTED: bool>(call: &mut Call) -> Outcome {
    judge_arguments(call, FORMAT, LISTED, None);
    Outcome::Forward
}

/// `sprintf`.
pub fn unbounded<const FORMAT: usize, const LISTED: bool>(call: &mut Call) -> Outcome {
    let mut before_input = RoomBeforeInput::at(call.arg(0));
    let list = judge_arguments(call, FORMAT, LISTED, Some(&mut before_input));
    if before_input.bytes >= call.object_size()
        && room::look_up(Access::Write, call.arg(0), 1, call.caller) == UNLIMITED
    {
        return Outcome::Forward;
    }
    judge_output(call, FORMAT, list, UNLIMITED, before_input.bytes)
}

/// `snprintf`. A length beyond the buffer is accepted as long as the output fits.
pub fn bounded<const FORMAT: usize, const LISTED: bool>(call: &mut Call) -> Outcome {
    let [to, limit] = call.args();
    let mut before_input = RoomBeforeInput::at(to);
    let list = judge_arguments(call, FORMAT, LISTED, Some(&mut before_input));
    if !verdicts::survives_fortification(call, to, limit)
        || limit <= verdicts::room_at(call, Access::Write, to, limit).min(before_input.bytes)
    {
        return Outcome::Forward;
    }
    judge_output(call, FORMAT, list, limit, before_input.bytes)
}

/// `swprintf`, which cannot measure its output.
pub fn wide<const FORMAT: usize, const LISTED: bool>(call: &mut Call) -> Outcome {
    let (to, limit, unit) = (call.arg(0), call.bytes_in(1), call.unit());
    let mut before_input = RoomBeforeInput::at(to);
    let mut list = judge_arguments(call, FORMAT, LISTED, Some(&mut before_input));
    let room = verdicts::room_at(call, Access::Write, to, limit);
    if !verdicts::survives_fortification(call, to, limit) || limit <= room.min(before_input.bytes) {
        return Outcome::Forward;
    }
    let size = input_size(limit, room.min(before_input.bytes));
    let Some(draft) = Scratch::new(size + unit) else {
        return Outcome::Forward;
    };
    let (count, format, errno) = (size / unit, call.arg(FORMAT), thread::errno());
    // SAFETY: the program's format and arguments, and a buffer of that size.
    let result =
        unsafe { bytes::__vswprintf_chk(draft.start, count, fortify_level(call), count, format, &raw mut list) };
    // SAFETY: there are zeros after it.
    let measured = || unsafe { length_within(draft.start, size, unit) };
    // The output may hold null characters.
    let len = size.min(usize::try_from(result).map_or_else(|_| measured(), |count| count * unit) + unit);
    if len <= room && (len > before_input.bytes || result < 0) {
        if len > before_input.bytes {
            verdicts::warn_of_printing_over_input(call, to, len);
        }
        thread::set_errno(errno);
        return Outcome::Forward;
    }
    // SAFETY: the draft holds that much.
    unsafe { verdicts::deliver_string(call, to, draft.start, len) };
    Outcome::Return(result as usize)
}

/// Only plain `sprintf`, whose format comes right after its buffer, leaves the buffer as it is until
/// it has output for it. The others empty it first.
fn keeps_contents(format_at: usize) -> bool {
    format_at == 1
}

/// Measures the output, and lets through what fits. Output that depends on its own buffer is left to libc.
#[inline(never)]
fn judge_output(call: &mut Call, format_at: usize, list: VaList, limit: usize, before_input: usize) -> Outcome {
    let (to, format, level) = (call.arg(0), call.arg(format_at), fortify_level(call));
    let errno = thread::errno();
    let print = |to: usize, size: usize| {
        let mut list = list;
        // `%m` must print the same each time.
        thread::set_errno(errno);
        // SAFETY: the program's format and arguments, and a buffer of that size.
        unsafe { bytes::__vsnprintf_chk(to, size, level, size, format, &raw mut list) }
    };
    if !keeps_contents(format_at) && verdicts::room_at(call, Access::Write, to, 1) != 0 {
        verdicts::cut_string(call, to, call.object_size().min(1));
    }
    let mut draft = MaybeUninit::<[u8; DRAFT_BYTES]>::uninit();
    let draft = draft.as_mut_ptr() as usize;
    if let Ok(result) = usize::try_from(print(draft, DRAFT_BYTES)) {
        let len = limit.min(result + 1);
        let fits = verdicts::writes(call, to, len);
        if fits == len && len > before_input {
            verdicts::warn_of_printing_over_input(call, to, len);
        } else if fits < len || len <= DRAFT_BYTES.min(call.object_size()) {
            if fits <= DRAFT_BYTES {
                // SAFETY: the draft holds that much, and the destination has been judged.
                unsafe { bytes::copy(to, draft, fits) };
                verdicts::cut_string(call, to, fits);
            } else {
                print(to, fits);
            }
            return Outcome::Return(result);
        }
    }
    thread::set_errno(errno);
    Outcome::Forward
}

/// The argument before the object's size. Above zero, libc rejects `%n` in a writable format.
fn fortify_level(call: &Call) -> i32 {
    call.object_size_at().map_or(0, |at| call.arg(at - 1) as i32)
}

/// Judges the format and what it follows, and gives the arguments.
#[inline(never)]
fn judge_arguments(
    call: &mut Call,
    format_at: usize,
    is_listed: bool,
    mut before_input: Option<&mut RoomBeforeInput>,
) -> VaList {
    let list = match is_listed {
        // SAFETY: the program passes a `va_list` here.
        true => unsafe { *(call.arg(format_at + 1) as *const VaList) },
        false => call.variadic_after(format_at + 1),
    };
    let format = call.arg(format_at);
    if strings::reads_string(call, format, UNLIMITED, call.unit()).is_err() {
        call.set_arg(format_at, &raw const EMPTY as usize);
    } else if format != 0 {
        let mut conversions = Conversions::default();
        // SAFETY: it is terminated, as far as we can judge.
        unsafe {
            match call.unit() {
                1 => conversions.read(format as *const u8, has_exact_widths),
                _ => conversions.read(format as *const u32, has_exact_widths),
            }
        }
        // glibc keeps `sprintf(s, "%s...", s)` working for the programs that append this way.
        // SAFETY: the format is terminated.
        let starts_with_string = || unsafe { bytes::strncmp(format, c"%s".as_ptr() as usize, 2) } == 0;
        for (index, pointer) in conversions.pointers.iter().enumerate() {
            let read = judge_pointer(call, pointer, |argument| conversions.locate(argument, list));
            if let (Some((start, limit, unit)), Some(before_input)) = (read, &mut before_input)
                && !(index == 0 && start == call.arg(0) && keeps_contents(format_at) && starts_with_string())
            {
                // SAFETY: libc is to print it.
                unsafe { before_input.note(start, limit, unit) };
            }
        }
        if let Some(before_input) = before_input {
            // SAFETY: it has just been read.
            unsafe { before_input.note(format, UNLIMITED, call.unit()) };
        }
    }
    list
}

fn has_exact_widths() -> bool {
    symbols::libc_has(const { Version::named("GLIBC_2.38") })
}

/// For a sound string, gives its start, the most bytes that are read, and those in a character.
fn judge_pointer(
    call: &mut Call,
    pointer: &Pointer,
    locate: impl Fn(u8) -> Option<*mut usize>,
) -> Option<(usize, usize, usize)> {
    // SAFETY: `locate` gives places where libc is about to read an argument.
    let value = |place: *mut usize| unsafe { *place };
    let precision = match pointer.precision {
        Precision::None => None,
        Precision::Fixed(count) => Some(count as usize),
        // A negative one counts as none.
        Precision::Argument(argument) => usize::try_from(value(locate(argument)?) as i32).ok(),
    };
    let place = locate(pointer.argument)?;
    let replacement = match pointer.target {
        Target::Count(size) => {
            let size = size.into();
            (verdicts::touches(call, Access::Write, value(place), size) < size)
                .then_some(&raw mut DISCARDED as usize)?
        }
        target => {
            let unit = if target == Target::String { 1 } else { size_of::<libc::wchar_t>() };
            // Between narrow and wide, a precision counts output, and how much is read depends on
            // the locale. The first character is certain.
            let certain = |count: usize| {
                if unit == call.unit() { count } else { count.min(1) }
            };
            let limit = precision.map_or(UNLIMITED, |count| certain(count) * unit);
            if strings::reads_string(call, value(place), limit, unit).is_ok() {
                return Some((value(place), limit, unit));
            }
            &raw const EMPTY as usize
        }
    };
    // SAFETY: argument slots belong to the function that is called.
    unsafe { *place = replacement };
    None
}
