// All that `malloc_usable_size` reports may be written, and `realloc` keeps all of it.
// expect: clean
// modes: glibc fast check guard
// options: default
// options: guard_budget=0
// valgrind: it aborts on pvalloc
#include "process.h"

#include <malloc.h>

int main(void) {
    for (size_t size = 0; size < 8 * MIB; size += 1 + size / 16) {
        void *block = hide(malloc(size));
        size_t usable = malloc_usable_size(block);
        CHECK(usable >= size);
        memset(hide(block), 3, hide(usable));
        block = realloc(block, usable * 2 + 1);
        CHECK(block != NULL && is_filled(block, 3, usable));
        free(block);
    }
    char *page = hide(pvalloc(1));
    memset(hide(page), 1, hide(4096));
    free(hide(page));
    return 0;
}
