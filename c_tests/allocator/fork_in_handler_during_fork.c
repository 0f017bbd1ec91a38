// A timer's handler forks while the program is in a fork of its own, at whatever point of heapward's pause.
// expect: clean
// modes: fast check
// options: leaks=0:log=notices
// launch: by-hand
// valgrind: it is too slow for the timer
#include "process.h"

#include <signal.h>
#include <sys/time.h>

static void fork_and_wait(int signal) {
    pid_t child = fork();
    if (child == 0) {
        _exit(0);
    }
    await_success(child);
    use(signal);
}

int main(void) {
    CHECK(signal(SIGALRM, fork_and_wait) != SIG_ERR);
    for (int i = 0; i < 3000; i++) {
        struct itimerval soon = {.it_value.tv_usec = 1 + i % 200};
        CHECK(setitimer(ITIMER_REAL, &soon, NULL) == 0);
        fork_and_wait(0);
    }
    return 0;
}
