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
#include <errno.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <stddef.h>
#include <sys/prctl.h>

static void refuse(unsigned call, unsigned error) {
    struct sock_filter steps[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, call, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | error),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    struct sock_fprog filter = {sizeof steps / sizeof *steps, steps};
    CHECK(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0 && prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter) == 0);
}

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
