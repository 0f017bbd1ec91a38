// Blocks every signal that it can, and obeys one order for each line of input.
#include "leaks.h"
#include <poll.h>

static void *sleep_on(void *unused) {
    for (;;)
        pause();
    return unused;
}

static void churn_until_input(void) {
    for (size_t i = 0; i % 10000 || poll(&(struct pollfd){0, POLLIN, 0}, 1, 0) <= 0; i++)
        free(hide(malloc(i % 3000)));
}

// A scan can arrive in any call, and a stale copy in a gap of that call's frame would hide the leak.
NOINLINE static void scrub_stack(void) {
    char dead[1 << 15];
    use(memset(dead, 0, sizeof dead));
}

int main(void) {
    sigset_t all;
    sigfillset(&all);
    sigprocmask(SIG_BLOCK, &all, NULL);
    for (char order[16]; fgets(order, sizeof order, stdin);) {
        if (!strcmp(order, "lose\n")) {
            lose(100);
            scrub_stack();
        }
        if (!strcmp(order, "cancel\n")) {
            void *result;
            pthread_t victim = start_thread(sleep_on, NULL);
            usleep(10000);
            CHECK(pthread_cancel(victim) == 0 && pthread_join(victim, &result) == 0);
            CHECK(result == PTHREAD_CANCELED);
        }
        if (!strcmp(order, "setuid\n")) {
            start_thread(sleep_on, NULL);
            CHECK(setuid(getuid()) == 0);
        }
        puts("done");
        fflush(stdout);
        if (!strcmp(order, "churn\n"))
            churn_until_input();
    }
    return ferror(stdin);
}
