// A block that is larger than the whole quarantine is freed twice.
// expect: double-free size=67108864
// modes: fast check guard
// options: default
// options: guard_budget=0
#include "test.h"

int main(void) {
    char *image = hide(malloc(64 << 20)); // @allocated
    free(hide(image));                    // @freed
#ifndef FIXED
    free(image); // @detected
#endif
    return 0;
}
