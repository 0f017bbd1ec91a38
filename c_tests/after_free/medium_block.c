// The middle of a freed block of many pages is written to.
// expect: use-after-free size=100000 offset=50000
// options: default
// options: guard_method=mprotect
// case: unguarded
// modes: check
// options: guard_budget=0
// expect: use-after-free size=100000 offset=50000 detected=any
#include "test.h"

int main(void) {
    char *table = hide(malloc(100000)); // @allocated
#ifdef FIXED
    table[50000] = 1;
    free(hide(table));
#else
    free(hide(table)); // @freed
    table[50000] = 1; // @detected
#endif
    return 0;
}
