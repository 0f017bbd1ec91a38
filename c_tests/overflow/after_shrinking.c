// A block is written at its old size after `realloc` made it smaller.
// expect: heap-overflow size=90 offset=90 detected=@release
// options: probes=off
// options: guard_budget=0 probes=off
// case: probed
// options: default
// options: guard_budget=0
// expect: heap-overflow size=90 offset=90 detected=@access
#include "test.h"

int main(void) {
    char *buffer = hide(realloc(hide(malloc(96)), 90)); // @allocated
#ifdef FIXED
    buffer[89] = 1;
#else
    buffer[90] = 1; // @access
#endif
    free(hide(buffer)); // @release
    return 0;
}
