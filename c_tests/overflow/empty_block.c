// A byte is written to a block of no bytes.
// expect: heap-overflow size=0 offset=0 detected=any
// options: default
// options: guard_budget=0
#include "test.h"

int main(void) {
#ifdef FIXED
    char *text = hide(malloc(1));
#else
    char *text = hide(malloc(0)); // @allocated
#endif
    text[0] = 0;      // @access
    free(hide(text)); // @release
    return 0;
}
