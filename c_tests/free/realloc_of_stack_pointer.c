// A local array is given to `realloc` when it gets too small.
// expect: invalid-free message~stack
// modes: fast check guard
#include "test.h"

int main(void) {
    int first[4] = {1, 2, 3, 4};
#ifdef FIXED
    int *items = memcpy(malloc(sizeof first), first, sizeof first);
#else
    int *items = first;
#endif
    free(hide(realloc(hide(items), 2 * sizeof first))); // @detected
    return 0;
}
