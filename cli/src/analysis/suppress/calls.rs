//! A stack as Valgrind would have shown it, since that is what suppression files are written for.

use crate::model::{Finding, Frame, Role};
use crate::symbols::original;

const VALGRIND_PRELOAD: &str = "/usr/libexec/valgrind/vgpreload_memcheck-amd64-linux.so";

#[derive(Default)]
pub struct Call<'a> {
    /// The one to write in a new entry comes first.
    pub names: Vec<&'a str>,
    pub module: Option<&'a str>,
    pub file: Option<&'a str>,
    pub line: Option<u32>,
    /// An entry may leave it out: it is inlined, or only some versions of Valgrind show it.
    pub is_optional: bool,
}

pub fn calls(finding: &Finding, role: Role) -> Vec<Call<'_>> {
    let ours = |names, is_optional| Call { names, module: Some(VALGRIND_PRELOAD), is_optional, ..Call::default() };
    let mut calls = Vec::new();
    if let Some(entry) = finding.calls.get(&role) {
        calls.extend(helper(entry).map(|name| ours(vec![name], true)));
        calls.push(ours([symbols(entry), &[entry]].concat(), false));
    }
    let stack = finding.stack(role);
    calls.extend(stack.iter().map(|frame| call(frame)));
    if stack.last().is_some_and(|frame| frame.function.as_deref() == Some("main")) {
        let below = [&["(below main)", "__libc_start_call_main"][..], &["__libc_start_main"], &["_start"]];
        calls.extend(below.map(|names| Call { names: names.into(), is_optional: true, ..Call::default() }));
    }
    calls
}

fn call(frame: &Frame) -> Call<'_> {
    let symbols = frame.symbols.iter();
    let mut names: Vec<&str> = symbols.flat_map(|symbol| [original(symbol), symbol]).collect();
    names.extend(frame.function.as_deref());
    if frame.inlined {
        names.extend(frame.function.as_deref().map(bare_name));
        names.push("UnknownInlinedFun");
    }
    Call {
        names,
        module: frame.module.as_deref(),
        file: frame.file.as_deref(),
        line: frame.line,
        is_optional: frame.inlined,
    }
}

/// Valgrind calls an inlined `shop::Cart<a::b>::add(int)` just `add`.
fn bare_name(function: &str) -> &str {
    let (mut start, mut depth) = (0, 0);
    for (at, letter) in function.char_indices() {
        match letter {
            '<' => depth += 1,
            '>' => depth -= 1,
            ':' if depth == 0 => start = at + 1,
            '(' if depth == 0 && at > start => return &function[start..at],
            _ => {}
        }
    }
    &function[start..]
}

/// The function that Valgrind's own version of `entry` may call.
fn helper(entry: &str) -> Option<&'static str> {
    match entry {
        "realloc" => Some("malloc"),
        "reallocarray" => Some("realloc"),
        "posix_memalign" | "aligned_alloc" | "valloc" => Some("memalign"),
        _ => None,
    }
}

/// The other names of an entry point. A block's record does not say which overload made it.
fn symbols(entry: &str) -> &'static [&'static str] {
    match entry {
        "operator new" => {
            &["_Znwm", "_ZnwmRKSt9nothrow_t", "_ZnwmSt11align_val_t", "_ZnwmSt11align_val_tRKSt9nothrow_t"]
        }
        "operator new[]" => {
            &["_Znam", "_ZnamRKSt9nothrow_t", "_ZnamSt11align_val_t", "_ZnamSt11align_val_tRKSt9nothrow_t"]
        }
        "operator delete" => {
            &["_ZdlPv", "_ZdlPvm", "_ZdlPvSt11align_val_t", "_ZdlPvmSt11align_val_t", "_ZdlPvRKSt9nothrow_t"]
        }
        "operator delete[]" => {
            &["_ZdaPv", "_ZdaPvm", "_ZdaPvSt11align_val_t", "_ZdaPvmSt11align_val_t", "_ZdaPvRKSt9nothrow_t"]
        }
        // Valgrind's versions of these may end in a jump to another, which then has the only frame.
        "realloc" => &["realloc", "malloc"],
        "reallocarray" => &["reallocarray", "realloc", "malloc"],
        "aligned_alloc" => &["aligned_alloc", "memalign"],
        "valloc" => &["valloc", "memalign"],
        "memcpy" => &["memcpy", "memcpy@@GLIBC_2.14", "memmove"],
        _ => &[],
    }
}
