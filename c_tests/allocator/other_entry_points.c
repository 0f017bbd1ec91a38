// Blocks pass freely between the standard functions, glibc's internal names for them, and the sized frees of C23.
// expect: clean
// modes: fast check guard
// valgrind: it aborts on pvalloc
#include "process.h"

#include <malloc.h>

void *__libc_malloc(size_t), *__libc_calloc(size_t, size_t), *__libc_realloc(void *, size_t);
void *__libc_memalign(size_t, size_t), *__libc_valloc(size_t), *__libc_pvalloc(size_t);
void __libc_free(void *);
__attribute__((weak)) void free_sized(void *, size_t), free_aligned_sized(void *, size_t, size_t);

int main(void) {
    free(__libc_malloc(10));
    free(__libc_calloc(10, 10));
    free(__libc_realloc(filled(1, 10), 5000));
    free(__libc_memalign(128, 10));
    free(__libc_valloc(10));
    free(__libc_pvalloc(10));
    __libc_free(filled(1, 10));

    CHECK(free_sized != NULL && free_aligned_sized != NULL);
    for (size_t size = 1; size < 20 * MIB; size *= 7) {
        free_sized(filled(1, size), size);
        free_aligned_sized(aligned_alloc(256, size), 256, size);
    }
    free_sized(NULL, 0);
    return 0;
}
