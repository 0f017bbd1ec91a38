// An array is shifted down by one element, from its first.
// expect: heap-underflow size=40 offset=-4
// options: default
// options: guard_budget=0
// options: guard_side=before
#include "test.h"

int main(void) {
    int *items = calloc(10, sizeof *items); // @allocated
#ifdef FIXED
    int *first = hide(items + 1);
#else
    int *first = hide(items);
#endif
    memmove(first - 1, first, hide(9) * sizeof *items); // @detected
    use(items);
    free(items);
    return 0;
}
