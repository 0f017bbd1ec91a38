//! The wrapped functions that every libc has, and their checks. The hottest are in `short_paths`.

use super::define::*;
use crate::check::bounds::{WIDE, memory, printing, searches, stack_smashed, streams, strings, transfers};

wrappers! {
    unit = 1, version = ();

    mempcpy, __mempcpy, __mempcpy_chk[3]: memory::copy_to_end;
    bcopy: memory::shift::<1>;
    memccpy: memory::copy_until;
    bzero, explicit_bzero, __explicit_bzero_chk[2]: memory::zero;
    __memcmpeq: memory::compare;
    memrchr: memory::find_last;
    memmem: memory::find_bytes;

    strrchr, strdup, __strdup: strings::whole::<0>;
    strnlen, strndup, __strndup: strings::limited;
    __strcpy_chk[2]: strings::copy::<RETURNS_START>;
    stpcpy, __stpcpy_chk[2]: strings::copy::<RETURNS_END>;
    strncpy, __strncpy_chk[3]: strings::copy_padded::<RETURNS_START>;
    stpncpy, __stpncpy_chk[3]: strings::copy_padded::<RETURNS_END>;
    strcat, __strcat_chk[2]: strings::append::<UNLIMITED>;
    strncat, __strncat_chk[3]: strings::append::<LIMITED>;

    strcasecmp: searches::compare::<UNLIMITED, ANY_CASE>;
    strncasecmp: searches::compare::<LIMITED, ANY_CASE>;
    strchrnul: searches::letter;
    rawmemchr: searches::raw_letter;
    strstr: searches::substring;
    strspn: searches::span::<false>;
    strcspn: searches::span::<true>;
    strpbrk: searches::any_of;

    printf: printing::print::<0, VARIADIC>;
    vprintf: printing::print::<0, LISTED>;
    fprintf, dprintf, asprintf, syslog, __printf_chk: printing::print::<1, VARIADIC>;
    vfprintf, vdprintf, vasprintf, vsyslog, __vprintf_chk: printing::print::<1, LISTED>;
    __fprintf_chk, __dprintf_chk, __asprintf_chk, __syslog_chk: printing::print::<2, VARIADIC>;
    __vfprintf_chk, __vdprintf_chk, __vasprintf_chk, __vsyslog_chk: printing::print::<2, LISTED>;
    sprintf: printing::unbounded::<1, VARIADIC>;
    vsprintf: printing::unbounded::<1, LISTED>;
    __sprintf_chk[2]: printing::unbounded::<3, VARIADIC>;
    __vsprintf_chk[2]: printing::unbounded::<3, LISTED>;
    snprintf: printing::bounded::<2, VARIADIC>;
    vsnprintf: printing::bounded::<2, LISTED>;
    __snprintf_chk[3]: printing::bounded::<4, VARIADIC>;
    __vsnprintf_chk[3]: printing::bounded::<4, LISTED>;

    puts, fputs, fputs_unlocked: streams::put_string;
    fwrite, fwrite_unlocked: streams::write;
    fread, fread_unlocked: streams::read::<1>;
    __fread_chk[1], __fread_unlocked_chk[1]: streams::read::<2>;
    fgets, fgets_unlocked: streams::read_line::<1>;
    __fgets_chk[1], __fgets_unlocked_chk[1]: streams::read_line::<2>;
    gets, __gets_chk[1]: streams::read_unlimited_line;

    read, pread, pread64: transfers::buffer::<INPUT, 1>;
    __read_chk[3], __pread_chk[4], __pread64_chk[4]: transfers::buffer::<INPUT, 1>;
    write, pwrite, pwrite64, send: transfers::buffer::<OUTPUT, 1>;
    readv, preadv, preadv64, preadv2, preadv64v2: transfers::vector::<INPUT>;
    writev, pwritev, pwritev64, pwritev2, pwritev64v2: transfers::vector::<OUTPUT>;
    recv, recvfrom: transfers::receive::<3>;
    __recv_chk[3], __recvfrom_chk[3]: transfers::receive::<4>;
    sendto: transfers::send_to;
    recvmsg: transfers::message::<INPUT>;
    sendmsg: transfers::message::<OUTPUT>;
    recvmmsg: transfers::messages::<INPUT>;
    sendmmsg: transfers::messages::<OUTPUT>;
    getrandom: transfers::buffer::<INPUT, 0>;
    readlink, __readlink_chk[3]: transfers::link_target;
    getcwd, __getcwd_chk[2]: transfers::directory_name;

    // A freed path behind a guard page would only make these fail with `EFAULT`.
    open, open64, __open_2, __open64_2, creat, creat64: transfers::path::<0>;
    stat, stat64, lstat, lstat64, access, chdir, mkdir, rmdir, unlink, remove: transfers::path::<0>;
    openat, openat64, __openat_2, __openat64_2: transfers::path::<1>;
    opendir: strings::whole::<0>;
    fopen, fopen64: transfers::path_and_string;
    rename: transfers::two_paths;

    __stack_chk_fail: stack_smashed;
}

wrappers! {
    unit = WIDE, version = ();

    wmemcpy, __wmemcpy_chk[3]: memory::copy;
    wmempcpy, __wmempcpy_chk[3]: memory::copy_to_end;
    wmemmove, __wmemmove_chk[3]: memory::shift::<0>;
    wmemset, __wmemset_chk[3]: memory::fill;
    wmemcmp: memory::compare;
    wmemchr: memory::find;

    wcslen, wcsrchr, wcsdup: strings::whole::<0>;
    wcsnlen: strings::limited;
    wcscpy, __wcscpy_chk[2]: strings::copy::<RETURNS_START>;
    wcpcpy, __wcpcpy_chk[2]: strings::copy::<RETURNS_END>;
    wcsncpy, __wcsncpy_chk[3]: strings::copy_padded::<RETURNS_START>;
    wcscat, __wcscat_chk[2]: strings::append::<UNLIMITED>;
    wcsncat, __wcsncat_chk[3]: strings::append::<LIMITED>;
    wcscmp: searches::compare::<UNLIMITED, EXACT>;
    wcsncmp: searches::compare::<LIMITED, EXACT>;
    wcschr: searches::letter;

    wprintf: printing::print::<0, VARIADIC>;
    vwprintf: printing::print::<0, LISTED>;
    fwprintf, __wprintf_chk: printing::print::<1, VARIADIC>;
    vfwprintf, __vwprintf_chk: printing::print::<1, LISTED>;
    __fwprintf_chk: printing::print::<2, VARIADIC>;
    __vfwprintf_chk: printing::print::<2, LISTED>;
    swprintf: printing::wide::<2, VARIADIC>;
    vswprintf: printing::wide::<2, LISTED>;
    __swprintf_chk[3]: printing::wide::<4, VARIADIC>;
    __vswprintf_chk[3]: printing::wide::<4, LISTED>;
}
