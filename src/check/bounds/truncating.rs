//! `strlcpy` and `strlcat`. They read all of the source, and are judged by what they really write.

use super::call::{Call, Outcome};
use super::room::UNLIMITED;

pub fn copy(call: &mut Call) -> Outcome {
    store(call, 0)
}

/// The destination need not be terminated within the size given. Nothing is written then.
pub fn append(call: &mut Call) -> Outcome {
    let kept = call.valid_length(call.arg(0), call.bytes_in(2));
    store(call, kept)
}

fn store(call: &mut Call, kept: usize) -> Outcome {
    let ([start, from], size, unit) = (call.args(), call.bytes_in(2), call.unit());
    if !call.survives_fortification(start, size) {
        return Outcome::Forward;
    }
    let len = call.valid_length(from, UNLIMITED);
    if kept < size {
        let written = (len + unit).min(size - kept);
        call.stores_string(start, kept, written, written - unit, written);
    }
    if call.is_reported { Outcome::Return((kept + len) / unit) } else { Outcome::Forward }
}
