// One line copies safely into large arrays, at the same distance from its stack pointer, and then
// into a small one. What was remembered of the earlier calls must not let the last one pass.
// expect: stack-buffer-overflow detected=@detected,@small
// status: SIGABRT
// flags: -fno-stack-protector
// valgrind: it does not check stack arrays
#include "test.h"

NOINLINE static void clear(char *to) {
    memset(to, 0, hide(96)); // @detected
    keep_frame();
}

NOINLINE static void large(void) {
    char array[128];
    clear(array);
    keep_frame();
}

NOINLINE static void small(char *callers) {
#ifdef FIXED
    char array[96];
#else
    char array[16];
#endif
    clear(callers);
    clear(array); // @small
    keep_frame();
}

int main(void) {
    char array[128];
    large();
    large();
    small(array);
    return 0;
}
