// Growing a block a byte at a time copies each byte only a few times, although checking modes like to move blocks.
// expect: clean
// modes: glibc fast check guard
// valgrind: it moves the block every time
#include "process.h"

enum { FINAL = 2 * MIB };

int main(void) {
    char *block = NULL;
    size_t moved_bytes = 0;
    for (size_t size = 1; size <= FINAL; size++) {
        uintptr_t old = hide((uintptr_t)block);
        block = hide(realloc(block, size));
        block[size - 1] = 'x';
        moved_bytes += old == (uintptr_t)block ? 0 : size;
        // Moving every time would come to a million times the final size.
        CHECK(moved_bytes < 1000ul * FINAL);
    }
    CHECK(is_filled(block, 'x', FINAL));
    free(block);
    return 0;
}
