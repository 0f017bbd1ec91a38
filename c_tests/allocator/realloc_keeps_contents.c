// Blocks keep their contents through every change between small, medium and huge sizes.
// expect: clean
// modes: glibc fast check guard
// options: default
// options: guard_budget=0 verify=20
#include "process.h"

#include <malloc.h>

static const size_t sizes[] = {1, 16, 17, 120, 1024, 1025, 4096, 40000, 300000, MIB, 5 * MIB + 1};
enum { COUNT = sizeof sizes / sizeof *sizes };

int main(void) {
    for (int from = 0; from < COUNT; from++) {
        for (int to = 0; to < COUNT; to++) {
            size_t old = sizes[from], new = sizes[to];
            void *block = (from + to) % 3 ? malloc(old) : memalign(256, old);
            memset(hide(block), to, old);
            void *neighbour = filled(0xee, old);
            block = hide(realloc(block, new));
            CHECK(block != NULL && (uintptr_t)block % 16 == 0);
            CHECK(is_filled(block, to, old < new ? old : new));
            memset(block, 0, new);
            CHECK(is_filled(neighbour, 0xee, old));
            free(neighbour);
            free(block);
        }
    }
    return 0;
}
