// The program turns the scan off, or brings suppressions of its own.
// flags: -rdynamic
// valgrind: it does not have the interface
// expect: leak bytes=11
// case: turned_off
// env: TURN_OFF=1
// expect: clean
#include "leaks/lib/leaks.h"

int __lsan_is_turned_off(void) { return getenv("TURN_OFF") != NULL; }
const char *__lsan_default_suppressions(void) { return "leak:known_leak\n"; }

NOINLINE static void known_leak(void **holder) {
    void **block = malloc(10);
    *block = holder;
    use(block);
}

int main(void) {
    // What a suppressed block holds is suppressed with it.
    known_leak(malloc(12));
    lose(11); // @allocated
    return 0;
}
