// A search relies on a terminator that is not there, and runs through the canary to the guard page.
// expect: heap-overflow size=21
// options: default
// options: guard_method=mprotect
#include "test.h"

int main(void) {
    char *field = hide(malloc(21)); // @allocated
    memset(field, 'x', 21);
#ifdef FIXED
    field[20] = '\0';
#endif
    const char *cursor = field;
    while (*hide(cursor) != '\0') { // @detected
        cursor++;
    }
    free(field);
    return 0;
}
