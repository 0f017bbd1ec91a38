// A thread that libc does not know of ends by `syscall`. The process goes on, and is scanned at its own end.
// expect: leak bytes=77
// valgrind: it does not run such threads
#include "test.h"

#include <sched.h>
#include <sys/syscall.h>

static volatile int is_running = 1;

static int end(void *unused) {
    return syscall(SYS_exit, unused);
}

NOINLINE static void lose(void) {
#ifndef FIXED
    use(malloc(77)); // @allocated
#endif
    keep_frame();
}

int main(void) {
    static char stack[1 << 16];
    int shared = CLONE_VM | CLONE_FS | CLONE_FILES | CLONE_SIGHAND | CLONE_THREAD | CLONE_CHILD_CLEARTID;
    CHECK(clone(end, stack + sizeof stack, shared, NULL, NULL, NULL, &is_running) > 0);
    while (is_running) {
        sched_yield();
    }
    lose();
    return 0;
}
