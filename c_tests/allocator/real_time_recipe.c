// Lock, forbid trimming and mappings, prefault a pool, run: there is no page fault, however long the pauses are.
// Root locks a large pool. Anybody else, and the last case, stays under the usual limit.
// expect: clean
// modes: fast
// valgrind: it has faults of its own
// args: 300
// case: limited
// args: 3
#include "process.h"

#include <malloc.h>
#include <sys/mman.h>

int main(int argc, char **argv) {
    size_t pool = (argc == 2 && geteuid() == 0 ? atol(argv[1]) : 3) * MIB;
    if (pool < 8 * MIB) {
        limit_locking(8 * MIB);
    }
    CHECK(mlockall(MCL_CURRENT | MCL_FUTURE) == 0);
    CHECK(mallopt(M_TRIM_THRESHOLD, -1) == 1 && mallopt(M_MMAP_MAX, 0) == 1);
    free(filled(1, pool));

    static void *blocks[2000];
    int count = pool < 8 * MIB ? 300 : 2000;
    long before = page_faults();
    for (int round = 0; round < 6; round++) {
        for (int i = 0; i < count; i++) {
            blocks[i] = filled(i, 100 + 8 * i);
        }
        free(hide(realloc(filled(1, pool / 8), pool / 5)));
        for (int i = 0; i < count; i++) {
            free(blocks[i]);
        }
        usleep(250000);
    }
    CHECK(page_faults() == before);
    return 0;
}
