// A pointer is taken from a freed block that has no guard page, and followed. The poison faults.
// expect: use-after-free
// modes: check
// options: guard_budget=0
// status: 23 SIGSEGV SIGABRT
#include "test.h"

static long value;

int main(void) {
    long **holder = hide(malloc(sizeof *holder));
    *holder = &value;
#ifdef FIXED
    observe(**hide(holder));
    free(holder);
#else
    free(hide(holder));
    observe(**holder); // @detected
#endif
    return 0;
}
