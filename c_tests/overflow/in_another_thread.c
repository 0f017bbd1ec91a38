// A worker writes past the block that another thread made and frees.
// expect: heap-overflow size=64 offset=64 detected=@access
// options: probes=off
// options: guard_method=mprotect probes=off
// case: unguarded
// modes: check
// options: guard_budget=0 probes=off
// expect: heap-overflow size=64 offset=64 detected=@release
// case: probed
// options: default
// options: guard_budget=0
// expect: heap-overflow size=64 offset=64 detected=@access
#include "../allocator/process.h"

static void *work(void *results) {
#ifdef FIXED
    ((long *)results)[7] = 1;
#else
    ((long *)results)[8] = 1; // @access
#endif
    return NULL;
}

int main(void) {
    long *results = hide(malloc(8 * sizeof *results)); // @allocated
    join(start_thread(work, results));
    free(results); // @release
    return 0;
}
