// A block is overrun and then lost.
// expect: heap-overflow size=10 offset=10
// expect: leak bytes=10 blocks=1
// options: default
// options: guard_budget=0
#include "test.h"

NOINLINE static void label(void) {
    char *text = hide(malloc(10)); // @allocated
#ifdef FIXED
    text[9] = 1;
    free(hide(text));
#else
    text[10] = 1;
    use(text);
#endif
}

int main(void) {
    label();
    return 0;
}
