// A worker frees the job that it was given, and so does the thread that gave it.
// expect: double-free size=40
// modes: fast check guard
// options: default
// options: guard_budget=0
#include "../allocator/process.h"

static void *work(void *job) {
    free(job); // @freed
    return NULL;
}

int main(void) {
    void *job = hide(malloc(40)); // @allocated
    join(start_thread(work, job));
#ifndef FIXED
    free(job); // @detected
#endif
    return 0;
}
