// Children made by `vfork`, `_Fork`, a raw system call and `posix_spawn` run no fork handlers. Their end must not
// disturb the parent, whose leak is still found, once.
// expect: leak bytes=77 blocks=1
#include "process.h"

#include <spawn.h>
#include <sys/syscall.h>

static void *held;

NOINLINE static void shared_memory_child(void) {
    pid_t child = vfork();
    if (child == 0) {
        execl("/no/such/program", "none", NULL);
        _exit(0);
    }
    await_success(child);
}

static void allocate_in(pid_t child) {
    if (child == 0) {
        exercise_heap();
        _exit(0);
    }
    await_success(child);
}

int main(void) {
    held = hide(malloc(77)); // @allocated
    shared_memory_child();
    allocate_in(_Fork());
    allocate_in(syscall(SYS_fork));
    pid_t child;
    char *words[] = {"true", NULL};
    CHECK(posix_spawnp(&child, "true", NULL, NULL, words, environ) == 0);
    await_success(child);
    exercise_heap();
    use(&held);
#ifdef FIXED
    free(held);
#endif
    held = NULL;
    use(&held);
    return 0;
}
