// Correct code at which probes match: data full of the canary byte, in every kind of memory and while
// other threads allocate, and aligned loads that end past a block.
// expect: clean
// options: default
// options: guard_budget=0
// options: free_fill=0
// flags: -pthread
#include "test.h"

#include <emmintrin.h>
#include <malloc.h>
#include <pthread.h>
#include <sys/mman.h>

NOINLINE static void scan(volatile unsigned char *bytes, size_t size) {
    memset((void *)bytes, 0xf7, size);
    for (size_t at = 0; at < size; at += at < 64 || size - at < 600 ? 1 : 509)
        CHECK(bytes[at] == 0xf7);
}

static void *work(void *unused) {
    for (size_t size = 1; size < 3000000; size += size / 2 + 1) {
        unsigned char *block = malloc(size), *aligned = memalign(256, size);
        scan(block, malloc_usable_size(block));
        scan(aligned, size);
        observe(*(volatile uint64_t *)(block + (size - 1) / 8 * 8));
        use(_mm_movemask_epi8(*(volatile __m128i *)(block + (size - 1) / 16 * 16)));
        for (size_t grown = size; grown < size + 3; grown++)
            scan(block = realloc(block, grown), grown);
        free(block);
        free(aligned);
        void *mapped = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
        scan(mapped, size);
        munmap(mapped, size);
    }
    return unused;
}

int main(void) {
    static unsigned char global[100];
    unsigned char local[100];
    scan(global, sizeof global);
    scan(local, sizeof local);
    pthread_t threads[3];
    for (int at = 0; at < 3; at++)
        CHECK(pthread_create(&threads[at], NULL, work, NULL) == 0);
    for (int at = 0; at < 3; at++)
        pthread_join(threads[at], NULL);
    return 0;
}
