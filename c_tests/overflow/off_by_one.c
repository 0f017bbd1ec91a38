// A loop runs to `<=` the count.
// expect: heap-overflow size=32 offset=32 detected=@access
// options: probes=off
// options: guard_method=mprotect probes=off
// case: unguarded
// modes: check
// options: guard_budget=0 probes=off
// expect: heap-overflow size=32 offset=32 detected=@release
// case: preloaded
// launch: by-hand
// case: probed
// options: default
// options: guard_budget=0
// expect: heap-overflow size=32 offset=32 detected=@access
#include "test.h"

int main(void) {
    int count = hide(8);
    int *squares = hide(malloc(count * sizeof *squares)); // @allocated
#ifdef FIXED
    int last = count - 1;
#else
    int last = count;
#endif
    for (int i = 0; i <= last; i++) {
        hide(squares)[i] = i * i; // @access
    }
    free(hide(squares)); // @release
    return 0;
}
