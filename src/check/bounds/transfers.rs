//! System calls that move bytes. The kernel answers a guard page with `EFAULT` and no signal, so a
//! buffer that may be too short is replaced with scratch memory for the call. Output is judged
//! before it, and input after it, by what arrived.

use super::call::{Call, Outcome};
use super::scratch::{Scratch, input_size};
use super::strings;
use super::unwritten;
use super::verdicts;
use crate::check::block;
use crate::stack::threads;
use crate::sys::memory::PAGE;
use crate::sys::process::files::Fd;
use crate::sys::{bytes, signal};
use heapward_wire::finding::Access;
use libc::{mmsghdr, msghdr};

/// Only so much of a buffer: a large one may be offered many times to a socket that takes a little.
const SEARCHED_FOR_FILL: usize = 256 << 10;
/// The kernel refuses a buffer that ends beyond this, without touching it.
const ADDRESS_SPACE: usize = 1 << 47;

/// A `struct iovec`.
#[derive(Clone, Copy)]
#[repr(C)]
struct Piece {
    start: usize,
    len: usize,
}

/// Makes the call with these pieces. Gives its result, and the bytes that it moved.
type Attempt<'a> = &'a mut dyn FnMut(&mut Call, &[Piece]) -> (usize, usize);

fn with_count(result: usize) -> (usize, usize) {
    (result, (result as isize).max(0) as usize)
}

/// `read`, `write` and their kin, with the buffer at `BUFFER` and its length after it.
pub fn buffer<const IS_INPUT: bool, const BUFFER: usize>(call: &mut Call) -> Outcome {
    let (start, len) = (call.arg(BUFFER), call.arg(BUFFER + 1));
    if !verdicts::survives_fortification(call, start, len) {
        return Outcome::Forward;
    }
    transfer(call, IS_INPUT, &[Piece { start, len }], &mut |call, pieces| {
        call.set_arg(BUFFER, pieces[0].start);
        call.set_arg(BUFFER + 1, pieces[0].len);
        call.forget_object_size();
        with_count(call.invoke())
    })
}

/// `recv`, with its flags at `FLAGS`.
pub fn receive<const FLAGS: usize>(call: &mut Call) -> Outcome {
    if discards(call.arg(0), call.arg(FLAGS)) {
        return Outcome::Forward;
    }
    buffer::<true, 1>(call)
}

/// With `MSG_TRUNC`, TCP counts the bytes but stores none.
fn discards(socket: usize, flags: usize) -> bool {
    flags as i32 & libc::MSG_TRUNC != 0 && Fd(socket).is_tcp()
}

/// `sendto`.
pub fn send_to(call: &mut Call) -> Outcome {
    verdicts::reads(call, call.arg(4), call.arg(5) as u32 as usize);
    buffer::<false, 1>(call)
}

/// `open` and others that take a path at `AT`.
pub fn path<const AT: usize>(call: &mut Call) -> Outcome {
    verdicts::passes_to_kernel(call, Access::Read, call.arg(AT), 0);
    strings::whole::<AT>(call)
}

/// `fopen`.
pub fn path_and_string(call: &mut Call) -> Outcome {
    path::<0>(call);
    strings::whole::<1>(call)
}

/// `rename`.
pub fn two_paths(call: &mut Call) -> Outcome {
    path::<0>(call);
    path::<1>(call)
}

/// `readlink`.
pub fn link_target(call: &mut Call) -> Outcome {
    path::<0>(call);
    buffer::<true, 1>(call)
}

/// `getcwd`.
pub fn directory_name(call: &mut Call) -> Outcome {
    let [start, len] = call.args();
    if !verdicts::survives_fortification(call, start, len) {
        return Outcome::Forward;
    }
    transfer(call, true, &[Piece { start, len }], &mut |call, pieces| {
        call.set_arg(0, pieces[0].start);
        call.set_arg(1, pieces[0].len);
        call.forget_object_size();
        match call.invoke() {
            0 => (0, 0),
            // SAFETY: libc has stored a string there.
            name => (start, unsafe { bytes::strlen(name) } + 1),
        }
    })
}

/// `readv`, `writev` and their kin.
pub fn vector<const IS_INPUT: bool>(call: &mut Call) -> Outcome {
    let Some(pieces) = array(call, call.arg(1), call.arg(2) as i32 as usize) else {
        return Outcome::Forward;
    };
    transfer(call, IS_INPUT, pieces, &mut |call, pieces| {
        call.set_arg(1, pieces.as_ptr() as usize);
        with_count(call.invoke())
    })
}

/// `recvmsg` and `sendmsg`.
pub fn message<const IS_INPUT: bool>(call: &mut Call) -> Outcome {
    let place = call.arg(1);
    let Some(&[mut header]) = array::<msghdr>(call, place, 1) else {
        return Outcome::Forward;
    };
    let pieces = pieces_of(call, IS_INPUT, &header);
    let Some(pieces) = pieces.filter(|_| !(IS_INPUT && discards(call.arg(0), call.arg(2)))) else {
        return Outcome::Forward;
    };
    transfer(call, IS_INPUT, pieces, &mut |call, pieces| {
        let own_pieces = core::mem::replace(&mut header.msg_iov, pieces.as_ptr() as _);
        call.set_arg(1, &raw mut header as usize);
        let result = call.invoke();
        header.msg_iov = own_pieces;
        if IS_INPUT {
            // SAFETY: the kernel would have updated the program's header.
            unsafe { *(place as *mut msghdr) = header };
        }
        with_count(result)
    })
}

/// `recvmmsg` and `sendmmsg`. They may do fewer messages than asked, so the call is ended before a
/// message that needs scratch memory, and such a message goes alone.
pub fn messages<const IS_INPUT: bool>(call: &mut Call) -> Outcome {
    let (place, count) = (call.arg(1), call.arg(2) as u32 as usize);
    let headers = array::<mmsghdr>(call, place, count).unwrap_or_default();
    for (index, &(mut header)) in headers.iter().enumerate() {
        let Some(pieces) = pieces_of(call, IS_INPUT, &header.msg_hdr) else {
            break;
        };
        if fit(call, IS_INPUT, pieces) {
            if !IS_INPUT {
                search_for_fill(call, pieces);
            }
            continue;
        }
        if index > 0 {
            call.set_arg(2, index);
            break;
        }
        return transfer(call, IS_INPUT, pieces, &mut |call, pieces| {
            let own_pieces = core::mem::replace(&mut header.msg_hdr.msg_iov, pieces.as_ptr() as _);
            call.set_arg(1, &raw mut header as usize);
            call.set_arg(2, 1);
            let result = call.invoke();
            header.msg_hdr.msg_iov = own_pieces;
            // SAFETY: the kernel would have updated the program's header.
            unsafe { *(place as *mut mmsghdr) = header };
            (result, if result as i32 == 1 { header.msg_len as usize } else { 0 })
        });
    }
    Outcome::Forward
}

/// Judges a message's address and control data, and gives its pieces.
fn pieces_of<'a>(call: &mut Call, is_input: bool, header: &msghdr) -> Option<&'a [Piece]> {
    let name = (header.msg_name, header.msg_namelen as usize);
    for (start, len) in [name, (header.msg_control, header.msg_controllen)] {
        // Incoming ones are usually shorter than their buffers.
        verdicts::touches(call, access(is_input), start as usize, if is_input { len.min(1) } else { len });
    }
    array(call, header.msg_iov as usize, header.msg_iovlen)
}

/// An array that the kernel is to read; none if it is bad, which is then the kernel's to say.
fn array<'a, T>(call: &mut Call, start: usize, count: usize) -> Option<&'a [T]> {
    let len = (1..=libc::UIO_MAXIOV as usize).contains(&count).then(|| count * size_of::<T>())?;
    verdicts::passes_to_kernel(call, Access::Read, start, len);
    let end = start.checked_add(len).filter(|_| (start as *const T).is_aligned())?;
    let (sp, stack) = (call.caller.stack_pointer(), threads::own());
    let is_readable = verdicts::reads(call, start, len) == len
        && (block::room(start).is_some()
            || stack.contains(&sp) && sp <= start && end <= stack.end
            || (start - start % PAGE..end).step_by(PAGE).all(signal::is_readable));
    // SAFETY: just found readable, and aligned.
    is_readable.then(|| unsafe { core::slice::from_raw_parts(start as *const T, count) })
}

fn access(is_input: bool) -> Access {
    if is_input { Access::Write } else { Access::Read }
}

fn fit(call: &mut Call, is_input: bool, pieces: &[Piece]) -> bool {
    for piece in pieces.iter().filter(|piece| piece.len != 0) {
        verdicts::passes_to_kernel(call, access(is_input), piece.start, piece.len);
    }
    pieces.iter().all(|piece| piece.len <= verdicts::room_at(call, access(is_input), piece.start, piece.len))
}

fn search_for_fill(call: &mut Call, pieces: &[Piece]) {
    for piece in pieces {
        if unwritten::sends(call, piece.start, piece.len.min(SEARCHED_FOR_FILL)) {
            break;
        }
    }
}

fn transfer(call: &mut Call, is_input: bool, pieces: &[Piece], attempt: Attempt) -> Outcome {
    if !fit(call, is_input, pieces) {
        return on_scratch(call, is_input, pieces, attempt).map_or(Outcome::Forward, Outcome::Return);
    }
    if !is_input {
        search_for_fill(call, pieces);
    }
    Outcome::Forward
}

/// Makes the call with scratch memory in place of each piece that is too short.
#[cold]
fn on_scratch(call: &mut Call, is_input: bool, pieces: &[Piece], attempt: Attempt) -> Option<usize> {
    let list = Scratch::new(size_of_val(pieces))?;
    // SAFETY: the mapping is that long, and zeros are valid pieces.
    let sent = unsafe { core::slice::from_raw_parts_mut(list.start as *mut Piece, pieces.len()) };
    let mut needed = 0usize;
    for (piece, sent) in pieces.iter().zip(&mut *sent) {
        let room = match is_input {
            true => verdicts::room_at(call, Access::Write, piece.start, piece.len),
            false => verdicts::reads(call, piece.start, piece.len),
        };
        *sent = *piece;
        if piece.start.saturating_add(piece.len) >= ADDRESS_SPACE {
            return None;
        } else if piece.len > room {
            // A null start marks it until the scratch memory is there.
            let len = if is_input { input_size(piece.len, room) } else { piece.len };
            *sent = Piece { start: 0, len };
            needed += len.next_multiple_of(PAGE);
        }
    }
    let scratch = Scratch::new(needed)?;
    let mut free = scratch.start;
    for (piece, sent) in pieces.iter().zip(&mut *sent).filter(|(piece, sent)| piece.start != sent.start) {
        sent.start = free;
        free += sent.len.next_multiple_of(PAGE);
        if !is_input {
            // SAFETY: the valid part, into scratch memory of the whole length.
            unsafe { bytes::copy(sent.start, piece.start, verdicts::reads(call, piece.start, piece.len)) };
        }
    }
    let (result, mut left) = attempt(call, sent);
    for (piece, sent) in pieces.iter().zip(&*sent).filter(|_| is_input) {
        let stored = sent.len.min(left);
        left -= stored;
        if piece.start != sent.start {
            // SAFETY: the kernel has stored that many.
            unsafe { verdicts::deliver(call, piece.start, sent.start, stored) };
        }
    }
    Some(result)
}
