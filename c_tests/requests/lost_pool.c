// A heap block that holds blocks of a pool is no leak itself: they are.
// expect: leak bytes=100
#include "test.h"
#include <valgrind/memcheck.h>

NOINLINE static void work(void) {
    char *arena = calloc(1, 5000);
    VALGRIND_MALLOCLIKE_BLOCK(arena + 64, 100, 0, 1); // @allocated
#ifdef FIXED
    // GLib says it in this order.
    char *block = hide(arena + 64);
    free(arena);
    VALGRIND_FREELIKE_BLOCK(block, 0);
#endif
}

int main(void) {
    work();
    keep_frame();
    return 0;
}
