// A malloc-like block has its own stacks, and its red zone follows it when it is resized.
// expect: heap-overflow size=16 detected=@shrunk allocated=@allocated
// expect: use-after-free size=64 detected=@late allocated=@allocated freed=@release
// expect: invalid-free detected=@unknown allocated=any
// expect: bad-pointer detected=@closed allocated=@arena message~"marked as inaccessible"
#include "test.h"
#include <valgrind/memcheck.h>

int main(void) {
    char *arena = calloc(1, 4096); // @arena
    volatile char *block = hide(arena + 64);
    VALGRIND_MALLOCLIKE_BLOCK(block, 32, 16, 1); // @allocated
    VALGRIND_RESIZEINPLACE_BLOCK(block, 32, 16, 16);
#ifndef FIXED
    block[16] = 1; // @shrunk
#endif
    VALGRIND_RESIZEINPLACE_BLOCK(block, 16, 64, 16);
    block[63] = 1;
    VALGRIND_FREELIKE_BLOCK(block, 16); // @release
    VALGRIND_MAKE_MEM_NOACCESS(arena + 2000, 100);
#ifndef FIXED
    observe(block[3]);                        // @late
    VALGRIND_FREELIKE_BLOCK(arena + 1000, 0); // @unknown
    observe(block[1990]);                     // @closed
#endif
    free(arena);
    return 0;
}
