// Two words before a block are overwritten, where other allocators keep their header. The block's record survives.
// expect: heap-underflow size=40 detected=@release
// options: probes=off
// options: guard_budget=0 probes=off
// case: probed
// options: default
// options: guard_budget=0
// expect: heap-underflow size=40 detected=@access
#include "test.h"

int main(void) {
    long *slots = hide(malloc(40)); // @allocated
#ifdef FIXED
    long *top = hide(slots + 2);
#else
    long *top = hide(slots);
#endif
    top[-1] = top[-2] = 0; // @access
    free(hide(slots)); // @release
    return 0;
}
