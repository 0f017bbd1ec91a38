// A block that lives until the end is overrun. Its canary is verified at exit.
// expect: heap-overflow size=10 offset=10
// options: default
// options: guard_budget=0
#include "test.h"

char *table;

int main(void) {
    table = hide(malloc(10)); // @allocated
#ifdef FIXED
    table[9] = 1;
#else
    table[10] = 1;
#endif
    return 0;
}
