// A thread with a cancellation pending gets through the allocator's calls.
// expect: clean
// valgrind: its own malloc_stats is a cancellation point
// modes: glibc fast check guard
#include "process.h"

#include <malloc.h>

static void *work(void *result) {
    CHECK(pthread_cancel(pthread_self()) == 0);
    exercise_heap();
    malloc_stats();
    observe(mallinfo2().arena);
    malloc_trim(0);
    return result;
}

int main(void) {
    CHECK(join(start_thread(work, NULL)) == NULL);
    return 0;
}
