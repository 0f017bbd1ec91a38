// Each element is compared with the next, the last one too.
// expect: heap-overflow size=80 offset=80
// options: default
// options: guard_method=mprotect
#include "test.h"

int main(void) {
    long *values = hide(calloc(10, sizeof *values)); // @allocated
#ifdef FIXED
    int pairs = hide(9);
#else
    int pairs = hide(10);
#endif
    for (int i = 0; i < pairs; i++) {
        observe(values[i] <= values[i + 1]); // @detected
    }
    free(values);
    return 0;
}
