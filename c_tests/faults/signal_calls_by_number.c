// Through `syscall` too the program sees only its own handler and mask, and a guard page is still reported.
// What a vfork child does to its own changes nothing.
// expect: use-after-free size=24
// valgrind: it turns vfork into fork
#include "../allocator/process.h"

#include <errno.h>
#include <signal.h>
#include <sys/syscall.h>

struct action {
    void (*handler)(int);
    unsigned long flags, restorer, mask;
};

static void give_up(int signal) {
    _exit(signal);
}

int main(void) {
    struct action old, new = {give_up, 0, 0, 0};
    unsigned long faults = 1ul << (SIGSEGV - 1), none = 0, mask;
    CHECK(syscall(SYS_rt_sigaction, SIGSEGV, &new, &old, 8) == 0 && old.handler == SIG_DFL && old.flags == 0);
    CHECK(syscall(SYS_rt_sigaction, SIGSEGV, NULL, &old, 8) == 0 && old.handler == give_up);
    CHECK(syscall(SYS_rt_sigaction, SIGSEGV, 8, NULL, 8) == -1 && errno == EFAULT);
    CHECK(syscall(SYS_rt_sigprocmask, -1, &faults, NULL, 8) == -1 && errno == EINVAL);
    CHECK(syscall(SYS_rt_sigprocmask, SIG_BLOCK, &faults, &mask, 8) == 0 && mask == 0);
    pid_t child = vfork();
    if (child == 0) {
        _exit(syscall(SYS_rt_sigprocmask, SIG_SETMASK, &none, NULL, 8));
    }
    await_success(child);
    CHECK(syscall(SYS_rt_sigprocmask, SIG_BLOCK, NULL, &mask, 8) == 0 && mask == faults);

    char *block = calloc(1, 24); // @allocated
    char *stale = hide(block);
    free(block); // @freed
#ifndef FIXED
    observe(stale[0]); // @detected
#endif
    use(stale);
    return 0;
}
