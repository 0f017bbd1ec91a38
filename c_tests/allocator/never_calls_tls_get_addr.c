// No path of the allocator reaches `__tls_get_addr`: not a thread's first call, its last, a fork or the exit.
// expect: clean
// modes: glibc fast check guard
// options: default
// options: verify=5
// preload: lib/no_dynamic_tls.c
// launch: by-hand
#include "process.h"

#include <malloc.h>

static void *work(void *gift) {
    free(gift);
    exercise_heap();
    free(hide(realloc(hide(memalign(4096, 10)), 9 * MIB)));
    use(mallinfo2().uordblks);
    malloc_trim(0);
    return filled(1, 50);
}

int main(void) {
    free(work(join(start_thread(work, filled(1, 50)))));
    pid_t child = fork();
    if (child != 0) {
        await_success(child);
    }
    free(work(NULL));
    return 0;
}
