// The last copies of three pointers are in a freed block, in space that is then handed out again,
// and in the part of a block that realloc cut off and gave back.
// expect: leak bytes=11 allocated=@in_freed
// expect: leak bytes=36 blocks=3 allocated=@in_reused
// expect: leak bytes=13 allocated=@in_cut
// options: default
// options: guard_budget=0:quarantine=0
#include "lib/leaks.h"

void **volatile kept[4];

static void fill(void **block, size_t bytes, void *pointer) {
    for (size_t i = 0; i < bytes / sizeof *block; i++)
        block[i] = pointer;
    use(block);
}

int main(void) {
    void **holder = malloc(200);
    fill(holder, 200, malloc(11)); // @in_freed
    free(holder);

    static const size_t sizes[] = {64, 20000, 3000000};
    for (int i = 0; i < hide(3); i++) {
        holder = malloc(sizes[i]);
        fill(holder, sizes[i], malloc(12)); // @in_reused
        free(holder);
        kept[i] = malloc(sizes[i]);
    }

    holder = realloc(hide(calloc(1, 99000)), 100000);
    fill(holder + 12000, 4000, malloc(13)); // @in_cut
    kept[3] = realloc(hide(realloc(holder, 95000)), 100000);
    return 0;
}
