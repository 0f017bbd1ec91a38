// With many streams open, popen allocates under a lock that newer versions of fork take after the prepare handlers.
// expect: clean
// modes: glibc fast check guard
// options: leaks=0
// valgrind: it takes too long over so many forks
#include "process.h"

enum { KEPT = 40 };
static _Atomic int done;

static void *fork_until_done(void *unused) {
    while (!done) {
        pid_t child = fork();
        if (child == 0) {
            _exit(0);
        }
        await_success(child);
    }
    return unused;
}

int main(void) {
    pthread_t forker = start_thread(fork_until_done, NULL);
    FILE *kept[KEPT];
    for (int i = 0; i < KEPT; i++) {
        CHECK((kept[i] = popen("exit", "r")) != NULL);
    }
    for (int i = 0; i < 200; i++) {
        CHECK(pclose(popen("exit", "r")) == 0);
    }
    for (int i = 0; i < KEPT; i++) {
        CHECK(pclose(kept[i]) == 0);
    }
    done = 1;
    join(forker);
    return 0;
}
