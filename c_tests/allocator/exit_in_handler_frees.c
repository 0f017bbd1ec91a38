// A signal handler calls exit while its thread is inside the allocator, and an exit handler then
// allocates and frees. It is not async-signal-safe, but glibc survives it, so it must not hang.
// expect: clean
// modes: fast check guard
// options: leaks=0:log=/dev/null
// launch: by-hand
#include "process.h"

#include <signal.h>

// Enough to empty more slabs than a thread keeps, so that their frees want an arena's lock.
enum { SMALL_BLOCKS = 1000 };

static char *kept;
static void *small[SMALL_BLOCKS];

static void clean_up(void) {
    for (int i = 0; i < SMALL_BLOCKS; i++) {
        free(small[i]);
    }
    kept = realloc(kept, 3 * MIB);
    CHECK(kept != NULL && is_filled(kept, 7, 700 * KIB));
    free(kept);
    exercise_heap();
}

static void leave(int signal) { exit(signal - SIGALRM); }

int main(void) {
    for (int round = 0; round < 30; round++) {
        pid_t child = fork();
        if (child == 0) {
            static const size_t sizes[] = {64, 700 * KIB, 2 * MIB};
            kept = filled(7, 700 * KIB);
            for (int i = 0; i < SMALL_BLOCKS; i++) {
                small[i] = hide(malloc(900));
            }
            atexit(clean_up);
            signal(SIGALRM, leave);
            ualarm(1000 + 100 * round, 0);
            for (;;) {
                free(hide(malloc(sizes[round % 3])));
            }
        }
        await_success(child);
    }
    return 0;
}
