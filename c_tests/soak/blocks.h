// Blocks of random sizes from every entry point, which know what they should hold.
#ifndef BLOCKS_H
#define BLOCKS_H

#include "allocator/process.h"

#include <errno.h>
#include <malloc.h>

struct block {
    size_t size;
    unsigned char byte;
    unsigned char bytes[];
};

static inline uint32_t next_random(uint64_t *state) {
    *state = *state * 6364136223846793005u + 1442695040888963407u;
    return *state >> 33;
}

// Mostly small; one in 16 is up to 64 KiB, and one in 512 up to 3 MiB.
static inline size_t random_size(uint64_t *random) {
    uint32_t kind = next_random(random);
    size_t limit = kind % 512 == 0 ? 3 * MIB : kind % 16 == 0 ? 64 * KIB : 2u << next_random(random) % 11;
    return next_random(random) % limit;
}

static inline struct block *stamp(struct block *block, size_t size, uint64_t *random) {
    CHECK(malloc_usable_size(block) >= sizeof *block + size);
    block->size = size;
    block->byte = next_random(random);
    memset(block->bytes, block->byte, size);
    return block;
}

static inline void check_contents(const struct block *block) {
    CHECK(block == NULL || is_filled(block->bytes, block->byte, block->size));
}

// NULL if memory has run out.
static inline struct block *new_block(uint64_t *random) {
    size_t size = random_size(random), total = sizeof(struct block) + size, align = 16;
    uint32_t kind = next_random(random) % 8;
    if (kind == 0) {
        align <<= next_random(random) % 10;
    }
    struct block *block = hide(kind == 0 ? memalign(align, total) : kind == 1 ? calloc(1, total) : malloc(total));
    if (block == NULL) {
        CHECK(errno == ENOMEM);
        return NULL;
    }
    CHECK((uintptr_t)block % align == 0 && (kind != 1 || is_filled(block, 0, total)));
    return stamp(block, size, random);
}

// Frees, resizes or makes a block, and returns what takes its place. Counts the calls that fail.
static inline struct block *replace(struct block *block, uint64_t *random, unsigned long *failures) {
    check_contents(block);
    if (block == NULL || next_random(random) % 4 != 0) {
        free(block);
        block = new_block(random);
        *failures += block == NULL;
        return block;
    }
    size_t size = next_random(random) % 2 ? random_size(random) : block->size + next_random(random) % 64;
    struct block *moved = realloc(hide(block), sizeof *block + size);
    if (moved == NULL) {
        CHECK(errno == ENOMEM && size > block->size);
        ++*failures;
        return block;
    }
    CHECK(is_filled(moved->bytes, moved->byte, size < moved->size ? size : moved->size));
    return stamp(moved, size, random);
}

#endif
