// A block is freed again after thousands of others of its size have come and gone.
// expect: double-free size=48
// options: default
// options: guard_budget=0
#include "test.h"

int main(void) {
    char *stale = hide(malloc(48)); // @allocated
    free(hide(stale));              // @freed
#ifdef FIXED
    stale = NULL;
#endif
    for (int i = 0; i < 5000; i++) {
        free(hide(malloc(48)));
    }
    char *innocent = hide(malloc(48));
    free(stale); // @detected
    innocent[0] = 1;
    free(hide(innocent));
    return 0;
}
