// A block is freed twice in a row.
// expect: double-free size=24
// modes: fast check guard
// options: default
// options: guard_budget=0
// case: preloaded
// launch: by-hand
#include "test.h"

int main(void) {
    char *p = hide(malloc(24)); // @allocated
    free(hide(p));              // @freed
#ifndef FIXED
    free(p); // @detected
#endif
    return 0;
}
