// One block among a hundred thousand from the same line is overrun, long after that line stopped getting guard pages.
// expect: heap-overflow size=32 offset=32 detected=@release
// modes: check
// options: probes=off
// case: all guarded
// modes: guard
// expect: heap-overflow size=32 offset=32 detected=@access
// case: probed
// options: default
// expect: heap-overflow size=32 offset=32 detected=@access
#include "test.h"

int main(void) {
    for (int i = 0; i < 100000; i++) {
        char *record = hide(malloc(32)); // @allocated
#ifdef FIXED
        int last = 31;
#else
        int last = i == 77777 ? 32 : 31;
#endif
        record[last] = 1;   // @access
        free(hide(record)); // @release
    }
    return 0;
}
