// Heap blocks that are held only through closed memory are not lost.
// expect: clean
// valgrind: it does not search closed memory, and calls them lost
#include "test.h"
#include <valgrind/memcheck.h>

static void *volatile newest;

int main(void) {
    for (int count = 0; count < 10; count++) {
        void **slab = malloc(2000);
        *slab = newest;
        newest = slab;
        VALGRIND_MAKE_MEM_NOACCESS(slab, 2000);
    }
    return 0;
}
