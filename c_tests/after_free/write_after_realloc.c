// A function grows a buffer, and its caller writes through the old pointer.
// expect: use-after-free size=32 offset=3
// options: default
// options: guard_method=mprotect
// case: unguarded
// modes: check
// options: guard_budget=0
// expect: use-after-free size=32 offset=3 detected=any
#include "test.h"

int main(void) {
    char *buffer = hide(malloc(32));          // @allocated
    char *grown = realloc(hide(buffer), 64); // @freed
#ifdef FIXED
    buffer = grown;
#endif
    buffer[3] = 'x'; // @detected
    free(hide(grown));
    return 0;
}
