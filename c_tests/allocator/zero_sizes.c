// Empty blocks are distinct pointers that can be resized and freed.
// expect: clean
// modes: glibc fast check guard
// valgrind: it aborts on pvalloc
#include "test.h"

#include <errno.h>
#include <malloc.h>

int main(void) {
    size_t none = hide(0);
    void *blocks[] = {malloc(none),  malloc(none),  calloc(none, none),      calloc(8, none),
                      valloc(none),  pvalloc(none), realloc(hide(NULL), none), memalign(64, none),
                      aligned_alloc(32, none), NULL};
    enum { COUNT = sizeof blocks / sizeof *blocks };
    CHECK(posix_memalign(&blocks[COUNT - 1], 8, none) == 0);
    for (int i = 0; i < COUNT; i++) {
        CHECK(hide(blocks[i]) != NULL);
        for (int j = 0; j < i; j++) {
            CHECK(hide(blocks[i]) != blocks[j]);
        }
    }
    for (int i = 0; i < COUNT; i++) {
        free(i % 2 ? blocks[i] : hide(realloc(blocks[i], 10)));
    }

    // Resizing to nothing frees, or these would leak.
    errno = 0;
    CHECK(realloc(hide(malloc(10)), none) == NULL);
    CHECK(reallocarray(hide(malloc(10)), none, 4) == NULL);
    CHECK(errno == 0);
    CHECK(malloc_usable_size(hide(NULL)) == 0);
    free(hide(NULL));
    return 0;
}
