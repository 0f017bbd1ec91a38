// NULL from `realloc(p, 0)` is taken for failure, but the block has been freed.
// expect: double-free size=16
// modes: fast check guard
// options: default
// options: guard_budget=0
#include "test.h"

int main(void) {
    size_t size = hide(0);
    char *block = hide(malloc(16));              // @allocated
    char *resized = realloc(hide(block), size); // @freed
#ifdef FIXED
    int failed = resized == NULL && size != 0;
#else
    int failed = resized == NULL;
#endif
    free(failed ? block : resized); // @detected
    return 0;
}
