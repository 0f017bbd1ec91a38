// A string is copied by hand into a block with no room for its terminator, which lands before any guard page.
// expect: heap-overflow size=13 offset=13 detected=@release
// options: probes=off
// options: guard_budget=0 probes=off
// case: hint
// stderr: terminator
// case: probed
// options: default
// options: guard_budget=0
// expect: heap-overflow size=13 offset=13 detected=@access
#include "test.h"

int main(void) {
    const char *text = hide("hello, world!");
    size_t length = strlen(text);
#ifdef FIXED
    char *copy = hide(malloc(length + 1));
#else
    char *copy = hide(malloc(length)); // @allocated
#endif
    memcpy(copy, text, length);
    copy[length] = '\0'; // @access
    free(hide(copy)); // @release
    return 0;
}
