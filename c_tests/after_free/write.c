// A field is written after its structure was freed. Without a guard page, the poison shows it at exit.
// expect: use-after-free size=24 offset=16
// options: default
// options: guard_method=mprotect
// case: unguarded
// modes: check
// options: guard_budget=0
// expect: use-after-free size=24 offset=16 detected=any
#include "test.h"

int main(void) {
    long *record = hide(calloc(3, sizeof *record)); // @allocated
#ifdef FIXED
    record[2] = 0;
    free(hide(record));
#else
    free(hide(record)); // @freed
    record[2] = 0; // @detected
#endif
    return 0;
}
