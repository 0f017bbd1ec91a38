// A page in the middle of a huge block is freed.
// expect: invalid-free size=33554432 offset=1048576
// modes: fast check guard
// options: default
// options: guard_budget=0
#include "test.h"

int main(void) {
    char *arena = hide(malloc(32 << 20)); // @allocated
#ifndef FIXED
    free(hide(arena + (1 << 20))); // @detected
#endif
    free(arena);
    return 0;
}
