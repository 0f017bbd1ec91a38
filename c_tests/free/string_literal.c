// A string literal is freed.
// expect: invalid-free message~read-only
// modes: fast check guard
#include "test.h"

int main(void) {
#ifdef FIXED
    char *name = strdup("nobody");
#else
    char *name = "nobody";
#endif
    free(hide(name)); // @detected
    return 0;
}
