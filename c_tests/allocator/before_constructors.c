// Blocks from before `main` stay valid, even those from before heapward's own constructor: the library here takes
// its place as the first to be initialized.
// expect: clean
// modes: glibc fast check guard
// link: lib/early.c -Wl,-z,initfirst
#include "process.h"

#include <malloc.h>

extern void *early_block;
static void *earlier_block;

static void allocate_early(void) {
    earlier_block = filled(6, 3000);
}
__attribute__((section(".preinit_array"), used)) static void (*preinit)(void) = allocate_early;

int main(void) {
    CHECK(malloc_usable_size(early_block) >= 100);
    early_block = realloc(early_block, 9000);
    CHECK(is_filled(early_block, 4, 100) && is_filled(earlier_block, 6, 3000));
    free(early_block);
    free(earlier_block);
    return 0;
}
