// A count is decremented once more after it reached zero and the object was freed.
// expect: use-after-free size=4 offset=0
// options: default
// options: guard_method=mprotect
// case: unguarded
// modes: check
// options: guard_budget=0
// expect: use-after-free size=4 offset=0 detected=any
#include "test.h"

NOINLINE static void release(int *references) {
    if (--*references == 0) {   // @detected
        free(hide(references)); // @freed
    }
    keep_frame();
}

int main(void) {
    int *references = hide(malloc(sizeof *references)); // @allocated
#ifdef FIXED
    *references = 2;
#else
    *references = 1;
#endif
    release(references);
    release(references);
    return 0;
}
