// Programs go on allocating in sandboxes that leave glibc's allocator only what it has in hand, or only the break.
// expect: clean
// modes: glibc fast check
// options: leaks=0
// launch: by-hand
// valgrind: it needs more system calls itself
// args: strict
// case: clock
// args: clock
// case: break
// args: break
// case: trapping_second_filter
// args: second
// case: no_advice
// args: no_advice
#include "kernel.h"
#include "process.h"

#include <malloc.h>

static void churn(int blocks, size_t step) {
    static void *kept[2000];
    for (int round = 0; round < 3; round++) {
        for (int i = 0; i < blocks; i++) {
            kept[i] = filled(i, 1 + i * step);
        }
        for (int i = 0; i < blocks; i++) {
            CHECK(is_filled(kept[i], i, 1 + i * step));
            free(kept[i]);
        }
    }
}

int main(int argc, char **argv) {
    struct sock_filter only_the_break[] = {
        LOAD(nr),
        RETURN_IF(SYS_brk, SECCOMP_RET_ALLOW),
        RETURN_IF(SYS_write, SECCOMP_RET_ALLOW),
        RETURN_IF(SYS_exit, SECCOMP_RET_ALLOW),
        RETURN(SECCOMP_RET_KILL_PROCESS),
    };
    struct sock_filter no_advice[] = {
        LOAD(nr),
        RETURN_IF(SYS_madvise, SECCOMP_RET_KILL_PROCESS),
        RETURN_IF(SYS_mprotect, SECCOMP_RET_KILL_PROCESS),
        RETURN_IF(SYS_gettid, SECCOMP_RET_KILL_PROCESS),
        RETURN(SECCOMP_RET_ALLOW),
    };
    void *earlier = filled(1, 16);
    CHECK(argc == 2 && prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0);
    if (strcmp(argv[1], "strict") == 0) {
        CHECK(prctl(PR_SET_SECCOMP, SECCOMP_MODE_STRICT) == 0);
        churn(60, 50);
    } else if (strcmp(argv[1], "clock") == 0) {
        CHECK(prctl(PR_SET_TSC, PR_TSC_SIGSEGV) == 0);
        churn(2000, 30);
    } else if (strcmp(argv[1], "break") == 0) {
        CHECK(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &FILTER(only_the_break)) == 0);
        churn(2000, 30);
    } else if (strcmp(argv[1], "second") == 0) {
        struct sock_filter first[] = {LOAD(nr), RETURN_IF(SYS_rt_sigprocmask, SECCOMP_RET_TRAP), RETURN(SECCOMP_RET_ALLOW)};
        struct sock_filter second[] = {LOAD(nr), RETURN_IF(SYS_mmap, SECCOMP_RET_TRAP), RETURN(SECCOMP_RET_ALLOW)};
        CHECK(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &FILTER(first)) == 0);
        CHECK(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &FILTER(second)) == 0);
        churn(2000, 30);
    } else {
        CHECK(syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, 0, &FILTER(no_advice)) == 0);
        churn(2000, 30);
        exercise_heap();
    }
    free(earlier);
    syscall(SYS_exit, 0);
}
