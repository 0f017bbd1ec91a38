// Under each guard setting, blocks of every shape can be filled, resized and freed, and an alignment that was asked
// for is kept.
// expect: clean
// options: guard_side=before
// options: guard_side=before guard_method=mprotect verify=50
// options: guard_align=1 verify=50
// options: guard_align=4 guard_method=mprotect
// options: guard_budget=3 quarantine=0
#include "../allocator/process.h"

int main(void) {
    for (size_t size = 0; size < 3 * MIB; size += 1 + size / 4) {
        void *block = realloc(filled(1, size), size + 4097);
        CHECK(block != NULL && is_filled(block, 1, size));
        free(block);
        for (size_t alignment = 16; alignment <= 64 * KIB; alignment *= 16) {
            block = hide(aligned_alloc(alignment, size));
            CHECK(block != NULL && (uintptr_t)block % alignment == 0);
            free(hide(memset(block, 2, size)));
        }
    }
    return 0;
}
