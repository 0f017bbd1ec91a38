//! A stack as Valgrind would have shown it, since that is what suppression files are written for.

use super::names::{self, stem};
use crate::model::{Finding, Frame, Role, file_name, is_glibc};
use crate::symbols::original;
use std::rc::Rc;

const VALGRIND_PRELOAD: &str = "/usr/libexec/valgrind/vgpreload_memcheck-amd64-linux.so";
/// For frames that we do not have, where it is in Debian, Fedora and Arch.
const LIBC: [&str; 4] = [
    "/usr/lib/x86_64-linux-gnu/libc.so.6",
    "/lib/x86_64-linux-gnu/libc.so.6",
    "/usr/lib64/libc.so.6",
    "/usr/lib/libc.so.6",
];

#[derive(Default)]
pub struct Call<'a> {
    /// The one to write in a new entry comes first.
    pub names: Vec<&'a str>,
    pub module: Option<&'a str>,
    pub file: Option<&'a str>,
    pub line: Option<u32>,
    /// Names and paths that only Valgrind would give it.
    pub other_names: Vec<&'a str>,
    pub other_modules: Vec<&'a str>,
    /// An entry may leave it out: it is inlined, or only some versions of Valgrind show it.
    pub is_optional: bool,
    /// Any of glibc's spellings of its names will do.
    pub is_glibc: bool,
    /// Valgrind may show frames of glibc just inside this one, which we know nothing about.
    pub hides_frames: bool,
}

impl<'a> Call<'a> {
    /// A function of glibc's own, which has a name only where glibc's debug information is installed.
    pub fn is_nameless_glibc(&self) -> bool {
        self.is_glibc && self.names.is_empty() && self.other_names.is_empty()
    }

    pub fn is_in_loader(&self) -> bool {
        self.module.is_some_and(|module| file_name(module).starts_with("ld-linux"))
    }

    /// A frame that only Valgrind has, in glibc or in its replacement for a function of glibc.
    fn only_valgrinds(names: &[&'a str]) -> Self {
        let other_modules = [&[VALGRIND_PRELOAD][..], &LIBC].concat();
        Self { other_names: names.into(), other_modules, is_optional: true, is_glibc: true, ..Self::default() }
    }
}

pub fn calls(finding: &Finding, role: Role) -> Vec<Call<'_>> {
    let stack = finding.stack(role);
    let mut calls = finding.calls.get(&role).map_or(Vec::new(), |entry| entry_calls(entry));
    let first = calls.len();
    for (index, frame) in stack.iter().enumerate() {
        let expanded = frame.details.as_ref().map_or(&[][..], |details| &details.expanded);
        match expanded {
            [inlined @ .., outermost] if outermost.line.is_some() => {
                let mut described = call(outermost);
                described.names.splice(..0, frame.function.as_deref());
                calls.extend(inlined.iter().map(call).chain([described]));
            }
            _ => calls.push(call(frame)),
        }
        let last = calls.len() - 1;
        if calls[last].is_nameless_glibc() {
            calls[last].other_names.extend(name_by_position(stack, index));
        }
        // Valgrind wraps these, so it has a frame of theirs even though they end in a jump.
        if calls[last].is_nameless_glibc()
            || calls[last].names.iter().any(|&name| ["putenv", "__add_to_environ"].contains(&name))
        {
            calls.push(Call::only_valgrinds(&["setenv", "putenv"]));
        }
    }
    match first {
        0 if role == Role::Detected => loosen_glibc_at_top(&mut calls),
        0 => {}
        _ => take_own_operator_as_entry(&mut calls, first),
    }
    if stack.last().is_some_and(|frame| frame.function.as_deref() == Some("main")) {
        for name in ["__libc_start_call_main", "__libc_start_main", "_start"] {
            let (other_names, other_modules) = (vec!["(below main)"], LIBC.into());
            calls.push(Call { names: vec![name], other_names, other_modules, is_optional: true, ..Call::default() });
        }
    }
    calls
}

/// The function of ours that the innermost frame called, and what Valgrind shows inside it.
fn entry_calls(entry: &str) -> Vec<Call<'_>> {
    let Some(symbols) = names::allocator_symbols(entry) else {
        let inner = names::inner_frames(stem(entry)).iter().copied().map(Call::only_valgrinds);
        let entry =
            Call { names: vec![entry], is_optional: false, ..Call::only_valgrinds(names::synonyms(stem(entry))) };
        return inner.chain([entry]).map(|call| Call { hides_frames: true, ..call }).collect();
    };
    let replacement = || Call { other_modules: vec![VALGRIND_PRELOAD], ..Call::default() };
    let helpers = Some(names::allocator_helpers(entry)).filter(|helpers| !helpers.is_empty());
    let helper = helpers.map(|helpers| Call { other_names: helpers.into(), is_optional: true, ..replacement() });
    helper.into_iter().chain([Call { names: [symbols, &[entry]].concat(), ..replacement() }]).collect()
}

fn call(frame: &Frame) -> Call<'_> {
    let details = frame.details.as_deref();
    let symbols = frame.symbols.iter().flat_map(|symbol| [original(symbol), symbol]);
    let names: Vec<&str> = symbols.chain(frame.function.as_deref()).collect();
    let is_glibc = frame.module.as_deref().is_some_and(is_glibc);
    let mut other_names: Vec<&str> = Vec::new();
    if frame.inlined {
        other_names.extend(details.and_then(|details| details.short_name.as_deref()));
        other_names.push("UnknownInlinedFun");
    }
    if is_glibc {
        other_names.extend(names.iter().flat_map(|name| names::synonyms(stem(name))));
    } else if names.contains(&"_start") {
        other_names.push("(below main)");
    }
    Call {
        names,
        module: frame.module.as_deref(),
        file: frame.file.as_deref(),
        line: frame.line,
        other_names,
        other_modules: details.and_then(|details| details.real_path.as_deref()).into_iter().collect(),
        is_optional: frame.inlined,
        is_glibc,
        hides_frames: is_glibc && frame.line.is_none(),
    }
}

/// Names the functions of glibc that start a thread or call `main`, from where they are.
fn name_by_position(stack: &[Rc<Frame>], index: usize) -> &'static [&'static str] {
    let is_nameless =
        |frame: &Frame| frame.symbols.is_empty() && frame.module.as_deref().map(file_name) == Some("libc.so.6");
    let is_called = |frame: &Frame, name: &str| frame.symbols.iter().any(|symbol| symbol == name);
    match &stack[index..] {
        [_, caller, ..] if is_called(caller, "__libc_start_main") => &["__libc_start_call_main", "(below main)"],
        [this, last] if is_nameless(this) && (is_nameless(last) || is_called(last, "clone")) => &["start_thread"],
        [this] if is_nameless(this) && index > 0 && is_nameless(&stack[index - 1]) => &["clone", "clone3"],
        _ => &[],
    }
}

/// An error inside glibc is, under Valgrind, often inside its replacement for the function called.
fn loosen_glibc_at_top(calls: &mut [Call]) {
    let len = calls.iter().take_while(|call| call.is_glibc).count();
    let called = calls[..len].iter().rposition(|call| !call.is_optional).unwrap_or(0);
    for (index, call) in calls[..len].iter_mut().enumerate() {
        call.is_optional |= index < called;
        call.hides_frames = true;
        call.other_modules.push(VALGRIND_PRELOAD);
    }
}

/// Valgrind replaces a program's own `new` and `delete` too, and so never sees their `malloc` and `free`.
fn take_own_operator_as_entry(calls: &mut [Call], first: usize) {
    let Some(caller) = calls[first..].iter().position(|call| !call.is_optional) else { return };
    let (inner, outer) = calls.split_at_mut(first + caller);
    if let Some(symbols) = outer[0].names.first().and_then(|symbol| names::operator_symbols(symbol)) {
        inner.iter_mut().for_each(|call| call.is_optional = true);
        outer[0].other_names.extend(symbols);
        outer[0].other_modules.push(VALGRIND_PRELOAD);
    }
}

/// Whether the stack reaches the start of its thread, rather than the depth limit or code without unwind tables.
pub fn is_whole(calls: &[Call]) -> bool {
    let is_base = |name: &&str| ["(below main)", "clone"].contains(name);
    calls.last().is_none_or(|call| call.other_names.iter().chain(&call.names).any(is_base))
}

/// Whether it ends in the function that runs a stripped library's destructors. That has no unwind
/// tables, and Valgrind guesses its way past.
pub fn ends_in_destructors(calls: &[Call]) -> bool {
    matches!(calls, [.., callee, last] if last.names.is_empty() && callee.names.contains(&"__cxa_finalize"))
}
