// Prints the nanoseconds that a call takes while many blocks are live.
// Usage: call_cost BLOCKS [fragmented]
#include "../stress/stress.h"

#include <time.h>

enum { STEPS = 2000000, WORKING_SET = 4096 };

static double nanoseconds(void) {
    struct timespec now;
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
    return now.tv_sec * 1e9 + now.tv_nsec;
}

int main(int argc, char **argv) {
    int fragmented = argc > 2;
    struct pool live = new_pool(amount(argc, argv), fragmented ? 8 : 3, 0, 1);
    for (size_t i = 0; i < live.count; i++) {
        live.slots[i] = make(random_size(&live.random, live.octaves));
    }
    // Holes of every size, no two of them neighbours.
    for (size_t i = 0; fragmented && i < live.count; i += 2) {
        drop(live.slots[i]);
        live.slots[i] = NULL;
    }

    // The blocks that are replaced are few, so that the time is the allocator's and not that of cache misses.
    struct pool working = new_pool(WORKING_SET, 9, STEPS, 2);
    double start = nanoseconds();
    churn(&working);
    printf("%.1f\n", (nanoseconds() - start) / (2 * STEPS));
    fflush(stdout);
    drain(&working);
    drain(&live);
    return 0;
}
