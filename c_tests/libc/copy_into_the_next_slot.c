// A copy jumps over a block's canary, into heap memory that has never held a block.
// expect: heap-overflow size=400 offset=440
// modes: check
// options: guard_budget=0
// options: guard_budget=0:probes=off
// valgrind: it names no block that far away
#include "test.h"

int main(void) {
    char *p = malloc(400); // @allocated
    memcpy(hide(p) + 440, "abcd", hide(4)); // @detected
    free(p);
    return 0;
}
