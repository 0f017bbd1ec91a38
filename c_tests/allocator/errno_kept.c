// `free` never changes errno, not even when it makes system calls.
// expect: clean
// modes: glibc fast check guard
// options: default
// options: guard_method=mprotect
// flags: -fno-builtin
#include "process.h"

#include <errno.h>

enum { COUNT = 3000 };
static void *blocks[COUNT];

static void *free_half(void *first) {
    for (int i = (intptr_t)first; i < COUNT; i += 2) {
        errno = EDOM;
        free(blocks[i]);
        CHECK(errno == EDOM);
    }
    return NULL;
}

int main(void) {
    for (int i = 0; i < COUNT; i++) {
        blocks[i] = filled(1, i % 501 == 0 ? 20 * MIB : (size_t)i * 7);
    }
    pthread_t other = start_thread(free_half, (void *)1);
    free_half((void *)0);
    join(other);
    return 0;
}
