// A line that runs once is still guarded after another has allocated a great deal, much of it still live.
// expect: heap-overflow size=48 offset=48
// options: default
// options: guard_method=mprotect
#include "test.h"

enum { KEPT = 10000 };
void *kept[KEPT];

int main(void) {
    for (int i = 0; i < KEPT; i++) {
        free(hide(malloc(48)));
        kept[i] = malloc(48);
    }
    long *once = hide(calloc(6, sizeof *once)); // @allocated
#ifdef FIXED
    observe(once[5]);
#else
    observe(once[6]); // @detected
#endif
    free(once);
    return 0;
}
