// A structure is allocated with the size of a pointer to it.
// expect: heap-overflow size=8 offset=8 detected=@release
// options: probes=off
// options: guard_budget=0 probes=off
// case: probed
// options: default
// options: guard_budget=0
// expect: heap-overflow size=8 offset=8 detected=@access hint~sizeof
#include "test.h"

struct point {
    long x, y;
};

int main(void) {
#ifdef FIXED
    struct point *point = hide(malloc(sizeof *point));
#else
    struct point *point = hide(malloc(sizeof point)); // @allocated
#endif
    point->x = 1;
    hide(point)->y = 2; // @access
    free(hide(point)); // @release
    return 0;
}
