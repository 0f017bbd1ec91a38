// Wraps system calls as fakechroot and libfaketime do, with wrappers that allocate.
#include "test.h"

#include <sys/syscall.h>

static long allocate_and_call(long number, long a, long b, long c, long d, long e, long f) {
    static __thread int inside __attribute__((tls_model("initial-exec")));
    // Coming back here means that the allocator made one of these calls.
    CHECK(!inside);
    inside = 1;
    free(hide(malloc(40)));
    free(hide(malloc(3 << 20)));
    inside = 0;
    return syscall(number, a, b, c, d, e, f);
}

#define WRAP(name)                                                                                 \
    long wrap_##name(long, long, long, long, long, long) __asm__(#name);                           \
    long wrap_##name(long a, long b, long c, long d, long e, long f) {                             \
        return allocate_and_call(SYS_##name, a, b, c, d, e, f);                                    \
    }

WRAP(mmap)
WRAP(munmap)
WRAP(mremap)
WRAP(madvise)
WRAP(mprotect)
WRAP(open)
WRAP(readlink)
WRAP(clock_gettime)
WRAP(getrandom)
WRAP(getpid)
