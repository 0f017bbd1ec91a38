// Requests that cannot be met give NULL and ENOMEM, and a block that could not be resized stays as it was.
// expect: clean
// modes: glibc fast check guard
// flags: -fno-builtin
// valgrind: it aborts on pvalloc
#include "process.h"

#include <errno.h>
#include <malloc.h>

#define REFUSED(call) CHECK((errno = 0, (call) == NULL && errno == ENOMEM))

static void refuse(size_t size) {
    REFUSED(malloc(size));
    REFUSED(calloc(1, size));
    REFUSED(valloc(size));
    REFUSED(pvalloc(size));
    REFUSED(memalign(64, size));
    REFUSED(aligned_alloc(MIB, size));
    void *untouched = &size;
    CHECK(posix_memalign(&untouched, 32, size) == ENOMEM && untouched == &size);

    for (size_t old = 1; old <= 16 * MIB; old *= 16) {
        void *block = filled(7, old);
        REFUSED(realloc(hide(block), size));
        REFUSED(reallocarray(hide(block), size, 1));
        void *next = filled(9, old);
        CHECK(is_filled(block, 7, old));
        free(next);
        free(block);
    }
}

int main(void) {
    // Sizes that wrap around when a header, a canary or a page is added.
    for (size_t below = 0; below < 3 * MIB; below = below * 2 + 1) {
        refuse(hide(SIZE_MAX - below));
        refuse(hide((size_t)PTRDIFF_MAX - below));
    }
    refuse(hide((size_t)PTRDIFF_MAX + 1));
    refuse(hide((size_t)1 << 47));

    size_t half = hide((size_t)1 << 32);
    REFUSED(calloc(half, half));
    REFUSED(calloc(hide(SIZE_MAX / 8 + 2), 8));
    REFUSED(reallocarray(NULL, half, half));
    exercise_heap();
    return 0;
}
