// The callers of exit, and of the libc functions that call it, still hold their blocks.
// expect: leak bytes=1
// case: errx
// args: errx
// case: handler
// args: handler
#include "lib/leaks.h"
#include <err.h>

static void leave(int signal) { exit(signal - SIGUSR1); }

NOINLINE static void descend(int argc, char **argv, int depth) {
    void *in_register = malloc(10);
    if (depth > 0)
        descend(argc, argv, depth - 1);
    else if (IS_CASE("errx"))
        hide(&errx)(0, "giving up");
    else if (IS_CASE("handler"))
        raise(SIGUSR1);
    else
        hide(&exit)(0);
    free(hide(in_register));
}

NOINLINE static void *lose_far_down(void *unused) {
    use(alloca(100000));
    lose(1); // @allocated
    return unused;
}

int main(int argc, char **argv) {
    stack_t stack = {.ss_sp = map_pages(1 << 17, MAP_PRIVATE), .ss_size = 1 << 17};
    struct sigaction action = {.sa_handler = leave, .sa_flags = SA_ONSTACK};
    CHECK(sigaltstack(&stack, NULL) == 0 && sigaction(SIGUSR1, &action, NULL) == 0);
    // From another stack, the scan cannot tell which part of this one is dead.
    if (IS_CASE("handler"))
        pthread_join(start_thread(lose_far_down, NULL), NULL);
    else
        lose_far_down(NULL);
    descend(argc, argv, 5);
}
