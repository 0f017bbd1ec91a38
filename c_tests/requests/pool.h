// A bump allocator that tells Valgrind of its blocks, over memory of the kind that argv[1] names.
#include "test.h"
#include <sys/mman.h>
#include <valgrind/memcheck.h>

enum { POOL_BYTES = 1 << 16, RED_ZONE = 16 };

static char *pool, *pool_top;

static inline void open_pool(const char *kind) {
    static char global[POOL_BYTES] __attribute__((aligned(16)));
    size_t size = POOL_BYTES;
    kind = kind ? kind : "heap";
    if (strcmp(kind, "global") == 0) {
        pool = global;
    } else if (strcmp(kind, "heap") == 0 || strcmp(kind, "small") == 0) {
        size = kind[0] == 's' ? 900 : size;
        // The first blocks of a call stack get guard pages, and the later ones lie in slabs.
        for (int round = 0; round < hide(500); round++) {
            free(pool);
            pool = calloc(1, size);
        }
    } else {
        size = strcmp(kind, "huge") == 0 ? (size_t)4 << 30 : size;
        pool = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
        CHECK(pool != MAP_FAILED);
    }
    pool_top = pool + (size > POOL_BYTES ? size / 2 : 0) + 2 * RED_ZONE;
    VALGRIND_CREATE_MEMPOOL(pool, RED_ZONE, 0);
    VALGRIND_MAKE_MEM_NOACCESS(pool, size);
}

NOINLINE __attribute__((unused)) static char *get(size_t size) {
    char *block = pool_top;
    pool_top += (size + 4 * RED_ZONE) & ~(size_t)15;
    VALGRIND_MEMPOOL_ALLOC(pool, block, size);
    return hide(block);
}

NOINLINE __attribute__((unused)) static void put(void *block) {
    VALGRIND_MEMPOOL_FREE(pool, block);
}
