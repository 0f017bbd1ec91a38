// An element is stored first, and room for it is made afterwards.
// expect: heap-overflow size=12 offset=12 detected=@release
// options: probes=off
// options: guard_budget=0 probes=off
// case: probed
// options: default
// options: guard_budget=0
// expect: heap-overflow size=12 offset=12 detected=@access
#include "test.h"

int main(void) {
    int *items = hide(malloc(3 * sizeof *items)); // @allocated
#ifndef FIXED
    items[3] = 4; // @access
#endif
    items = realloc(hide(items), 6 * sizeof *items); // @release
    items[3] = 4;
    free(hide(items));
    return 0;
}
