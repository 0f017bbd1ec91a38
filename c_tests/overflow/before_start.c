// An index of -1 writes the byte before a block.
// expect: heap-underflow size=20 offset=-1 detected=@release
// options: probes=off
// options: guard_budget=0 probes=off
// case: guarded before
// options: guard_side=before probes=off
// expect: heap-underflow size=20 offset=-1 detected=@access
// case: probed
// options: default
// options: guard_budget=0
// expect: heap-underflow size=20 offset=-1 detected=@access
#include "test.h"

int main(void) {
    char *line = hide(malloc(20)); // @allocated
#ifdef FIXED
    long length = hide(1);
#else
    long length = hide(0);
#endif
    line[length - 1] = '\0'; // @access
    free(hide(line));        // @release
    return 0;
}
