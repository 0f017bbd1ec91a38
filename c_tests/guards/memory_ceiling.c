// Many small blocks are live. `guard` mode says that it stops giving each a page, and their canaries still work.
// expect: heap-overflow size=16 offset=16
// modes: guard
// stderr: further blocks get only canaries
// args: 200000 600
// options: probes=off
// case: chosen
// options: guard_memory=8M probes=off
// args: 50000 32
// case: probed
// options: guard_memory=8M
// args: 50000 32
// expect: heap-overflow size=16 offset=16 detected=@access
#include "../allocator/process.h"

static void *blocks[200000];

int main(int argc, char **argv) {
    CHECK(argc == 3);
    for (int i = 0; i < atoi(argv[1]); i++) {
        blocks[i] = filled(i, 16);
    }
    CHECK(resident_bytes() < atol(argv[2]) * MIB);
    char *late = hide(malloc(16)); // @allocated
#ifndef FIXED
    late[16] = 1; // @access
#endif
    free(hide(late)); // @detected
    use(blocks);
    return 0;
}
