// Another preload wraps system calls with code that allocates.
// expect: clean
// modes: glibc fast check guard
// preload: lib/wrappers.c
// launch: by-hand
#include "process.h"

#include <malloc.h>
#include <sys/mman.h>
#include <time.h>

static void *work(void *unused) {
    for (int i = 0; i < 20; i++) {
        struct timespec now;
        CHECK(clock_gettime(CLOCK_MONOTONIC, &now) == 0);
        exercise_heap();
        free(hide(realloc(filled(1, 4 * MIB), 40 * MIB)));
        malloc_trim(0);
    }
    return unused;
}

int main(void) {
    void *page = mmap(NULL, 4096, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    CHECK(page != MAP_FAILED && munmap(page, 4096) == 0);
    pthread_t other = start_thread(work, NULL);
    work(NULL);
    join(other);
    return 0;
}
