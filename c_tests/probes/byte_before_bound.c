// A scanner looks at the byte before it tests the bound, and so reads one past a block of odd length.
// expect: heap-overflow size=13 offset=13 access.bytes=1
// options: default
// options: guard_budget=0
// options: guard_side=before
// case: by hand
// launch: by-hand
// options: probes=own
// case: without probes
// options: probes=off
// expect: clean
#include "test.h"

NOINLINE static size_t field_length(const char *text, size_t size) {
    size_t at = 0;
#ifdef FIXED
    while (at < size && text[at] != ',')
#else
    while (hide(text[at]) != ',' && at < size) // @detected
#endif
        at++;
    return at;
}

int main(void) {
    char *text = hide(malloc(13)); // @allocated
    memset(text, 'x', 13);
    CHECK(field_length(text, 13) == 13);
    free(text);
    return 0;
}
