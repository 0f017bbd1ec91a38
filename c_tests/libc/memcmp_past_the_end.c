// A prefix is compared with a shorter string. The first byte differs, but memcmp may read them all.
// expect: heap-overflow size=3 calls.detected=memcmp detected=@memcmp
// expect: heap-overflow size=3 calls.detected=bcmp detected=@bcmp
// flags: -fno-builtin
// valgrind: it stops at the first difference
// case: as Valgrind judges it
// options: valgrind=1
// expect: clean
#include "test.h"

#include <strings.h>

int main(void) {
#ifdef FIXED
    char *line = strdup("okay, go on");
#else
    char *line = strdup("ok");
#endif
    CHECK(memcmp(line, "error: ", 7) > 0); // @memcmp
    CHECK(bcmp("error: ", line, 7) != 0); // @bcmp
    free(line);

    // What clang makes of strcmp on a member whose type is longer than what was allocated.
    char *entry = strdup("12345678name");
    CHECK(bcmp(entry + 8, "another name", sizeof "another name") != 0);
    free(entry);
    return 0;
}
