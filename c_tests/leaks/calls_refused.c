// From some point on the kernel refuses to open files, as if /proc were gone, to give memory, or to take advice.
// The program keeps working with what it has, and a scan that cannot run says so.
// expect: clean
// status: 125
// valgrind: it needs these calls itself
// stderr: no leak scan, because /proc could not be read
// case: memory
// args: memory
// stderr: no leak scan, for lack of memory
// case: advice
// args: advice
// expect: leak bytes=10
// status: 23
// stderr: 10 bytes
#include "lib/leaks.h"
#include "lib/sandbox.h"
#include <errno.h>

static void refuse(unsigned call, unsigned error) { filter_call(call, SECCOMP_RET_ERRNO | error); }

int main(int argc, char **argv) {
    lose(10); // @allocated
    if (IS_CASE("memory")) {
        refuse(SYS_mmap, ENOMEM);
        refuse(SYS_mremap, ENOMEM);
        refuse(SYS_brk, 0);
    } else if (IS_CASE("advice")) {
        refuse(SYS_madvise, EPERM);
    } else {
        refuse(SYS_open, ENOENT);
        refuse(SYS_openat, ENOENT);
    }
    for (size_t size = 1; size < 1 << 23; size *= 3) {
        char *block = hide(malloc(size));
        CHECK(block ? memset(block, 1, size) != NULL : IS_CASE("memory") && errno == ENOMEM);
        free(hide(block));
    }
    return 0;
}
