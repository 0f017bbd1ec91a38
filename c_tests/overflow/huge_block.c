// One byte is written past a huge block.
// expect: heap-overflow size=20000001 offset=20000001 detected=@release
// options: probes=off
// options: guard_budget=0 probes=off
// case: probed
// options: default
// options: guard_budget=0
// expect: heap-overflow size=20000001 offset=20000001 detected=@access
#include "test.h"

int main(void) {
    size_t size = 20000001;
    char *file = hide(malloc(size)); // @allocated
#ifdef FIXED
    file[size - 1] = 0;
#else
    file[size] = 0; // @access
#endif
    free(hide(file)); // @release
    return 0;
}
