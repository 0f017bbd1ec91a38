// A daemon locks its memory, as root if it can, and then lives under the usual limit with a few threads. Without a
// quarantine, what it frees makes room for its own mapping.
// expect: clean
// modes: glibc fast check guard
// env: MALLOC_ARENA_MAX=1
// valgrind: its own memory counts against the limit
// case: own_mapping
// modes: glibc fast
// args: map
#include "process.h"

#include <sys/mman.h>

enum { THREADS = 8, BLOCKS = 64 };
static pthread_barrier_t all_have_blocks;

static void *work(void *unused) {
    void *blocks[BLOCKS];
    for (int i = 0; i < BLOCKS; i++) {
        blocks[i] = filled(i, 1 + 15 * i);
    }
    pthread_barrier_wait(&all_have_blocks);
    for (int i = 0; i < BLOCKS; i++) {
        free(blocks[i]);
    }
    return unused;
}

int main(int argc, char **argv) {
    (void)argv;
    CHECK(mlockall(MCL_CURRENT | MCL_FUTURE) == 0);
    limit_locking(8 * MIB);

    static void *large[600];
    for (int i = 0; i < 600; i++) {
        large[i] = filled(i, 5000);
    }
    for (int i = 0; i < 600; i++) {
        free(large[i]);
    }
    if (argc > 1) {
        void *own = mmap(NULL, 3 * MIB, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
        CHECK(own != MAP_FAILED && munmap(own, 3 * MIB) == 0);
    }

    pthread_t threads[THREADS];
    pthread_attr_t small;
    CHECK(pthread_attr_init(&small) == 0 && pthread_attr_setstacksize(&small, 64 * KIB) == 0);
    CHECK(pthread_barrier_init(&all_have_blocks, NULL, THREADS) == 0);
    for (int i = 0; i < THREADS; i++) {
        CHECK(pthread_create(&threads[i], &small, work, NULL) == 0);
    }
    for (int i = 0; i < THREADS; i++) {
        join(threads[i]);
    }
    return 0;
}
