// A field is read after its structure was freed.
// expect: use-after-free size=24 offset=8
// options: default
// options: guard_method=mprotect
// case: preloaded
// launch: by-hand
#include "test.h"

int main(void) {
    long *record = hide(calloc(3, sizeof *record)); // @allocated
#ifdef FIXED
    observe(record[1]);
    free(hide(record));
#else
    free(hide(record)); // @freed
    observe(record[1]); // @detected
#endif
    return 0;
}
