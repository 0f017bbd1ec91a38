// A thread frees its argument, which is a local variable of the thread that started it.
// expect: invalid-free message~"stack of"
// modes: fast check guard
#include "../allocator/process.h"

static void *work(void *job) {
    free(job); // @detected
    return NULL;
}

int main(void) {
#ifdef FIXED
    int *job = hide(malloc(sizeof *job));
#else
    int local, *job = &local;
#endif
    *job = 1;
    join(start_thread(work, job));
    return 0;
}
