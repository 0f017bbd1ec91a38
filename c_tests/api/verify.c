// Verifying the heap finds an overrun at once, in a block that is not freed yet.
// expect: heap-overflow
// launch: by-hand
// not-stderr: went on
#include "test.h"
#include <heapward.h>

int main(void) {
    char *block = hide(malloc(10)); // @allocated
#ifndef FIXED
    block[10] = 1;
#endif
    heapward_verify();
#ifndef FIXED
    fputs("went on\n", stderr);
#endif
    free(block);
    return 0;
}
