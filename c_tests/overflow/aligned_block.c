// One byte is written past an over-aligned block.
// expect: heap-overflow size=100 offset=100 detected=@release
// options: probes=off
// options: guard_budget=0 probes=off
// case: probed
// options: default
// options: guard_budget=0
// expect: heap-overflow size=100 offset=100 detected=@access
#include "test.h"

int main(void) {
    char *line = hide(aligned_alloc(64, 100)); // @allocated
#ifdef FIXED
    line[99] = 1;
#else
    line[100] = 1; // @access
#endif
    free(hide(line)); // @release
    return 0;
}
