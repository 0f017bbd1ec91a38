// A job is written to after the worker has freed it.
// expect: use-after-free size=56 offset=0
// options: default
// options: guard_method=mprotect
// case: unguarded
// modes: check
// options: guard_budget=0
// expect: use-after-free size=56 offset=0 detected=any
#include "../allocator/process.h"

static void *work(void *job) {
    free(job); // @freed
    return NULL;
}

int main(void) {
    long *job = hide(malloc(56)); // @allocated
#ifdef FIXED
    *job = 1;
    join(start_thread(work, job));
#else
    join(start_thread(work, job));
    *job = 1; // @detected
#endif
    keep_frame();
    return 0;
}
