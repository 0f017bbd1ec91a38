// Fork handlers allocate: a library's, which are registered before heapward's and so run while it holds its locks,
// and so many of the program's that libc allocates to store them.
// expect: clean
// modes: glibc fast check guard
// link: lib/fork_handlers.c -Wl,-z,initfirst
#include "process.h"

extern int handler_calls;

static void handler(void) {
    free(filled(1, 5000));
}

static void *idle(void *unused) {
    return unused;
}

int main(void) {
    for (int i = 0; i < 100; i++) {
        CHECK(pthread_atfork(handler, handler, handler) == 0);
    }
    // From here on the process counts as threaded.
    join(start_thread(idle, NULL));
    pid_t child = fork();
    CHECK(handler_calls == 2);
    exercise_heap();
    if (child != 0) {
        await_success(child);
    }
    return 0;
}
