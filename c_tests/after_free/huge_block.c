// A block that is larger than the whole quarantine is read after it was freed.
// expect: use-after-free size=33554432 offset=5000000
// options: default
// options: guard_method=mprotect
#include "test.h"

int main(void) {
    char *image = hide(calloc(32, 1 << 20)); // @allocated
#ifdef FIXED
    observe(image[5000000]);
    free(hide(image));
#else
    free(hide(image)); // @freed
    observe(image[5000000]); // @detected
#endif
    return 0;
}
