// A freed block is written to, and so much is freed afterwards that it leaves the quarantine.
// expect: use-after-free size=100 offset=50
// options: default
// options: guard_method=mprotect
// case: unguarded
// modes: check
// options: guard_budget=0
// expect: use-after-free size=100 offset=50 detected=any
#include "test.h"

int main(void) {
    char *session = hide(malloc(100)); // @allocated
#ifdef FIXED
    session[50] = 1;
    free(hide(session));
#else
    free(hide(session)); // @freed
    session[50] = 1; // @detected
#endif
    for (int i = 0; i < 20000; i++) {
        free(hide(malloc(2000)));
    }
    return 0;
}
