// Freeing large blocks that were never touched does not make them resident.
// expect: clean
// modes: check
// options: guard_budget=0
// valgrind: it has memory of its own
#include "test.h"

#include <sys/resource.h>

int main(void) {
    static void *blocks[200];
    for (int at = 0; at < 200; at++)
        blocks[at] = hide(calloc(1, at % 2 ? 1000000 : 8000000));
    struct rusage before, after;
    getrusage(RUSAGE_SELF, &before);
    for (int at = 0; at < 200; at++)
        free(blocks[at]);
    getrusage(RUSAGE_SELF, &after);
    // Poison takes 16 pages of each. The smaller blocks alone have 24,000.
    CHECK(after.ru_minflt - before.ru_minflt < 8000);
    return 0;
}
