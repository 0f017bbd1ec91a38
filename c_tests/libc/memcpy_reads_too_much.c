// A growing array is copied with its new size, for blocks of each kind that the heap has.
// expect: heap-overflow size=24 offset=24 detected=@detected,@small
// expect: heap-overflow size=5000 offset=5000 detected=@detected,@medium
// expect: heap-overflow size=40000000 offset=40000000 detected=@detected,@huge
// options: default
// options: guard_budget=0
#include "test.h"

NOINLINE static void grow(size_t size) {
    char *old = calloc(size, 1); // @allocated
    char *new = malloc(size + 1);
#ifdef FIXED
    memcpy(hide(new), hide(old), size);
#else
    memcpy(hide(new), hide(old), size + 1); // @detected
#endif
    use(new);
    free(old);
    free(new);
}

int main(void) {
    grow(24);       // @small
    grow(5000);     // @medium
    grow(40000000); // @huge
    return 0;
}
