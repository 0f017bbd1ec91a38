// A block from `calloc` is indexed by a value one too large.
// expect: heap-overflow size=256 offset=256 detected=@access
// options: probes=off
// options: guard_method=mprotect probes=off
// case: unguarded
// modes: check
// options: guard_budget=0 probes=off
// expect: heap-overflow size=256 offset=256 detected=@release
// case: probed
// options: default
// options: guard_budget=0
// expect: heap-overflow size=256 offset=256 detected=@access
#include "test.h"

int main(void) {
    unsigned char *seen = hide(calloc(256, 1)); // @allocated
#ifdef FIXED
    int symbol = hide(255);
#else
    int symbol = hide(256);
#endif
    seen[symbol] = 1; // @access
    free(hide(seen)); // @release
    return 0;
}
