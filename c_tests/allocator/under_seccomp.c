// A sandbox that kills on any system call beyond those that glibc's allocator makes leaves `fast` mode working.
// expect: clean
// modes: glibc fast
// launch: by-hand
// valgrind: it needs more system calls itself
#include "process.h"

#include <linux/filter.h>
#include <linux/seccomp.h>
#include <malloc.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

#define ALLOW(name)                                                                                \
    BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_##name, 0, 1), BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW)

int main(void) {
    struct sock_filter rules[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, 0),
        ALLOW(brk), ALLOW(mmap), ALLOW(munmap), ALLOW(mremap), ALLOW(madvise), ALLOW(mprotect),
        ALLOW(futex), ALLOW(clock_gettime), ALLOW(write), ALLOW(exit_group),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS),
    };
    struct sock_fprog filter = {sizeof rules / sizeof *rules, rules};
    free(filled(1, 10));
    CHECK(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0);
    CHECK(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter) == 0);

    static void *blocks[2000];
    for (int i = 0; i < 2000; i++) {
        blocks[i] = filled(1, i * 30);
    }
    for (int i = 0; i < 2000; i++) {
        free(blocks[i]);
    }
    exercise_heap();
    free(hide(realloc(filled(1, 4 * MIB), 80 * MIB)));
    malloc_trim(0);
    return 0;
}
