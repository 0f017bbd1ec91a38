//! The calls that start a program. Each is noted for the command, and then made by libc.

use crate::report::{self, Attempt};
use crate::sys::context::call::{Call, watched};
use crate::sys::process::environment::{self, Strings};
use crate::sys::process::files::Fd;
use crate::sys::signal;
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

macro_rules! launchers {
    ($($($name:ident $(($($version:tt)+))?),+: $shape:expr;)+) => {
        // SAFETY: the shape is that of the function which the program called.
        watched! { $($($name $(($($version)+))?),+ => |call| unsafe { note(call, $shape) };)+ }
    };
}

launchers! {
    execl, execv: EXECV;
    execle: Shape { environment: Environment::AfterList, ..EXECV };
    execlp, execvp: Shape { searches: true, ..EXECV };
    execve: EXECVE;
    execveat: Shape { base: Some(0), path: Some(1), environment: Environment::At(3), ..EXECV };
    execvpe: Shape { searches: true, ..EXECVE };
    fexecve: Shape { base: Some(0), path: None, ..EXECVE };
    posix_spawn(default "GLIBC_2.15"): SPAWN;
    posix_spawnp(default "GLIBC_2.15"): Shape { searches: true, ..SPAWN };
}

/// These hand a file that the kernel cannot run to the shell.
mod old {
    use super::*;

    launchers! {
        posix_spawn(hidden "GLIBC_2.2.5"): SPAWN;
        posix_spawnp(hidden "GLIBC_2.2.5"): Shape { searches: true, ..SPAWN };
    }
}

/// # Safety
/// The arguments must have that shape.
unsafe fn note(call: &Call, shape: Shape) {
    if !report::wants_launches() {
        return;
    }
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
