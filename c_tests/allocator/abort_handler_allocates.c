// A crash reporter would allocate and fork in its SIGABRT handler, and then choose the exit status. It does not run,
// so it can neither hang on the heap nor hide the error.
// expect: double-free
// modes: fast check guard
// launch: by-hand
// args: 24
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
    _exit(0);
}

int main(int argc, char **argv) {
    CHECK(argc == 2 && signal(SIGABRT, on_abort) != SIG_ERR);
    void *block = hide(malloc(atol(argv[1])));
    free(hide(block));
    free(block); // @detected
    return 0;
}
