// Aligned, empty and resized blocks have their 16 bytes on each side as well.
// expect: heap-underflow detected=@before,@aligned offset=-16
// expect: heap-overflow detected=@after,@aligned offset=79
// expect: heap-underflow detected=@before,@page offset=-16
// expect: heap-overflow detected=@after,@page offset=4111
// expect: heap-underflow detected=@before,@empty offset=-16
// expect: heap-overflow detected=@after,@empty offset=15
// expect: heap-underflow detected=@before,@grown offset=-16
// expect: heap-overflow detected=@after,@grown offset=20415
// expect: heap-underflow detected=@before,@shrunk offset=-16
// expect: heap-overflow detected=@after,@shrunk offset=19615
// options: default
// options: guard_budget=0
// options: guard_side=before
#include "test.h"

NOINLINE static void touch(volatile char *block, long size) {
    (void)size;
#ifndef FIXED
    observe(block[-16]); // @before
    block[size + 15] = 1; // @after
#endif
    free((void *)block);
    keep_frame();
}

NOINLINE static void *resized(long step) {
    void *block = malloc(20000);
    for (int round = 1; round <= 4; round++)
        block = realloc(block, 20000 + round * step);
    return block;
}

int main(void) {
    touch(aligned_alloc(64, 64), 64); // @aligned
    touch(aligned_alloc(4096, 4096), 4096); // @page
    touch(malloc(hide(0)), 0); // @empty
    touch(resized(100), 20400); // @grown
    touch(resized(-100), 19600); // @shrunk
    return 0;
}
