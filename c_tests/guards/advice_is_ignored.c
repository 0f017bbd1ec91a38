// The kernel accepts the advice for guard pages and ignores it, as qemu-user does. Blocks are still cleared and guarded.
// expect: use-after-free size=100
// modes: check guard
// valgrind: it does not pass filters on
#include "../allocator/kernel.h"

int main(void) {
    answer_new_advice(0);
    for (int i = 0; i < 30000; i++) {
        char *block = hide(calloc(1, 100));
        CHECK(block[50] == 0);
        block[50] = 7;
        free(hide(block));
    }
    char *block = calloc(1, 100); // @allocated
    char *stale = hide(block);
    free(block); // @freed
#ifndef FIXED
    observe(stale[0]); // @detected
#endif
    use(stale);
    return 0;
}
