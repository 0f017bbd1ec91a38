// A signal handler ends the process wherever it finds the allocator: no hang and no false leak.
// expect: clean
// options: default
// options: guard_budget=0
#include "lib/leaks.h"
#include <sys/time.h>

static void leave(int signal) { _exit(signal - SIGALRM); }

int main(void) {
    signal(SIGALRM, leave);
    for (int round = 1; round <= 30; round++) {
        pid_t child = fork();
        if (child == 0) {
            setitimer(ITIMER_REAL, &(struct itimerval){.it_value.tv_usec = 100 * round}, NULL);
            for (size_t i = 0;; i++)
                free(hide(malloc(i % 2000)));
        }
        await_success(child);
    }
    return 0;
}
