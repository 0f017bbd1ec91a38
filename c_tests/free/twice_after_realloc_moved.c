// The pointer from before `realloc` is freed as well as the new one.
// expect: double-free size=16
// modes: fast check guard
// options: default
// options: guard_budget=0
#include "test.h"

int main(void) {
    char *old = hide(malloc(16));                // @allocated
    char *grown = hide(realloc(hide(old), 4000)); // @freed
#ifndef FIXED
    free(old); // @detected
#endif
    free(grown);
    return 0;
}
