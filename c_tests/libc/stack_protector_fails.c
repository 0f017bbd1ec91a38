// A loop, which no wrapper sees, overruns a local array and reaches the stack protector.
// expect: stack-buffer-overflow detected=any stacks.detected.0.function=count_up
// status: SIGABRT
// not-stderr: stack smashing detected
// flags: -fstack-protector-strong
// valgrind: it does not check stack arrays
#include "test.h"

NOINLINE static void count_up(int count) {
    char array[24];
    volatile char *to = hide(&array[0]);
    for (int at = 0; at < count; at++)
        to[at] = (char)(at + 1);
}

int main(void) {
#ifdef FIXED
    count_up(24);
#else
    count_up(42);
#endif
    return 0;
}
