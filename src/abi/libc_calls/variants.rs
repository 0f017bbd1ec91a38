//! Wrapped functions that only a reference to their version finds: other names for the same code, and
//! functions that libc may lack. A library's own `index` thus stays its own, and a program that probes
//! for `strlcpy` gets libc's answer.
//!
//! Each goes on to the next definition of its own name, because a library that wraps `read` may well
//! call `__read`.

use super::define::*;
use crate::check::bounds::{WIDE, memory, printing, searches, streams, strings, transfers, truncating};

wrappers! {
    unit = 1, version = (hidden "GLIBC_2.2.5");

    __bzero: memory::zero;
    __stpcpy: strings::copy::<RETURNS_END>;
    __stpncpy: strings::copy_padded::<RETURNS_END>;
    rindex: strings::whole::<0>;
    index: searches::letter;
    __rawmemchr: searches::raw_letter;
    __strcasecmp: searches::compare::<UNLIMITED, ANY_CASE>;

    _IO_printf: printing::print::<0, VARIADIC>;
    _IO_fprintf, __asprintf: printing::print::<1, VARIADIC>;
    _IO_vfprintf: printing::print::<1, LISTED>;
    _IO_sprintf: printing::unbounded::<1, VARIADIC>;
    _IO_vsprintf: printing::unbounded::<1, LISTED>;
    __vsnprintf: printing::bounded::<2, LISTED>;

    _IO_puts, _IO_fputs: streams::put_string;
    _IO_fwrite: streams::write;
    _IO_fread: streams::read::<1>;
    _IO_fgets: streams::read_line::<1>;
    _IO_gets: streams::read_unlimited_line;

    __read, __pread64: transfers::buffer::<INPUT, 1>;
    __write, __pwrite64, __send: transfers::buffer::<OUTPUT, 1>;
    __open, __open64: transfers::path::<0>;
    _IO_fopen: transfers::path_and_string;
    // Until glibc 2.33, `stat` and `lstat` compiled to these.
    __xstat, __xstat64, __lxstat, __lxstat64: transfers::path::<1>;
}

wrappers! {
    unit = WIDE, version = (hidden "GLIBC_2.2.5");
    wcpncpy: strings::copy_padded::<RETURNS_END>;
}

wrappers! {
    unit = WIDE, version = (hidden "GLIBC_2.4");
    __wcpncpy_chk[3]: strings::copy_padded::<RETURNS_END>;
}

wrappers! {
    unit = 1, version = (hidden "GLIBC_2.38");
    strlcpy, __strlcpy_chk[3]: truncating::copy;
    strlcat, __strlcat_chk[3]: truncating::append;
}

wrappers! {
    unit = WIDE, version = (hidden "GLIBC_2.38");
    wcslcpy, __wcslcpy_chk[3]: truncating::copy;
    wcslcat, __wcslcat_chk[3]: truncating::append;
}

wrappers! {
    unit = 1, version = (hidden "GLIBC_2.43");
    memset_explicit, __memset_explicit_chk[3]: memory::fill;
}

mod libbsd {
    use super::*;

    wrappers! {
        unit = 1, version = (hidden "LIBBSD_0.0");
        strlcpy: truncating::copy;
        strlcat: truncating::append;
    }

    wrappers! {
        unit = WIDE, version = (hidden "LIBBSD_0.5");
        wcslcpy: truncating::copy;
        wcslcat: truncating::append;
    }
}
