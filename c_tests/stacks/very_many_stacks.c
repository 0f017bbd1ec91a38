// Recursion with millions of distinct stacks fits in little memory, and leaves others their depth.
// expect: leak bytes=24 allocated=@inner,@outer
// valgrind: it cannot finish under the limit on address space
// modes: check
// ulimit: -v 200000
#include "test.h"

NOINLINE static void branch(int levels) {
    free(hide(malloc(16)));
    if (levels == 0)
        return;
    branch(levels - 1);
    branch(levels - 1);
    branch(levels - 1);
    keep_frame();
}

NOINLINE static void lose(void) {
    use(malloc(24)); // @inner
}

int main(void) {
    branch(13);
    lose(); // @outer
    void *large = malloc(100 << 20);
    CHECK(hide(large) != NULL);
    free(large);
    return 0;
}
