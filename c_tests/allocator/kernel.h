// System calls that no wrapper sees, and filters that make the kernel answer as another would.
#ifndef KERNEL_H
#define KERNEL_H

#include "test.h"

#include <errno.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <stddef.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

enum { GUARD_INSTALL = 102, GUARD_REMOVE = 103, DONTNEED_LOCKED = 24 };

#define LOAD(field) BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, field))
#define RETURN(action) BPF_STMT(BPF_RET | BPF_K, action)
#define RETURN_IF(value, action) BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, value, 0, 1), RETURN(action)
#define RETURN_UNLESS(value, action) BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, value, 1, 0), RETURN(action)
#define FILTER(steps) ((struct sock_fprog){sizeof steps / sizeof *steps, steps})

static inline __attribute__((always_inline)) long inline_call(long number, long a, long b, long c) {
    __asm__ volatile("syscall" : "+a"(number) : "D"(a), "S"(b), "d"(c) : "rcx", "r11", "memory");
    return number;
}

static inline void install_unseen(struct sock_fprog filter) {
    CHECK(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0);
    CHECK(inline_call(SYS_seccomp, SECCOMP_SET_MODE_FILTER, 0, (long)&filter) == 0);
}

// From now on newer advice does nothing, and gives this error. Linux before 5.18 gives EINVAL, and emulators 0.
static inline void answer_new_advice(int error) {
    struct sock_filter steps[] = {
        LOAD(nr),
        RETURN_UNLESS(SYS_madvise, SECCOMP_RET_ALLOW),
        LOAD(args[2]),
        RETURN_IF(GUARD_INSTALL, SECCOMP_RET_ERRNO | error),
        RETURN_IF(GUARD_REMOVE, SECCOMP_RET_ERRNO | error),
        RETURN_IF(DONTNEED_LOCKED, SECCOMP_RET_ERRNO | error),
        RETURN(SECCOMP_RET_ALLOW),
    };
    install_unseen(FILTER(steps));
}

#endif
