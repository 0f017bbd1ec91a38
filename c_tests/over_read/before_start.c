// The element before an array is read. Without probes, only a guard page on that side catches it.
// expect: heap-underflow size=40 offset=-4
// options: guard_side=before probes=off
// options: guard_side=before guard_method=mprotect probes=off
// case: missed on the other side
// options: probes=off
// expect: clean
// case: probed
// options: default
// options: guard_budget=0
// expect: heap-underflow size=40 offset=-4
#include "test.h"

int main(void) {
    int *sorted = hide(calloc(10, sizeof *sorted)); // @allocated
#ifdef FIXED
    int at = hide(1);
#else
    int at = hide(0);
#endif
    observe(sorted[at - 1]); // @detected
    free(sorted);
    return 0;
}
