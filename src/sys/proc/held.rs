//! Words that the program has left with the kernel, to get back later.

use super::{File, number, take_field};
use core::ops::ControlFlow::Continue;

/// Visits the data of every epoll registration and the value of every POSIX timer. Kernels are
/// free to offer neither file, so what cannot be read is left out.
pub fn for_each_word(mut visit: impl FnMut(usize)) {
    if let Ok(descriptors) = File::open(c"/proc/thread-self/fdinfo") {
        let _ = descriptors.for_each_number(|descriptor| {
            let path = format_args!("/proc/thread-self/fdinfo/{descriptor}");
            if let Ok(file) = File::open_formatted(path) {
                for_each_value(&file, b"data:", &mut visit);
            }
        });
    }
    if let Ok(timers) = File::open(c"/proc/self/timers") {
        for_each_value(&timers, b"signal:", &mut visit);
    }
}

/// Visits the hexadecimal number that ends the field after each `label`.
fn for_each_value(file: &File, label: &[u8], visit: &mut impl FnMut(usize)) {
    let _ = file.for_each_line(&mut [0; 1024], |mut line| {
        while !line.is_empty() {
            if take_field(&mut line) == label {
                let digits = take_field(&mut line).rsplit(|&byte| byte == b'/').next();
                digits.and_then(|digits| number(digits, 16)).map(&mut *visit);
            }
        }
        Continue::<()>(())
    });
}
