// A function returns its local array, which is then printed and written to.
// valgrind: it does not report these uses of dead stack
// expect: stack-use-after-return detected=@read
// expect: stack-use-after-return detected=@write
#include "test.h"

NOINLINE static char *greeting(void) {
#ifdef FIXED
    static
#endif
        char text[64];
    return strcpy(hide(&text[0]), "hello");
}

int main(void) {
    printf("%s, world\n", greeting());    // @read
    strcpy(greeting(), hide(&"bye"[0])); // @write
    return 0;
}
