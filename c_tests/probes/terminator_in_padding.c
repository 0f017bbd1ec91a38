// A terminator is stored in the padding after a block. The canary does not report it again at the free.
// expect: heap-overflow size=6 offset=6 access.writes=true hint~terminator
// options: default
// options: guard_budget=0
// options: guard_budget=0:verify=1
// case: never freed
// args: keep
#include "test.h"

static char *volatile kept;

int main(int argc, char **argv) {
#ifdef FIXED
    char *digits = kept = hide(malloc(7));
#else
    char *digits = kept = hide(malloc(6)); // @allocated
#endif
    char *next = digits;
    for (int byte = 0; byte < hide(3); byte++) {
        *next++ = '0';
        *next++ = '0' + byte;
    }
    *hide(next) = 0; // @detected
    free(hide(malloc(1)));
    if (argc == 1 || !argv[1])
        free(digits);
    return 0;
}
