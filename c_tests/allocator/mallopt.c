// Each parameter that programs rely on has its effect.
// expect: clean
// modes: glibc fast
// valgrind: it ignores mallopt
// args: no_trimming
// case: trim_threshold
// args: trim_threshold
// case: no_mappings
// args: no_mappings
// case: high_mmap_threshold
// args: high_mmap_threshold
// case: low_mmap_threshold
// args: low_mmap_threshold
// case: large_blocks_stay_cheap
// args: large_blocks_stay_cheap
// case: pad_is_kept
// args: pad_is_kept
// case: pool_for_each_thread
// args: pool_for_each_thread
// case: top_pad
// args: top_pad
// case: one_arena
// args: one_arena
#include "process.h"

#include <malloc.h>

enum { BLOCKS = 10000, SIZE = 4000 };

static void fill_and_free(int count, size_t size) {
    static void *blocks[BLOCKS];
    for (int i = 0; i < count; i++) {
        blocks[i] = filled(1, size);
    }
    for (int i = 0; i < count; i++) {
        free(blocks[i]);
    }
}

static void no_trimming(void) {
    CHECK(mallopt(M_TRIM_THRESHOLD, -1) == 1);
    fill_and_free(BLOCKS, SIZE);
    usleep(1500000);
    fill_and_free(100, 50 * KIB);
    free(filled(1, 2 * MIB));
    CHECK(resident_bytes() > BLOCKS * SIZE);
    CHECK(malloc_trim(0) == 1 && resident_bytes() < BLOCKS * SIZE / 4);
}

static void trim_threshold(void) {
    CHECK(mallopt(M_TRIM_THRESHOLD, 128 * KIB) == 1);
    fill_and_free(BLOCKS, SIZE);
    fill_and_free(4, 10 * MIB);
    CHECK(resident_bytes() < BLOCKS * SIZE / 4);
}

static void no_mappings(void) {
    CHECK(mallopt(M_MMAP_MAX, 0) == 1);
    for (size_t size = 2 * MIB; size <= 512 * MIB; size *= 4) {
        char *block = hide(calloc(1, size));
        CHECK(block && block[size - 1] == 0 && malloc_usable_size(block) >= size);
        block[size - 1] = 7;
        block = hide(realloc(block, size + size / 2));
        CHECK(block && block[size - 1] == 7 && block < (char *)sbrk(0) && mallinfo2().hblks == 0);
        free(block);
    }
}

static void large_blocks_stay_cheap(void) {
    CHECK(mallopt(M_MMAP_MAX, 0) == 1);
    char *growing = NULL;
    for (size_t size = 2 * MIB; size <= 64 * MIB; size += MIB) {
        growing = hide(realloc(growing, size));
        growing[size - 1] = 1;
    }
    free(growing);
    for (int i = 0; i < 2; i++) {
        free(hide(calloc(1, 256 * MIB)));
    }
    CHECK(status_field("VmHWM:") < 32 * KIB);
}

static void pad_is_kept(void) {
    CHECK(mallopt(M_TRIM_THRESHOLD, 128 * KIB) == 1 && mallopt(M_TOP_PAD, 64 * MIB) == 1);
    fill_and_free(BLOCKS, SIZE);
    CHECK(resident_bytes() > BLOCKS * SIZE);
}

static pthread_barrier_t step;

static void *use_own_pool(void *unused) {
    free(filled(1, 8 * MIB));
    pthread_barrier_wait(&step);
    pthread_barrier_wait(&step);
    return unused;
}

static void pool_for_each_thread(void) {
    CHECK(mallopt(M_TRIM_THRESHOLD, -1) == 1 && mallopt(M_MMAP_MAX, 0) == 1 && pthread_barrier_init(&step, NULL, 2) == 0);
    free(filled(1, 16 * MIB));
    pthread_t thread = start_thread(use_own_pool, NULL);
    pthread_barrier_wait(&step);
    CHECK(resident_bytes() > 24 * MIB);
    pthread_barrier_wait(&step);
    join(thread);
}

static void high_mmap_threshold(void) {
    CHECK(mallopt(M_MMAP_THRESHOLD, 16 * MIB) == 1);
    void *above = filled(1, 20 * MIB), *below = filled(1, 8 * MIB);
    CHECK(mallinfo2().hblks == 1);
    free(above);
    CHECK(resident_bytes() < 16 * MIB);
    free(below);
}

static void low_mmap_threshold(void) {
    CHECK(mallopt(M_MMAP_THRESHOLD, 64 * KIB) == 1);
    fill_and_free(200, 200 * KIB);
    CHECK(resident_bytes() < 8 * MIB);
}

static void top_pad(void) {
    CHECK(mallopt(M_TOP_PAD, 64 * MIB) == 1);
    void *block = filled(1, 100 * KIB), *end = sbrk(0);
    CHECK((char *)end - (char *)block > 60 * MIB);
    free(block);
}

static void *allocate(void *unused) {
    (void)unused;
    return filled(1, 5000);
}

static void one_arena(void) {
    CHECK(mallopt(M_ARENA_MAX, 1) == 1);
    void *own = filled(1, 5000), *other = join(start_thread(allocate, NULL));
    CHECK(other < sbrk(0));
    free(own);
    free(other);
}

#define RUN_IF_NAMED(name) (strcmp(argv[1], #name) == 0 && (name(), 1))

int main(int argc, char **argv) {
    CHECK(argc == 2);
    CHECK(RUN_IF_NAMED(no_trimming) || RUN_IF_NAMED(trim_threshold) || RUN_IF_NAMED(no_mappings) ||
          RUN_IF_NAMED(high_mmap_threshold) || RUN_IF_NAMED(low_mmap_threshold) || RUN_IF_NAMED(top_pad) ||
          RUN_IF_NAMED(one_arena) || RUN_IF_NAMED(large_blocks_stay_cheap) || RUN_IF_NAMED(pad_is_kept) ||
          RUN_IF_NAMED(pool_for_each_thread));
    return 0;
}
