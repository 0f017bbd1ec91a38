// One byte past an odd-sized block is read. Alignment leaves a gap before the guard page, unless it is given up.
// expect: heap-overflow size=13 offset=13
// options: guard_align=1 probes=off
// case: missed when aligned
// options: probes=off
// expect: clean
// case: probed
// options: default
// options: guard_budget=0
// expect: heap-overflow size=13 offset=13
#include "test.h"

int main(void) {
    char *word = hide(calloc(13, 1)); // @allocated
#ifdef FIXED
    observe(word[12]);
#else
    observe(word[13]); // @detected
#endif
    free(word);
    return 0;
}
