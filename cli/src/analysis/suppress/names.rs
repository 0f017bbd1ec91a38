//! The other names under which Valgrind shows a function of libc or of the allocator.

/// What glibc's names for one function have in common: `write` for `__GI___libc_write`, and
/// `memmove` for `__memmove_avx_unaligned_erms`.
pub fn stem(name: &str) -> &str {
    const PREFIXES: [&str; 4] = ["GI_", "libc_", "IO_", "new_"];
    const PROCESSORS: [&str; 5] = ["_sse", "_ssse3", "_avx", "_evex", "_erms"];
    const SUFFIXES: [&str; 7] = ["_chk", "_internal", "_unlocked", "_nocancel", "_2", "v2", "64"];
    let mut stem = name;
    if name.starts_with('_') {
        stem = PREFIXES.iter().fold(stem, |stem, prefix| {
            let stem = stem.trim_start_matches('_');
            stem.strip_prefix(prefix).unwrap_or(stem)
        });
        stem = PROCESSORS.iter().find_map(|mark| Some(stem.split_once(mark)?.0)).unwrap_or(stem);
    }
    SUFFIXES.iter().fold(stem, |stem, suffix| stem.strip_suffix(suffix).unwrap_or(stem))
}

/// Functions that have the only frame when the one with this stem is called: they share its code, or
/// it ends in a jump to them.
pub fn synonyms(stem: &str) -> &'static [&'static str] {
    match stem {
        "memcpy" | "memmove" | "bcopy" | "wmemcpy" | "wmemmove" => &["memcpy", "memmove"],
        "mempcpy" | "wmempcpy" => &["mempcpy", "memcpy", "memmove"],
        "memcmp" | "bcmp" | "memcmpeq" => &["memcmp", "bcmp", "memcmpeq"],
        "bzero" | "explicit_bzero" | "memset_explicit" => &["memset"],
        "strchr" | "index" => &["strchr", "index"],
        "strrchr" | "rindex" => &["strrchr", "rindex"],
        "vprintf" => &["vfprintf"],
        "vwprintf" => &["vfwprintf"],
        "stat" | "lstat" | "xstat" | "lxstat" => &["fstatat", "stat", "lstat"],
        // Valgrind refuses `clone3`, so glibc falls back.
        "clone3" => &["clone"],
        "start_call_main" => &["(below main)", "__libc_start_main"],
        "start_main" => &["(below main)"],
        _ => &[],
    }
}

/// The frames in which the function with this stem touches its caller's memory, innermost first.
/// Each has several possible names.
pub fn inner_frames(stem: &str) -> &'static [&'static [&'static str]] {
    const READERS: &[&str] = &["strlen", "strnlen", "wcslen", "wcsnlen", "strchrnul", "mempcpy", "memcpy", "memmove"];
    match stem {
        _ if stem.ends_with("printf") || stem.ends_with("syslog") => {
            &[READERS, &["__vfprintf_internal", "__vfwprintf_internal"]]
        }
        "puts" | "fputs" | "strdup" | "strndup" | "wcsdup" | "fwrite" | "fread" | "fgets" | "gets" => &[READERS],
        "fopen" | "opendir" => &[&["open"]],
        _ => &[],
    }
}

/// Whether Valgrind would blame a parameter of a system call for a bad argument to this function.
pub fn is_system_call(stem: &str) -> bool {
    const CALLS: &str = "read pread readv preadv write pwrite writev pwritev send sendto sendmsg sendmmsg recv \
        recvfrom recvmsg recvmmsg getrandom readlink getcwd open openat creat stat lstat xstat lxstat access chdir \
        mkdir rmdir unlink remove rename opendir fopen fread fwrite";
    CALLS.split(' ').any(|call| call == stem)
}

/// The symbols of an entry point of the allocator. A block's record does not say which overload made it.
pub fn allocator_symbols(entry: &str) -> Option<&'static [&'static str]> {
    Some(match entry {
        "operator new" => {
            &["_Znwm", "_ZnwmRKSt9nothrow_t", "_ZnwmSt11align_val_t", "_ZnwmSt11align_val_tRKSt9nothrow_t"]
        }
        "operator new[]" => {
            &["_Znam", "_ZnamRKSt9nothrow_t", "_ZnamSt11align_val_t", "_ZnamSt11align_val_tRKSt9nothrow_t"]
        }
        "operator delete" => &[
            "_ZdlPv",
            "_ZdlPvm",
            "_ZdlPvSt11align_val_t",
            "_ZdlPvmSt11align_val_t",
            "_ZdlPvRKSt9nothrow_t",
            "_ZdlPvSt11align_val_tRKSt9nothrow_t",
        ],
        "operator delete[]" => &[
            "_ZdaPv",
            "_ZdaPvm",
            "_ZdaPvSt11align_val_t",
            "_ZdaPvmSt11align_val_t",
            "_ZdaPvRKSt9nothrow_t",
            "_ZdaPvSt11align_val_tRKSt9nothrow_t",
        ],
        // Valgrind's versions of these may end in a jump to another, which then has the only frame.
        "realloc" => &["realloc", "malloc"],
        "reallocarray" => &["reallocarray", "realloc", "malloc"],
        "aligned_alloc" => &["aligned_alloc", "memalign"],
        "valloc" => &["valloc", "memalign"],
        "free" => &["free", "cfree", "free_sized", "free_aligned_sized"],
        "malloc" | "calloc" | "memalign" | "posix_memalign" | "pvalloc" => &[],
        _ => return None,
    })
}

/// The functions that Valgrind's own version of an entry point may call.
pub fn allocator_helpers(entry: &str) -> &'static [&'static str] {
    match entry {
        "realloc" => &["malloc", "free"],
        "reallocarray" => &["realloc", "malloc"],
        "posix_memalign" | "aligned_alloc" | "valloc" => &["memalign"],
        _ => &[],
    }
}

/// For the symbol of a program's own `new` or `delete`: those of the forms that may have jumped to it.
pub fn operator_symbols(symbol: &str) -> Option<Vec<&'static str>> {
    let forms = match symbol.get(..5)? {
        "_Znwm" | "_Znam" => ["operator new", "operator new[]"],
        "_ZdlP" | "_ZdaP" => ["operator delete", "operator delete[]"],
        _ => return None,
    };
    let symbols: Vec<_> = forms.into_iter().filter_map(allocator_symbols).flatten().copied().collect();
    symbols.contains(&symbol).then_some(symbols)
}
