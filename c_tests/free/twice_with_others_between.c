// Other blocks are freed between the two frees, so the block is not at the head of any list.
// expect: double-free size=64
// modes: fast check guard
// options: default
// options: guard_budget=0
#include "test.h"

int main(void) {
    void *blocks[100];
    for (int i = 0; i < 100; i++) {
        blocks[i] = hide(malloc(64)); // @allocated
    }
    for (int i = 0; i < 99; i++) {
        free(hide(blocks[i])); // @freed
    }
#ifdef FIXED
    free(blocks[99]);
#else
    free(blocks[40]); // @detected
    free(blocks[99]);
#endif
    return 0;
}
