// An overflow of the main thread's stack is reported.
// expect: bad-pointer message~"stack overflow: " message~"stack of thread 1" stacks.detected.3.function=descend
// valgrind: it prints the overflow, but counts no error
// status: SIGSEGV
// ulimit: -s 1024
#include "test.h"

NOINLINE static void descend(long levels) {
    if (levels != 0)
        descend(levels - 1);
    keep_frame();
}

int main(void) {
#ifdef FIXED
    descend(100);
#else
    descend(-1);
#endif
    return 0;
}
