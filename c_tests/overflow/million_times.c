// One line overruns a million blocks. That is one finding, and memory stays bounded.
// expect: heap-overflow size=13 offset=13 count=1000000
// modes: check
// valgrind: its own memory breaks the program's bound on RSS
// options: probes=off
// case: probed
// options: default
// args: 100000
// expect: heap-overflow size=13 offset=13 count=100000 detected=@access
#include "../allocator/process.h"

int main(int argc, char **argv) {
    for (int i = 0; i < (argc > 1 ? atoi(argv[1]) : 1000000); i++) {
        char *name = hide(malloc(13)); // @allocated
#ifdef FIXED
        name[12] = 0;
#else
        name[13] = 0; // @access
#endif
        free(hide(name)); // @detected
    }
    CHECK(resident_bytes() < 48 * MIB);
    return 0;
}
