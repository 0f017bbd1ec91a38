// One line frees a global a million times. That is one finding, and memory stays bounded.
// expect: invalid-free count=1000000
// modes: check
// valgrind: its own memory breaks the program's bound on RSS
#include "../allocator/process.h"

static char unnamed[] = "unnamed";

int main(void) {
    for (int i = 0; i < 1000000; i++) {
#ifdef FIXED
        char *name = strdup(unnamed);
#else
        char *name = unnamed;
#endif
        free(hide(name)); // @detected
    }
    CHECK(resident_bytes() < 48 * MIB);
    return 0;
}
