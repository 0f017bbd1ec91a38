// One line overruns its block a million times.
// expect: heap-overflow size=8 count=1000000
// modes: check
#include "test.h"

int main(void) {
    char *block = malloc(8); // @allocated
#ifdef FIXED
    size_t len = 8;
#else
    size_t len = 9;
#endif
    for (int round = 0; round < 1000000; round++)
        memset(hide(block), 1, hide(len)); // @detected
    free(block);
    return 0;
}
