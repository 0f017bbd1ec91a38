//! The calls that start a program. Each is noted for the command, and then made by libc.

use crate::report::{self, Attempt};
use crate::sys::context::call::{Call, Onward, hooked};
use crate::sys::process::environment::{self, Strings};
use crate::sys::process::files::Fd;
use crate::sys::symbols::Next;
use crate::sys::{signal, thread};
use core::ffi::{CStr, c_int};

/// Which of a call's arguments is what.
#[derive(Clone, Copy)]
struct Shape {
    path: Option<usize>,
    base: Option<usize>,
    environment: Environment,
    searches: bool,
    replaces: bool,
}

#[derive(Clone, Copy)]
enum Environment {
    Inherited,
    At(usize),
    /// After the null pointer that ends the program's arguments.
    AfterList,
}

const EXECV: Shape =
    Shape { path: Some(0), base: None, environment: Environment::Inherited, searches: false, replaces: true };
const EXECVE: Shape = Shape { environment: Environment::At(2), ..EXECV };
const SPAWN: Shape = Shape { path: Some(1), environment: Environment::At(5), replaces: false, ..EXECV };

macro_rules! observe {
    ($($symbol:ident $name:literal: $shape:expr;)+) => {$(
        const _: () = {
            extern "C" fn hook(call: &mut Call) -> Onward {
                static NEXT: Next = Next::new($name);
                if report::wants_launches() {
                    // SAFETY: the shape is that of the function which the program called.
                    unsafe { note(call, $shape) };
                }
                match NEXT.get() {
                    // SAFETY: it is the function that the program meant to call.
                    Some(next) => unsafe { Onward::to(next) },
                    None => missing(call),
                }
            }
            hooked!(#[unsafe(no_mangle)] fn $symbol => hook);
        };
    )+};
}

observe! {
    execl c"execl": EXECV;
    execle c"execle": Shape { environment: Environment::AfterList, ..EXECV };
    execlp c"execlp": Shape { searches: true, ..EXECV };
    execv c"execv": EXECV;
    execve c"execve": EXECVE;
    execveat c"execveat": Shape { base: Some(0), path: Some(1), environment: Environment::At(3), ..EXECV };
    execvp c"execvp": Shape { searches: true, ..EXECV };
    execvpe c"execvpe": Shape { searches: true, ..EXECVE };
    fexecve c"fexecve": Shape { base: Some(0), path: None, ..EXECVE };
    posix_spawn c"posix_spawn": SPAWN;
    posix_spawnp c"posix_spawnp": Shape { searches: true, ..SPAWN };
}

/// Stands in for `execveat` before glibc 2.34.
fn missing(call: &mut Call) -> Onward {
    thread::set_errno(libc::ENOSYS);
    call.answer(usize::MAX)
}

/// # Safety
/// The arguments must have that shape.
unsafe fn note(call: &Call, shape: Shape) {
    let argument = |index: usize| match index.checked_sub(call.arguments.len()) {
        None => call.arguments[index],
        // SAFETY: the rest follow the return address, and a list is read only up to its end.
        Some(beyond) => unsafe { *(call.slot() as *const usize).add(1 + beyond) },
    };
    let array = match shape.environment {
        Environment::Inherited => None,
        Environment::At(index) => Some(argument(index)),
        Environment::AfterList => (1..).find(|&index| argument(index) == 0).map(|end| argument(end + 1)),
    };
    let path = shape.path.map(argument);
    // The kernel answers a bad pointer with EFAULT, and programs test that it does.
    let mut pointers = path.into_iter().chain(array.filter(|&array| array != 0));
    if !pointers.all(|pointer| signal::is_readable(pointer & !7)) {
        return;
    }
    let base = shape.base.map(|index| argument(index) as c_int);
    report::launch(&Attempt {
        path: path.map_or(&[], |path| {
            // SAFETY: the program passed it as a C string.
            unsafe { CStr::from_ptr(path as *const _) }.to_bytes()
        }),
        base: base.and_then(|fd| usize::try_from(fd).ok()).map(Fd),
        searches: shape.searches,
        replaces: shape.replaces,
        // SAFETY: the program passed it as an environment.
        environment: array.map_or_else(environment::variables, |array| unsafe { Strings::new(array as *const _) }),
    });
}
