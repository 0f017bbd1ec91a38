// `calloc` gives zeros from memory that was dirtied and freed, also when it is locked and cannot be discarded.
// expect: clean
// modes: glibc fast check guard
// options: default
// options: quarantine=0
// case: locked blocks
// args: blocks
// case: locked process
// args: all
#include "process.h"

#include <malloc.h>
#include <sys/mman.h>

enum { COUNT = 40 };
static int lock_blocks;

static void dirty_then_clear(size_t size, int trim) {
    void *blocks[COUNT];
    int count = size > 100 * KIB ? 2 : COUNT;
    for (int i = 0; i < count; i++) {
        blocks[i] = filled(0xff, size);
        // The first few are within anyone's limit.
        CHECK(!lock_blocks || mlock(blocks[i], size) == 0 || size > KIB);
    }
    for (int i = 0; i < count; i++) {
        free(blocks[i]);
    }
    if (trim) {
        malloc_trim(0);
    }
    for (int i = 0; i < count; i++) {
        blocks[i] = calloc(1, size);
        CHECK(blocks[i] != NULL && is_filled(blocks[i], 0, size));
    }
    for (int i = 0; i < count; i++) {
        free(blocks[i]);
    }
}

// Locking a whole process takes a privilege; without it, both locked cases lock blocks.
static int may_lock_all(void) {
    void *probe = mmap(NULL, 1024 * MIB, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_LOCKED, -1, 0);
    return probe != MAP_FAILED && munmap(probe, 1024 * MIB) == 0;
}

static void *use_heap(void *unused) {
    exercise_heap();
    return unused;
}

int main(int argc, char **argv) {
    lock_blocks = argc > 1;
    exercise_heap();
    if (lock_blocks && strcmp(argv[1], "all") == 0 && may_lock_all()) {
        CHECK(mlockall(MCL_CURRENT | MCL_FUTURE) == 0);
        join(start_thread(use_heap, NULL));
    }
    for (size_t size = 1; size < 10 * MIB; size = size * 3 + 1) {
        dirty_then_clear(size, 0);
        dirty_then_clear(size, 1);
    }
    return 0;
}
