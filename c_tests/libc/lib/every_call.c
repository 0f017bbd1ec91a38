// Calls every wrapped function with a buffer that has the fault named by the first argument.
// suite/tests/libc_calls.rs expects one finding for each line that starts with TRY, and without a
// fault the same output as under glibc alone.
#include "test.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>
#include <sys/random.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <syslog.h>
#include <wchar.h>

#include "fortified.h"
#include "variants.h"

// Characters in each string, its terminator included.
#define N 200
#define UNKNOWN ((size_t)-1)

static const char *fault;
static char text[N], line[N], spare[4 * N];
static wchar_t wide_text[N], wide_spare[N];
static char *block, *buffer;
// The buffer's size in bytes, and in characters as a fortified call would be told it.
static size_t bytes, size;
static int file, sink, sockets[2];
static FILE *stream, *narrow_sink, *wide_sink;

static int has(const char *name) { return strcmp(fault, name) == 0; }

NOINLINE static char *dead_local(void) {
    char local[1 << 16];
    return hide(&local[0]);
}

// A buffer for `count` characters that starts out as `contents`.
NOINLINE static void *make(const void *contents, size_t count, size_t unit) {
    size = has("one-short") ? count - 1 : has("far-short") ? 2 : count;
    bytes = size * unit;
    block = memcpy(malloc(bytes), contents, bytes);
    buffer = has("before") ? block - unit : has("dead") ? dead_local() : block;
    if (has("freed")) {
        free(block);
        block = NULL;
    }
    return buffer;
}

#define OUT ((char *)make(spare, N, 1))
#define IN ((char *)make(text, N, 1))
#define WIDE_OUT ((wchar_t *)make(wide_spare, N, sizeof(wchar_t)))
#define WIDE_IN ((wchar_t *)make(wide_text, N, sizeof(wchar_t)))

// Gives each input call the same to read.
static void prepare(void) {
    while (recv(sockets[0], spare, sizeof spare, MSG_DONTWAIT) > 0) {
    }
    CHECK(send(sockets[1], text, N, 0) == N);
    memset(spare, 0, sizeof spare);
    wmemset(wide_spare, 0, N);
    CHECK(lseek(file, 0, SEEK_SET) == 0);
    rewind(stream);
    rewind(stdin);
    errno = EDOM;
}

// Prints what a correct call did, in a form that does not depend on addresses.
static void finish(int number, intptr_t result) {
    int error = errno;
    if (has("none")) {
        unsigned sum = 0;
        for (size_t at = 0; at < bytes; at++)
            sum = sum * 31 + (unsigned char)buffer[at];
        uintptr_t offset = (uintptr_t)result - (uintptr_t)buffer;
        long shown = offset <= bytes ? (long)offset : labs(result) > 9999 ? 9999 : result;
        dprintf(STDERR_FILENO, "%d: %ld errno %d contents %x\n", number, shown, error, sum);
    }
    free(block);
}

// `made` is evaluated first, and is `p` in the call.
#define TRY(made, call)                                                                            \
    do {                                                                                           \
        prepare();                                                                                 \
        __auto_type p = made;                                                                      \
        finish(__LINE__, (intptr_t)(call));                                                        \
    } while (0)

static void memory(void) {
    TRY(OUT, memcpy(p, text, N));
    TRY(IN, memcpy(spare, p, N));
    TRY(OUT, __memcpy_chk(p, text, N, size));
    TRY(OUT, mempcpy(p, text, N));
    TRY(OUT, __mempcpy(p, text, N));
    TRY(OUT, __mempcpy_chk(p, text, N, size));
    TRY(OUT, memmove(p, text, N));
    TRY(IN, memmove(spare, p, N));
    TRY(OUT, __memmove_chk(p, text, N, size));
    TRY(OUT, (bcopy(text, p, N), 0));
    TRY(OUT, memccpy(p, text, 0, 2 * N));
    TRY(IN, memccpy(spare, p, 0, 2 * N));
    TRY(OUT, memset(p, 7, N));
    TRY(OUT, __memset_chk(p, 7, N, size));
    TRY(IN, (bzero(p, N), 0));
    TRY(IN, (explicit_bzero(p, N), 0));
    TRY(IN, (__explicit_bzero_chk(p, N, size), 0));
    TRY(IN, memcmp(p, text, N));
    TRY(IN, memcmp(text, p, N));
    TRY(IN, bcmp(p, text, N));
    TRY(IN, __memcmpeq(p, text, N));
    TRY(IN, memchr(p, 0, N));
    TRY(IN, memrchr(p, 'b', N));
    TRY(IN, memmem(p, N, "cd", 2));
    TRY(IN, rawmemchr(p, 0));
}

static int length_of_copy(void *copy, size_t unit) {
    size_t len = unit == 1 ? strlen(copy) : wcslen(copy);
    free(copy);
    return (int)len;
}

static void strings(void) {
    TRY(IN, strlen(p));
    TRY(IN, strnlen(p, N));
    TRY(IN, length_of_copy(strdup(p), 1));
    TRY(IN, length_of_copy(__strdup(p), 1));
    TRY(IN, length_of_copy(strndup(p, N), 1));
    TRY(IN, length_of_copy(__strndup(p, N), 1));
    TRY(OUT, strcpy(p, text));
    TRY(IN, strcpy(spare, p));
    TRY(OUT, __strcpy_chk(p, text, size));
    TRY(OUT, stpcpy(p, text));
    TRY(OUT, __stpcpy_chk(p, text, size));
    TRY(OUT, strncpy(p, "a", N));
    TRY(IN, strncpy(spare, p, N));
    TRY(OUT, __strncpy_chk(p, "a", N, size));
    TRY(OUT, stpncpy(p, "a", N));
    TRY(OUT, __stpncpy_chk(p, "a", N, size));
    TRY(OUT, strcat(p, text));
    TRY(IN, strcat(p, ""));
    TRY(IN, strcat(spare, p));
    TRY(OUT, __strcat_chk(p, text, size));
    TRY(OUT, strncat(p, text, N - 1));
    TRY(OUT, __strncat_chk(p, text, N - 1, size));
    TRY(IN, strcmp(p, text));
    TRY(IN, strcmp(text, p));
    TRY(IN, strncmp(p, text, 2 * N));
    TRY(IN, strcasecmp(p, text));
    TRY(IN, strncasecmp(text, p, N));
    TRY(IN, strchr(p, '#'));
    TRY(IN, strchrnul(p, '#'));
    TRY(IN, strrchr(p, 'b'));
    TRY(IN, strstr(p, "ba"));
    TRY(IN, strstr(text, p));
    TRY(IN, strspn(p, text));
    TRY(IN, strcspn(p, "#"));
    TRY(IN, strpbrk(p, "#"));
    TRY(IN, strpbrk("#", p));
}

static void wide_strings(void) {
    TRY(WIDE_OUT, wmemcpy(p, wide_text, N));
    TRY(WIDE_OUT, __wmemcpy_chk(p, wide_text, N, size));
    TRY(WIDE_OUT, wmempcpy(p, wide_text, N));
    TRY(WIDE_OUT, __wmempcpy_chk(p, wide_text, N, size));
    TRY(WIDE_IN, wmemmove(wide_spare, p, N));
    TRY(WIDE_OUT, __wmemmove_chk(p, wide_text, N, size));
    TRY(WIDE_OUT, wmemset(p, L'x', N));
    TRY(WIDE_OUT, __wmemset_chk(p, L'x', N, size));
    TRY(WIDE_IN, wmemcmp(p, wide_text, N));
    TRY(WIDE_IN, wmemchr(p, 0, N));
    TRY(WIDE_IN, wcslen(p));
    TRY(WIDE_IN, wcsnlen(p, N));
    TRY(WIDE_IN, wcsrchr(p, L'b'));
    TRY(WIDE_IN, wcschr(p, L'#'));
    TRY(WIDE_IN, length_of_copy(wcsdup(p), sizeof(wchar_t)));
    TRY(WIDE_OUT, wcscpy(p, wide_text));
    TRY(WIDE_OUT, __wcscpy_chk(p, wide_text, size));
    TRY(WIDE_OUT, wcpcpy(p, wide_text));
    TRY(WIDE_OUT, __wcpcpy_chk(p, wide_text, size));
    TRY(WIDE_OUT, wcsncpy(p, L"a", N));
    TRY(WIDE_OUT, __wcsncpy_chk(p, L"a", N, size));
    TRY(WIDE_OUT, wcpncpy(p, L"a", N));
    TRY(WIDE_OUT, __wcpncpy_chk(p, L"a", N, size));
    TRY(WIDE_OUT, wcscat(p, wide_text));
    TRY(WIDE_OUT, __wcscat_chk(p, wide_text, size));
    TRY(WIDE_OUT, wcsncat(p, wide_text, N));
    TRY(WIDE_OUT, __wcsncat_chk(p, wide_text, N, size));
    TRY(WIDE_IN, wcscmp(p, wide_text));
    TRY(WIDE_IN, wcsncmp(wide_text, p, N));
}

static char *printed;

static int release_printed(int result) {
    free(printed);
    return result;
}

static void printing(void) {
    TRY(IN, printf("%s", p));
    TRY(IN, printf(p));
    TRY(IN, printf("%d %f %d %Lf %d %d %d %d %.*s", 1, 2.0, 3, 4.0L, 5, 6, 7, 8, N, p));
    TRY(IN, printf("%3$s %2$f %1$d", 1, 2.0, p));
    TRY(WIDE_IN, printf("%ls", p));
    TRY((int *)make(spare, sizeof(int), 1), printf("four%n", p));
    TRY(IN, __printf_chk(1, "%s", p));
    TRY(IN, fprintf(narrow_sink, "%s", p));
    TRY(IN, __fprintf_chk(narrow_sink, 1, "%s", p));
    TRY(IN, dprintf(sink, "%s", p));
    TRY(IN, __dprintf_chk(sink, 1, "%s", p));
    TRY(IN, release_printed(asprintf(&printed, "%s", p)));
    TRY(IN, release_printed(__asprintf_chk(&printed, 1, "%s", p)));
    TRY(IN, (syslog(LOG_DEBUG, "%s", p), 0));
    TRY(IN, (__syslog_chk(LOG_DEBUG, 1, "%s", p), 0));
    TRY(OUT, sprintf(p, "%.1f%s", 0.5, text + 3));
    TRY(IN, sprintf(spare, "%s", p));
    TRY(OUT, __sprintf_chk(p, 1, size, "%s", text));
    TRY(OUT, snprintf(p, 2 * N, "%s", text));
    TRY(OUT, snprintf(p, N, "%s%s%s", text, text, text));
    TRY(OUT, __snprintf_chk(p, N, 1, size, "%s", text));
    TRY(WIDE_IN, wprintf(L"%ls", p));
    TRY(WIDE_IN, __wprintf_chk(1, L"%ls", p));
    TRY(IN, fwprintf(wide_sink, L"%s", p));
    TRY(WIDE_IN, __fwprintf_chk(wide_sink, 1, L"%ls", p));
    TRY(WIDE_OUT, swprintf(p, 2 * N, L"%ls", wide_text));
    TRY(WIDE_OUT, __swprintf_chk(p, N, 1, size, L"%ls", wide_text));
}

// Where the first variadic argument is saved; `with` puts another string there.
static char **first_argument(va_list list) {
    return (char **)((char *)list->reg_save_area + list->gp_offset);
}

static void printing_from_a_list(int last, ...) {
    va_list list;
#define with(string) (va_start(list, last), *first_argument(list) = (string))
    TRY(IN, (with(p), hide(&vprintf)("%s", list)));
    TRY(IN, (with(p), __vprintf_chk(1, "%s", list)));
    TRY(IN, (with(p), vfprintf(narrow_sink, "%s", list)));
    TRY(IN, (with(p), __vfprintf_chk(narrow_sink, 1, "%s", list)));
    TRY(IN, (with(p), vdprintf(sink, "%s", list)));
    TRY(IN, (with(p), __vdprintf_chk(sink, 1, "%s", list)));
    TRY(IN, (with(p), release_printed(vasprintf(&printed, "%s", list))));
    TRY(IN, (with(p), release_printed(__vasprintf_chk(&printed, 1, "%s", list))));
    TRY(IN, (with(p), vsyslog(LOG_DEBUG, "%s", list), 0));
    TRY(IN, (with(p), __vsyslog_chk(LOG_DEBUG, 1, "%s", list), 0));
    TRY(OUT, (with(text), vsprintf(p, "%s", list)));
    TRY(OUT, (with(text), __vsprintf_chk(p, 1, size, "%s", list)));
    TRY(OUT, (with(text), vsnprintf(p, N, "%s", list)));
    TRY(OUT, (with(text), __vsnprintf_chk(p, N, 1, size, "%s", list)));
    TRY(IN, (with(p), vwprintf(L"%s", list)));
    TRY(IN, (with(p), __vwprintf_chk(1, L"%s", list)));
    TRY(IN, (with(p), vfwprintf(wide_sink, L"%s", list)));
    TRY(IN, (with(p), __vfwprintf_chk(wide_sink, 1, L"%s", list)));
    TRY(WIDE_OUT, (with(text), vswprintf(p, N, L"%s", list)));
    TRY(WIDE_OUT, (with(text), __vswprintf_chk(p, N, 1, size, L"%s", list)));
    va_end(list);
}

static void streams(void) {
    TRY(IN, puts(p));
    TRY(IN, fputs(p, narrow_sink));
    TRY(IN, fputs_unlocked(p, narrow_sink));
    TRY(IN, fwrite(p, 4, N / 4, narrow_sink));
    TRY(IN, fwrite_unlocked(p, 1, N, narrow_sink));
    TRY(OUT, fread(p, 4, N, stream));
    TRY(OUT, fread_unlocked(p, N + 1, 1, stream));
    TRY(OUT, __fread_chk(p, size, 1, N, stream));
    TRY(OUT, __fread_unlocked_chk(p, UNKNOWN, 1, 2 * N, stream));
    TRY(OUT, fgets(p, N, stream));
    TRY(OUT, fgets_unlocked(p, N, stream));
    TRY(OUT, __fgets_chk(p, size, N, stream));
    TRY(OUT, __fgets_unlocked_chk(p, size, N, stream));
    TRY(OUT, gets(p));
    TRY(OUT, __gets_chk(p, size));
}

#define PIECES(len) ((struct iovec[]){{spare, 0}, {p, len}})
#define MESSAGE(len) {.msg_iov = PIECES(len), .msg_iovlen = 2}

static void transfers(void) {
    struct sockaddr_storage peer;
    socklen_t peer_len = sizeof peer;
    TRY(OUT, read(file, p, 2 * N));
    TRY(OUT, __read_chk(file, p, N, size));
    TRY(OUT, pread(file, p, N, 0));
    TRY(OUT, pread64(file, p, 2 * N, 0));
    TRY(OUT, __pread_chk(file, p, N, 0, size));
    TRY(OUT, __pread64_chk(file, p, N, 0, size));
    TRY(OUT, readv(file, PIECES(2 * N), 2));
    TRY(OUT, preadv(file, PIECES(N), 2, 0));
    TRY(OUT, preadv64(file, PIECES(N), 2, 0));
    TRY(OUT, preadv2(file, PIECES(N), 2, 0, 0));
    TRY(OUT, preadv64v2(file, PIECES(N), 2, 0, 0));
    TRY(OUT, recv(sockets[0], p, 2 * N, 0));
    TRY(OUT, __recv_chk(sockets[0], p, N, size, 0));
    TRY(OUT, recvfrom(sockets[0], p, 2 * N, 0, (struct sockaddr *)&peer, &peer_len));
    TRY(OUT, __recvfrom_chk(sockets[0], p, N, size, 0, (struct sockaddr *)&peer, &peer_len));
    TRY(OUT, recvmsg(sockets[0], &(struct msghdr)MESSAGE(2 * N), 0));
    TRY(OUT, recvmmsg(sockets[0], &(struct mmsghdr){.msg_hdr = MESSAGE(2 * N)}, 1, 0, NULL));
    TRY(OUT, getrandom(p, N, 0) + (has("none") && !memset(p, 0, N)));
    TRY(OUT, readlink("link", p, 2 * N));
    TRY(OUT, __readlink_chk("link", p, N, size));
    TRY((char *)make(spare, strlen(getcwd(spare, sizeof spare)) + 1, 1), getcwd(p, 4096));
    TRY((char *)make(spare, strlen(getcwd(spare, sizeof spare)) + 1, 1), __getcwd_chk(p, strlen(spare) + 1, size));
    TRY(IN, write(sink, p, N));
    TRY(IN, pwrite(sink, p, N, 0));
    TRY(IN, pwrite64(sink, p, N, 0));
    TRY(IN, writev(sink, PIECES(N), 2));
    TRY(IN, pwritev(sink, PIECES(N), 2, 0));
    TRY(IN, pwritev64(sink, PIECES(N), 2, 0));
    TRY(IN, pwritev2(sink, PIECES(N), 2, 0, 0));
    TRY(IN, pwritev64v2(sink, PIECES(N), 2, 0, 0));
    TRY(IN, send(sockets[1], p, N, 0));
    TRY(IN, sendto(sockets[1], p, N, 0, NULL, 0));
    TRY(IN, sendmsg(sockets[1], &(struct msghdr)MESSAGE(N), 0));
    TRY(IN, sendmmsg(sockets[1], &(struct mmsghdr){.msg_hdr = MESSAGE(N)}, 1, 0));
}

// Each call fails or is undone, so that every run finds the same directory.
static void paths(void) {
    struct stat status;
    struct stat64 status64;
    TRY(IN, open(p, O_RDONLY));
    TRY(IN, open64(p, O_RDONLY));
    TRY(IN, __open_2(p, O_RDONLY));
    TRY(IN, __open64_2(p, O_RDONLY));
    TRY(IN, openat(AT_FDCWD, p, O_RDONLY));
    TRY(IN, openat64(AT_FDCWD, p, O_RDONLY));
    TRY(IN, __openat_2(AT_FDCWD, p, O_RDONLY));
    TRY(IN, __openat64_2(AT_FDCWD, p, O_RDONLY));
    TRY(IN, fopen(p, "r"));
    TRY(IN, fopen64(p, "r"));
    TRY(IN, opendir(p));
    TRY(IN, stat(p, &status));
    TRY(IN, stat64(p, &status64));
    TRY(IN, lstat(p, &status));
    TRY(IN, lstat64(p, &status64));
    TRY(IN, access(p, F_OK));
    TRY(IN, chdir(p));
    TRY(IN, rename("missing", p));
    TRY(IN, creat(p, 0600) < 0);
    TRY(IN, unlink(p));
    TRY(IN, creat64(p, 0600) < 0);
    TRY(IN, remove(p));
    TRY(IN, mkdir(p, 0700));
    TRY(IN, rmdir(p));
}

// Other names for the same code, and versions that only old binaries call.
static void variants(int last, ...) {
    va_list list;
    struct stat status;
    TRY(OUT, old_memcpy(p, text, N)); // Reported as memcpy.
    TRY(IN, (__bzero(p, N), 0));
    TRY(OUT, __stpcpy(p, text));
    TRY(OUT, __stpncpy(p, "a", N));
    TRY(IN, index(p, '#'));
    TRY(IN, rindex(p, 'b'));
    TRY(IN, __rawmemchr(p, 0));
    TRY(IN, __strcasecmp(p, text));
    TRY(IN, _IO_printf("%s", p));
    TRY(IN, _IO_fprintf(narrow_sink, "%s", p));
    TRY(IN, release_printed(__asprintf(&printed, "%s", p)));
    TRY(OUT, _IO_sprintf(p, "%s", text));
    TRY(IN, (with(p), _IO_vfprintf(narrow_sink, "%s", list)));
    TRY(OUT, (with(text), _IO_vsprintf(p, "%s", list)));
    TRY(OUT, (with(text), __vsnprintf(p, N, "%s", list)));
    TRY(IN, _IO_puts(p));
    TRY(IN, _IO_fputs(p, narrow_sink));
    TRY(IN, _IO_fwrite(p, 1, N, narrow_sink));
    TRY(OUT, _IO_fread(p, 1, N, stream));
    TRY(OUT, _IO_fgets(p, N, stream));
    TRY(OUT, _IO_gets(p));
    TRY(OUT, __read(file, p, N));
    TRY(OUT, __pread64(file, p, N, 0));
    TRY(IN, __write(sink, p, N));
    TRY(IN, __pwrite64(sink, p, N, 0));
    TRY(IN, __send(sockets[1], p, N, 0));
    TRY(IN, __open(p, O_RDONLY));
    TRY(IN, __open64(p, O_RDONLY));
    TRY(IN, _IO_fopen(p, "r"));
    TRY(IN, __xstat(1, p, &status));
    TRY(IN, __xstat64(1, p, &status));
    TRY(IN, __lxstat(1, p, &status));
    TRY(IN, __lxstat64(1, p, &status));
    va_end(list);
}

int main(int argc, char **argv) {
    CHECK(argc == 2);
    fault = argv[1];
    for (int at = 0; at < N - 1; at++)
        wide_text[at] = line[at] = text[at] = (char)('a' + at % 26);
    line[N - 1] = '\n';
    file = open("input", O_RDWR | O_CREAT, 0600);
    CHECK(write(file, line, N) == N);
    CHECK((stream = fopen("input", "r")) && freopen("input", "r", stdin));
    CHECK((narrow_sink = fopen("narrow", "w")) && (wide_sink = fopen("wide", "w")));
    sink = fileno(narrow_sink);
    CHECK(socketpair(AF_UNIX, SOCK_DGRAM, 0, sockets) == 0);
    memcpy(spare, line, N);
    CHECK(symlink(spare, "link") == 0 || errno == EEXIST);
    // Nothing is sent to the system's log.
    setlogmask(LOG_MASK(LOG_EMERG));

    memory();
    strings();
    wide_strings();
    printing();
    printing_from_a_list(0, NULL);
    streams();
    transfers();
    paths();
    variants(0, NULL);
    return 0;
}
