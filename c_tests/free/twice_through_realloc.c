// A freed block is given to `realloc`.
// expect: double-free size=32
// modes: fast check guard
// options: default
// options: guard_budget=0
#include "test.h"

int main(void) {
    char *buffer = hide(malloc(32)); // @allocated
    free(hide(buffer));              // @freed
#ifdef FIXED
    buffer = NULL;
#endif
    free(hide(realloc(buffer, 20))); // @detected
    return 0;
}
