// `guard` mode guards the last of twelve thousand live blocks as it does the first.
// expect: heap-overflow size=16 offset=16
// modes: guard
// options: default
// options: guard_method=mprotect
#include "test.h"

enum { BLOCKS = 12000 };
char *blocks[BLOCKS];

int main(void) {
    for (int i = 0; i < BLOCKS; i++) {
        blocks[i] = calloc(1, 16); // @allocated
    }
#ifdef FIXED
    observe(hide(blocks[BLOCKS - 1])[15]);
#else
    observe(hide(blocks[BLOCKS - 1])[16]); // @detected
#endif
    return 0;
}
