// A string is copied into a block with no room for its terminator. The program goes on, and neither
// the later read nor the canary gives a second finding.
// expect: heap-overflow size=5 offset=5
// options: default
// options: guard_budget=0
// case: by hand
// launch: by-hand
#include "test.h"

int main(void) {
    const char *word = hide(&"hello"[0]);
#ifdef FIXED
    char *copy = malloc(strlen(word) + 1);
#else
    char *copy = malloc(strlen(word)); // @allocated
#endif
    strcpy(hide(copy), hide(word)); // @detected
    CHECK(strncmp(copy, word, 4) == 0 && puts(copy) >= 0);
    free(copy);
    return 0;
}
