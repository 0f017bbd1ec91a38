// A fortified build tells the exact size of a local array, so one byte too many is found.
// expect: stack-buffer-overflow
// status: SIGABRT
// flags: -D_FORTIFY_SOURCE=2
// valgrind: it does not check stack arrays
#include "test.h"

int main(void) {
#ifdef FIXED
    char name[9];
#else
    char name[8];
#endif
    strcpy(name, hide(&"12345678"[0])); // @detected
    puts(name);
    return 0;
}
