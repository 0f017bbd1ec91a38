// A freed block is cleared, which wipes out the sign that it is free, and freed again. `fast` mode cannot tell in the
// call, but it must stop before two owners share the memory: whether the block went to its bin or back to its slab.
// expect: heap-overflow detected=any
// modes: fast
// stderr: overwrote the allocator's own data
// valgrind: it reports the write and the second free themselves
// case: bin-is-full
// args: 100
#include "test.h"

enum { BLOCKS = 200, SIZE = 1024 };

int main(int argc, char **argv) {
    static char *blocks[BLOCKS];
    for (int i = 0; i < BLOCKS; i++) {
        blocks[i] = hide(malloc(SIZE));
    }
    int last = argc > 1 ? atoi(argv[1]) : 0;
    for (int i = 0; i <= last; i += 2) {
        free(hide(blocks[i]));
    }
#ifndef FIXED
    use(memset(blocks[last], 0, SIZE));
    free(hide(blocks[last]));
#endif
    for (int i = 0; i <= last + 2; i += 2) {
        blocks[i] = hide(malloc(SIZE));
    }
    return 0;
}
