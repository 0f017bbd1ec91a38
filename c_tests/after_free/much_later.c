// A freed block is read after a thousand others of its size have come and gone.
// expect: use-after-free size=64 offset=0
// options: default
// options: guard_method=mprotect
#include "test.h"

int main(void) {
    char *cached = hide(calloc(1, 64)); // @allocated
#ifndef FIXED
    free(hide(cached)); // @freed
#endif
    for (int i = 0; i < 1000; i++) {
        free(hide(malloc(64)));
    }
    observe(cached[0]); // @detected
#ifdef FIXED
    free(cached);
#endif
    return 0;
}
