// The element after the last of a huge array is read.
// expect: heap-overflow size=16777216 offset=16777216
// options: default
// options: guard_method=mprotect
#include "test.h"

int main(void) {
    size_t count = 4 << 20;
    int *samples = hide(calloc(count, sizeof *samples)); // @allocated
#ifdef FIXED
    observe(samples[count - 1]);
#else
    observe(samples[count]); // @detected
#endif
    free(samples);
    return 0;
}
