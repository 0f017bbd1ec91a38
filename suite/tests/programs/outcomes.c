// Prints what each allocating function does for each size and alignment, leaving out what may differ between
// correct allocators.
#include "test.h"

#include <errno.h>
#include <malloc.h>

#define COUNT(array) (sizeof array / sizeof *array)

static const size_t sizes[] = {
    0, 1, 7, 8, 15, 16, 17, 24, 100, 1008, 1024, 1025, 4095, 4096, 4097, 65536, 131072, 1000000, 5 << 20,
    1ul << 47, PTRDIFF_MAX - 4096, PTRDIFF_MAX, 1ul << 63, SIZE_MAX - 4096, SIZE_MAX - 16, SIZE_MAX,
};
static const size_t alignments[] = {
    0, 1, 2, 3, 4, 8, 12, 16, 24, 32, 48, 64, 100, 128, 1024, 4096, 5000, 8192, 65536, 1 << 20, 64 << 20,
    1ul << 47, 1ul << 62, 1ul << 63, (1ul << 63) + 1, SIZE_MAX,
};

static size_t promised_alignment(size_t asked) {
    size_t alignment = 16;
    while (alignment < asked) {
        alignment *= 2;
    }
    return alignment;
}

static void show(const char *call, size_t alignment, size_t size, char *block) {
    int error = errno;
    printf("%s alignment=%zu size=%zu: ", call, alignment, size);
    if (block == NULL) {
        printf("NULL, errno=%d\n", error);
        return;
    }
    int aligned = (uintptr_t)block % promised_alignment(alignment) == 0;
    printf("errno=%d aligned=%d fits=%d\n", error, aligned, malloc_usable_size(block) >= size);
    free(memset(block, 1, size));
}

// EDOM stands for "errno was left alone".
#define SHOW(alignment, size, call) (errno = EDOM, show(#call, alignment, size, call))

static void *posix(size_t alignment, size_t size) {
    void *block = &block;
    int result = posix_memalign(&block, alignment, size), error = errno;
    printf("returns %d, stores %d; ", result, block != &block);
    errno = error;
    return result == 0 ? block : NULL;
}

static void *resized(size_t old, size_t size) {
    void *block = malloc(old), *result = realloc(hide(block), size);
    if (result == NULL && size != 0) {
        free(block);
    }
    return result;
}

int main(void) {
    for (size_t s = 0; s < COUNT(sizes); s++) {
        size_t size = sizes[s];
        SHOW(0, size, malloc(size));
        SHOW(0, size, calloc(size, 1));
        SHOW(0, size * 2, calloc(2, size));
        SHOW(0, size, realloc(NULL, size));
        SHOW(0, size * 2, reallocarray(NULL, size, 2));
        SHOW(0, size, resized(40, size));
        SHOW(0, size, resized(3 << 20, size));
        SHOW(4096, size, valloc(size));
        SHOW(4096, (size + 4095) & -4096, pvalloc(size));
        for (size_t a = 0; a < COUNT(alignments); a++) {
            size_t alignment = alignments[a];
            SHOW(alignment, size, memalign(alignment, size));
            SHOW(alignment, size, posix(alignment, size));
            // glibc refuses other alignments here from 2.38 on, and accepts them before.
            if (__builtin_popcountl(alignment) == 1) {
                SHOW(alignment, size, aligned_alloc(alignment, size));
            }
        }
    }
    return 0;
}
