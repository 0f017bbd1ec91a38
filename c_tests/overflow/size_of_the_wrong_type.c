// An array of pointers is sized with `sizeof(int)`.
// expect: heap-overflow size=16 offset=16 detected=@access
// options: probes=off
// options: guard_method=mprotect probes=off
// case: unguarded
// modes: check
// options: guard_budget=0 probes=off
// expect: heap-overflow size=16 offset=16 detected=@release
// case: probed
// options: default
// options: guard_budget=0
// expect: heap-overflow size=16 offset=16 detected=@access
#include "test.h"

int main(void) {
#ifdef FIXED
    int **rows = hide(malloc(4 * sizeof(int *)));
#else
    int **rows = hide(malloc(4 * sizeof(int))); // @allocated
#endif
    for (int i = 0; i < hide(3); i++) {
        rows[i] = NULL; // @access
    }
    free(hide(rows)); // @release
    return 0;
}
