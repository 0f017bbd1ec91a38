//! `strlcpy` and `strlcat`. They read all of the source, and are judged by what they really write.

use super::call::{Call, Outcome};
use super::limit::UNLIMITED;
use super::strings;
use super::verdicts;

pub fn copy(call: &mut Call) -> Outcome {
    store(call, 0)
}

/// The destination need not be terminated within the size given. Nothing is written then.
pub fn append(call: &mut Call) -> Outcome {
    let kept = strings::valid_length(call, call.arg(0), call.bytes_in(2));
    store(call, kept)
}

fn store(call: &mut Call, kept: usize) -> Outcome {
    let ([start, from], size, unit) = (call.args(), call.bytes_in(2), call.unit());
    if !verdicts::survives_fortification(call, start, size) {
        return Outcome::Forward;
    }
    let len = strings::valid_length(call, from, UNLIMITED);
    if kept < size {
        let written = (len + unit).min(size - kept);
        strings::stores_string(call, start, kept, written, written - unit, written);
    }
    if call.is_reported { Outcome::Return((kept + len) / unit) } else { Outcome::Forward }
}
