// A pool's blocks leak one by one. A stale pointer in a freed one hides nothing.
// expect: leak bytes=48 allocated=any
// expect: leak bytes=24 allocated=any
// case: small
// args: small
#include "pool.h"

static char *volatile kept;

NOINLINE static void work(void) {
    char **holder = (char **)get(16), **stale = (char **)get(16);
    kept = (char *)holder;
    *holder = get(8);
    char **lost = (char **)get(48);
    *stale = (char *)lost;
    *lost = get(24);
#ifdef FIXED
    put(*lost);
    put(lost);
#endif
    put(stale);
    keep_frame();
}

int main(int argc, char **argv) {
    (void)argc;
    open_pool(argv[1]);
    work();
    return 0;
}
