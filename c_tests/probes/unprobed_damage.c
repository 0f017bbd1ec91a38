// Code without probes damages blocks on which a probe has reported a write too. Both are findings.
// expect: heap-overflow detected=@probed offset=20
// expect: heap-overflow detected=@release offset=25 damaged=01
// expect: use-after-free detected=@probed_late offset=0
// expect: use-after-free offset=9 damaged=01 detected=any
// expect: use-after-free size=500000 offset=300000 detected=any
// options: guard_budget=0
// modes: check
// link: lib/unprobed.c
#include "test.h"

void unprobed_store(volatile char *at);
int unprobed_load(volatile char *at);

int main(void) {
    volatile char *block = hide(malloc(20));
    block[20] = 1; // @probed
    unprobed_store(block + 25);
    free(hide((void *)block)); // @release
    block[0] = 1; // @probed_late
    unprobed_store(block + 9);

    char *large = hide(malloc(500000));
    free(hide(large));
    observe(unprobed_load(large + 300000));
    return 0;
}
