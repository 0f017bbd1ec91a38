// A crash reporter allocates and forks in its SIGABRT handler, so no lock may be held when heapward aborts.
// expect: double-free
// modes: fast check guard
// launch: by-hand
// args: 24
// status: 7
// case: medium
// args: 300000
// case: huge
// args: 50000000
#include "process.h"

#include <signal.h>

static void on_abort(int signal) {
    (void)signal;
    exercise_heap();
    pid_t child = fork();
    if (child == 0) {
        _exit(0);
    }
    await_success(child);
    _exit(7);
}

int main(int argc, char **argv) {
    CHECK(argc == 2 && signal(SIGABRT, on_abort) != SIG_ERR);
    void *block = hide(malloc(atol(argv[1])));
    free(hide(block));
    free(block); // @detected
    return 0;
}
