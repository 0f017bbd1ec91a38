// The program itself takes nearly every mapping that the kernel allows. Allocation goes on without guard pages.
// expect: clean
// modes: glibc check guard
// options: guard_method=mprotect
// valgrind: it cannot track so many mappings
#include "../allocator/process.h"

#include <sys/mman.h>

enum { SPARE = 100, BLOCKS = 1000 };

int main(void) {
    exercise_heap();
    size_t pages = 4 * MIB, taken = 1;
    char *range = mmap(NULL, pages * 4096, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    CHECK(range != MAP_FAILED);
    while (taken < pages && mprotect(range + taken * 4096, 4096, PROT_READ) == 0) {
        taken += 2;
    }
    CHECK(taken < pages && munmap(range, SPARE * 4096) == 0);

    static void *blocks[BLOCKS];
    for (int i = 0; i < BLOCKS; i++) {
        blocks[i] = filled(i, 100);
    }
    for (int i = 0; i < BLOCKS; i++) {
        CHECK(is_filled(blocks[i], i, 100));
        free(blocks[i]);
    }
    CHECK(munmap(range + SPARE * 4096, (pages - SPARE) * 4096) == 0);
    return 0;
}
