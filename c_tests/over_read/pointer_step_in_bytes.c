// A pointer to `int` is advanced by `sizeof(int)`.
// expect: heap-overflow size=64 offset=64
// options: default
// options: guard_method=mprotect
// case: preloaded
// launch: by-hand
#include "test.h"

int main(void) {
    int *values = hide(calloc(16, sizeof *values)); // @allocated
    int *cursor = values;
    for (int i = 0; i < hide(16); i++) {
        observe(*cursor); // @detected
#ifdef FIXED
        cursor++;
#else
        cursor += sizeof(int);
#endif
    }
    free(values);
    return 0;
}
