// Blocks as a long test gets them: from a call site that has used up its guard pages.
#ifndef BUSY_H
#define BUSY_H

#include "test.h"

// Fills `blocks` with zeroed neighbours. They have guard pages only in guard mode, or from 1 MiB on.
NOINLINE static void busy_blocks(void **blocks, int count, size_t size) {
    for (volatile int round = -5000; round < count; round++) {
        void *block = hide(calloc(1, round < 0 ? 2000 : size));
        if (round < 0)
            free(block);
        else
            blocks[round] = block;
    }
}

static inline void *busy_block(size_t size) {
    void *block;
    busy_blocks(&block, 1, size);
    return block;
}

#endif
