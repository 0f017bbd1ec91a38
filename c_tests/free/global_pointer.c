// A default value that is a global is freed like the others.
// expect: invalid-free message~global
// modes: fast check guard
#include "test.h"

static char default_name[32] = "nobody";

int main(void) {
#ifdef FIXED
    char *name = strdup(default_name);
#else
    char *name = default_name;
#endif
    free(hide(name)); // @detected
    return 0;
}
