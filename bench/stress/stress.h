// What the stress programs share. Each prints a sum of bytes that it read back from its blocks, so an allocator
// that hands out one block twice changes the output.
#ifndef STRESS_H
#define STRESS_H

#include "test.h"

#include <pthread.h>

// A linear congruential generator; only its upper bits are good.
static inline uint32_t next_random(uint64_t *state) {
    *state = *state * 6364136223846793005u + 1442695040888963407u;
    return *state >> 33;
}

// From 16 bytes to just under `16 << octaves`, with each power of two equally likely.
static inline size_t random_size(uint64_t *state, unsigned octaves) {
    size_t base = (size_t)16 << next_random(state) % octaves;
    return base + next_random(state) % base;
}

// A block that starts with its size, and is written to on each of its pages.
static inline void *make(size_t size) {
    unsigned char *block = hide(malloc(size));
    CHECK(block != NULL);
    for (size_t at = 4096; at < size; at += 4096) {
        block[at] = 1;
    }
    block[size - 1] = size;
    *(size_t *)block = size;
    return block;
}

// Frees a block from `make`, or nothing, and returns a number that depends on its contents.
static inline uint64_t drop(void *block) {
    if (block == NULL) {
        return 0;
    }
    size_t size = *(size_t *)block;
    uint64_t sum = size + ((unsigned char *)block)[size - 1];
    free(block);
    return sum;
}

// Blocks that one thread at a time replaces at random.
struct pool {
    void **slots;
    size_t count;
    unsigned octaves;
    uint64_t steps;
    uint64_t random;
    uint64_t sum;
};

static inline struct pool new_pool(size_t count, unsigned octaves, uint64_t steps, uint64_t seed) {
    void **slots = calloc(count, sizeof *slots);
    CHECK(slots != NULL);
    return (struct pool){slots, count, octaves, steps, seed, 0};
}

static inline void *churn(void *argument) {
    // A copy, so that neighbouring pools do not share a cache line.
    struct pool pool = *(struct pool *)argument;
    for (uint64_t step = 0; step < pool.steps; step++) {
        void **slot = &pool.slots[(uint64_t)next_random(&pool.random) * pool.count >> 31];
        pool.sum += drop(*slot);
        *slot = make(random_size(&pool.random, pool.octaves));
    }
    *(struct pool *)argument = pool;
    return NULL;
}

static inline uint64_t drain(struct pool *pool) {
    for (size_t i = 0; i < pool->count; i++) {
        pool->sum += drop(pool->slots[i]);
    }
    free(pool->slots);
    return pool->sum;
}

// Runs `work` on each of `count` items of `size` bytes, in a thread each, and waits for them all.
static inline void in_threads(void *(*work)(void *), void *items, size_t size, int count) {
    pthread_t threads[count];
    for (int i = 0; i < count; i++) {
        CHECK(pthread_create(&threads[i], NULL, work, (char *)items + i * size) == 0);
    }
    for (int i = 0; i < count; i++) {
        CHECK(pthread_join(threads[i], NULL) == 0);
    }
}

// The amount of work, which is the first argument.
static inline uint64_t amount(int argc, char **argv) {
    CHECK(argc > 1);
    return strtoull(argv[1], NULL, 10);
}

static inline int finish(uint64_t sum) {
    printf("%lu\n", sum);
    return 0;
}

#endif
