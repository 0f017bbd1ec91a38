// A mapping sits just above the break.
// expect: clean
// modes: glibc fast check guard
#include "process.h"

#include <sys/mman.h>

enum { BLOCKS = 2000 };

int main(void) {
    exercise_heap();
    void *above = (void *)(((uintptr_t)sbrk(0) + 8191) & -4096);
    int flags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED_NOREPLACE;
    CHECK(mmap(above, 4096, PROT_READ | PROT_WRITE, flags, -1, 0) == above);
    memset(above, 9, 4096);
    static void *blocks[BLOCKS];
    for (int i = 0; i < BLOCKS; i++) {
        blocks[i] = filled(i, 20000);
    }
    for (int i = 0; i < BLOCKS; i++) {
        CHECK(is_filled(blocks[i], i, 20000));
        free(blocks[i]);
    }
    CHECK(is_filled(above, 9, 4096));
    return 0;
}
