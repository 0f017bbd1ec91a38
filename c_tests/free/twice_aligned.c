// An over-aligned block is freed twice.
// expect: double-free size=100
// modes: fast check guard
// options: default
// options: guard_budget=0
#include "test.h"

int main(void) {
    void *block;
    CHECK(posix_memalign(&block, 8192, 100) == 0); // @allocated
    free(hide(block));                              // @freed
#ifndef FIXED
    free(block); // @detected
#endif
    return 0;
}
