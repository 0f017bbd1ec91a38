// A pointer into a block is kept across a `realloc` that grows it by a little.
// expect: use-after-free size=20 offset=8
// options: default
// options: guard_method=mprotect
#include "test.h"

int main(void) {
    int *items = hide(calloc(5, sizeof *items)); // @allocated
    int *third = hide(items + 2);
    items = hide(realloc(items, 6 * sizeof *items)); // @freed
#ifdef FIXED
    third = items + 2;
#endif
    observe(*third); // @detected
    free(items);
    return 0;
}
